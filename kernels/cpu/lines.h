// The line model on the CPU.
#pragma once
#include "../math/line.h"
#include "storage.h"

namespace avp::AVP_TARGET {

template <class T> void forward_lines(const Job &job, Crew &crew) {
  const Problem &p = job.problem;
  const T *volume = static_cast<const T *>(job.volume);
  Long bands = divide_up(p.columns, 64);
  run_tasks(crew, p.views * bands, [&](Long task, int worker) {
    const View &view = job.views[task / bands];
    Bundle<T> bundle;
    bundle.set(p, view);
    Range columns = share(p.columns, bands, task % bands);
    for (int row = 0; row < p.rows; ++row)
      for (int column = columns.begin; column < columns.end && !crew.interrupted(worker);
           ++column) {
        static_cast<T *>(job.projections)[pixel_offset(p, view, row, column)] =
            pixel_sum(p, bundle, column, row, volume);
      }
  });
}

// A task owns a slab of the volume. Each cell meets its rays in the same order and with the same
// weights however the slabs are cut.
template <class T> void backward_lines(const Job &job, Crew &crew) {
  const Problem &p = job.problem;
  T *volume = static_cast<T *>(job.volume);
  const T *projections = static_cast<const T *>(job.projections);
  int axis = p.cells[2] >= 2 * crew.size() ? 2 : 1;
  Long slabs = min(int(p.cells[axis]), crew.size() == 1 ? 1 : 2 * crew.size());
  run_tasks(crew, slabs, [&](Long task, int worker) {
    Box box = whole_volume(p);
    (axis == 2 ? box.z : box.y) = share(p.cells[axis], slabs, task);
    for (int z = box.z.begin; z < box.z.end && !job.accumulate; ++z)
      for (int y = box.y.begin; y < box.y.end; ++y)
        for (int x = 0; x < box.x.end; ++x)
          volume[cell_offset(p, x, y, z)] = 0;
    for (const View *view = job.views; view < job.views + p.views; ++view) {
      Bundle<T> bundle;
      bundle.set(p, *view);
      Range columns = rays_reaching(view->u, view->d, box, p.columns, int(p.rays));
      Range rows = rays_reaching(view->v, view->d, box, p.rows, rays_up(p));
      for (int row = rows.begin; row < rows.end; ++row)
        for (int column = columns.begin; column < columns.end; ++column) {
          if (crew.interrupted(worker))
            return;
          Ray<T> ray = bundle.ray(column, row);
          T value = ray.gain *
                    projections[pixel_offset(p, *view, row / rays_up(p), column / int(p.rays))];
          for_each_cell_on(p, ray, box, [&](Long cell, T time) { volume[cell] += time * value; });
        }
    }
  });
}

} // namespace avp::AVP_TARGET
