// Lists the weights of a sparse matrix: once to count each row's entries, once to write them.
#pragma once
#include "cell_sweep.h"
#include "joseph.h"
#include "schedule.h"

namespace avp::AVP_TARGET {

// Calls add(pixel column, pixel row, cell offset, weight) for one view of the volume model.
template <int Dimensions, class Add>
void list_volumes(const Problem &p, const View &view, Worker &worker, Add add) {
  using V = Pack<double>;
  auto scaled = [&](int x, int y, int z, int column, int row, double weight) {
    if (weight > 0)
      add(column, row, cell_offset(p, x, y, z),
          weight * PixelGain<double>(p, view, column)(double(row)));
  };
  // Halving boxes finds the cells in sight in time proportional to their number.
  auto search = [&](auto &self, Box box) -> void {
    if (!in_sight(p, view, all_columns(p), box))
      return;
    worker.spend(1);
    Range *side = box.z.size() > 1 ? &box.z : (box.y.size() > 1 ? &box.y : &box.x);
    if (side != &box.x || side->size() > 64) {
      Range whole = *side;
      *side = {whole.begin, whole.middle()};
      self(self, box);
      *side = {whole.middle(), whole.end};
      self(self, box);
      return;
    }
    // Differences of corner values leave rounding where the true weight is zero.
    Depth<double> farthest({0, 0, 0, box.values(view.d).high});
    V noise(1e-13 * density(int(p.power), farthest).mean);
    for_each_pack_weight<double, Dimensions>(
        p, view, box, all_columns(p), worker,
        [&](int x, int y, int z, V column, V row, V weight, MaskOf<double> lanes) {
          for (unsigned set = bits(lanes & (weight > noise)); set; set &= set - 1) {
            int lane = __builtin_ctz(set);
            scaled(x + lane, y, z, int(column[lane]), int(row[lane]), weight[lane]);
          }
        });
    visit_near_cells(p, view, box, all_columns(p), worker, scaled);
  };
  search(search, whole_volume(p));
}

// A pixel's rays may list a cell more than once.
template <class Add> void list_lines(const Problem &p, const View &view, Worker &worker, Add add) {
  Bundle<double> bundle;
  bundle.set(p, view);
  for (int row = 0; row < p.rows; ++row)
    for (int column = 0; column < p.columns; ++column)
      for_each_ray(p, bundle, column, row, [&](const Ray<double> &ray) {
        worker.spend(work_per_ray(p));
        for_each_cell_on(p, ray, whole_volume(p), [&](Long cell, double time) {
          if (time > 0)
            add(column, row, cell, time * ray.gain);
        });
      });
}

// Those of the forward projection.
template <class Add> void list_joseph(const Problem &p, const View &view, Worker &worker, Add add) {
  const JosephRays<double> rays(p, view);
  for (int row = 0; row < p.rows; ++row)
    for (int column = 0; column < p.columns; ++column) {
      worker.spend(work_per_ray(p) * p.rays * rays_up(p));
      rays.for_each_step(column, row, [&](double length, auto cells) {
        cells([&](Long cell, double weight) {
          if (weight > 0)
            add(column, row, cell, length * weight);
        });
      });
    }
}

inline void list_weights(const MatrixJob &job, Pool &pool) {
  const Problem p = of_flat_parts(job.problem);
  auto list = [&](const View &view, int origin, Worker &worker) {
    auto add = [&](int column, int row, Long cell, double weight) {
      Long entry = job.cursors[pixel_offset(p, view, row, origin + column)]++;
      if (!job.columns)
        return;
      if (job.wide_columns)
        static_cast<Long *>(job.columns)[entry] = cell;
      else
        static_cast<int *>(job.columns)[entry] = int(cell);
      if (job.wide_values)
        static_cast<double *>(job.values)[entry] = weight;
      else
        static_cast<float *>(job.values)[entry] = float(weight);
    };
    if (p.kind == kLines)
      list_lines(p, view, worker, add);
    else if (p.kind == kJoseph)
      list_joseph(p, view, worker, add);
    else if (p.dimensions == 2)
      list_volumes<2>(p, view, worker, add);
    else
      list_volumes<3>(p, view, worker, add);
  };
  run_tasks(pool, p.views, [&](Long task, Worker &worker) {
    for_each_flat_part(job.problem, job.views[task], all_columns(job.problem),
                       [&](const View &view, Range, int origin) { list(view, origin, worker); });
  });
}

} // namespace avp::AVP_TARGET
