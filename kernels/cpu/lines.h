// The line model on the CPU. It has no families: a job is one item, and each view its own leader.
#pragma once
#include "../math/line.h"
#include "facets.h"

namespace avp::AVP_TARGET {

// The rays of a band this wide find each other's cells in the cache.
constexpr int kRaysPerBand = 64;

// A ray passes about as many cells as the volume is long.
AVP_INLINE Long work_per_ray(const Problem &p) { return p.cells[0] + p.cells[1] + p.cells[2]; }

template <class T> void forward_lines(const Job &job, Pool &pool) {
  const Problem flat = of_flat_parts(job.problem), &p = job.problem;
  const T *volume = static_cast<const T *>(job.volume);
  T *projections = static_cast<T *>(job.projections);
  const Long bands = divide_up(p.columns, kRaysPerBand),
             work = work_per_ray(p) * p.rays * rays_up(p);
  run_tasks(pool, p.views * bands, [&](Long task, Worker &worker) {
    auto project = [&](const View &view, Range columns, int origin) {
      Bundle<T> bundle;
      bundle.set(flat, view);
      for (int row = 0; row < p.rows; ++row)
        for (int column = columns.begin; column < columns.end; ++column) {
          worker.spend(work);
          projections[pixel_offset(p, view, row, origin + column)] =
              pixel_sum(flat, bundle, column, row, volume);
        }
    };
    const Range band = share(p.columns, bands, task % bands);
    for_each_flat_part(p, job.leaders[task / bands], band, project);
  });
}

// A task owns a slab of the volume. Each cell meets its rays in the same order and with the same
// weights however the slabs are cut.
template <class T> void backward_lines(const Job &job, Pool &pool) {
  const Problem flat = of_flat_parts(job.problem), &p = job.problem;
  T *volume = static_cast<T *>(job.volume);
  const T *projections = static_cast<const T *>(job.projections);
  const int axis = p.cells[2] >= 2 * pool.size() ? 2 : 1, across = int(p.rays), up = rays_up(p);
  const Long slabs = min(int(p.cells[axis]), pool.size() == 1 ? 1 : 2 * pool.size());
  run_tasks(pool, slabs, [&](Long task, Worker &worker) {
    Box box = whole_volume(p);
    (axis == 2 ? box.z : box.y) = share(p.cells[axis], slabs, task);
    for (int z = box.z.begin; z < box.z.end && !job.accumulate; ++z)
      for (int y = box.y.begin; y < box.y.end; ++y)
        for (int x = 0; x < box.x.end; ++x)
          volume[cell_offset(p, x, y, z)] = 0;
    auto project = [&](const View &view, Range, int origin) {
      Bundle<T> bundle;
      bundle.set(flat, view);
      const Range columns = rays_reaching(view.u, view.d, box, flat.columns, across);
      const Range rows = rays_reaching(view.v, view.d, box, p.rows, up);
      for (int row = rows.begin; row < rows.end; ++row) {
        worker.spend(1 + columns.size() * work_per_ray(p));
        for (int column = columns.begin; column < columns.end; ++column) {
          Ray<T> ray = bundle.ray(column, row);
          T value =
              ray.gain * projections[pixel_offset(p, view, row / up, origin + column / across)];
          for_each_cell_on(flat, ray, box,
                           [&](Long cell, T time) { volume[cell] += time * value; });
        }
      }
    };
    for (Long view = 0; view < p.views; ++view)
      for_each_flat_part(p, job.leaders[view], all_columns(p), project);
  });
}

} // namespace avp::AVP_TARGET
