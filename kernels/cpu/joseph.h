// The Joseph model on the CPU. Like the line model it has no families, and a job is one item.
#pragma once
#include "../math/joseph.h"
#include "lines.h"

namespace avp::AVP_TARGET {

template <class T> void forward_joseph(const Job &job, Pool &pool) {
  const Problem &p = job.problem;
  const T *volume = static_cast<const T *>(job.volume);
  T *projections = static_cast<T *>(job.projections);
  const Long bands = divide_up(p.columns, kRaysPerBand),
             work = work_per_ray(p) * p.rays * rays_up(p);
  run_tasks(pool, p.views * bands, [&](Long task, Worker &worker) {
    const View &view = job.leaders[task / bands];
    const Range columns = share(p.columns, bands, task % bands);
    const JosephRays<T> rays(p, view);
    for (int row = 0; row < p.rows; ++row)
      for (int column = columns.begin; column < columns.end; ++column) {
        worker.spend(work);
        projections[pixel_offset(p, view, row, column)] = rays.sum(column, row, volume);
      }
  });
}

// A task owns a few rows of cells, which find each other's pixels in the cache.
template <class T> void backward_joseph(const Job &job, Pool &pool) {
  const Problem &p = job.problem;
  T *volume = static_cast<T *>(job.volume);
  const T *projections = static_cast<const T *>(job.projections);
  const Long bands = divide_up(p.cells[1], 16);
  run_tasks(pool, p.cells[2] * bands, [&](Long task, Worker &worker) {
    const int z = int(task / bands);
    const Range rows = share(p.cells[1], bands, task % bands);
    for (int y = rows.begin; y < rows.end && !job.accumulate; ++y)
      for (int x = 0; x < p.cells[0]; ++x)
        volume[cell_offset(p, x, y, z)] = 0;
    for (const View *view = job.leaders; view < job.leaders + p.views; ++view)
      for (int y = rows.begin; y < rows.end; ++y) {
        worker.spend(p.cells[0]);
        const JosephRow<T> cells(p, *view, y, z);
        auto pixel = [&](int column, int row) {
          return projections[pixel_offset(p, *view, row, column)];
        };
        for (int x = 0; x < p.cells[0]; ++x)
          volume[cell_offset(p, x, y, z)] += cells.at(x, pixel);
      }
  });
}

} // namespace avp::AVP_TARGET
