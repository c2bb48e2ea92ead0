// Divides a projection into tasks with disjoint outputs. A Sweep projects one brick in one view.
#pragma once
#include "../math/near.h"
#include "storage.h"

namespace avp::AVP_TARGET {

// Calls visit(x, y, z, column, row, weight) for the cells of the box that sweeps leave out.
template <class Visit>
void visit_near_cells(const Problem &p, const View &view, const Box &box, Range columns, Crew &crew,
                      int worker, Visit visit) {
  Box near = near_box(view).within(box);
  if (near.empty())
    return;
  for (int z = near.z.begin; z < near.z.end; ++z)
    for (int y = near.y.begin; y < near.y.end; ++y)
      for (int x = near.x.begin; x < near.x.end && !crew.interrupted(worker); ++x)
        for_each_near_weight(p, view, x, y, z, columns, [&](int column, int row, double weight) {
          visit(x, y, z, column, row, weight);
        });
}

// Projects one brick in one view. The sweep's direction says which of the two is written.
template <bool Backward, class T, class Sweep>
void project_brick(const Problem &p, const View &view, Sweep &sweep, const Brick<T> &brick,
                   const Panel<T> &panel, Crew &crew, int worker) {
  sweep.template run<Backward>(view, brick, panel);
  visit_near_cells(p, view, brick.box, panel.columns, crew, worker,
                   [&](int x, int y, int z, int column, int row, double weight) {
                     T &cell = *brick.at(x, y, z), &pixel = panel.column(column)[row];
                     if (Backward)
                       cell += T(weight * pixel);
                     else
                       pixel += T(weight * cell);
                   });
}

AVP_INLINE Long projection_bytes(const Job &job) {
  return job.problem.views * job.problem.rows * job.problem.columns * (job.wide ? 8 : 4);
}

// A task takes a few views, so that one copy of a brick serves them all, and a band of columns.
template <class T, class Sweep> void forward(const Job &job, Crew &crew) {
  const Problem &p = job.problem;
  Tiling tiling = Sweep::tiling(p);
  Long pitch = Sweep::pitch(p), view_bytes = pitch * p.columns * sizeof(T);
  Long wanted = crew.size() == 1 ? 1 : 8 * crew.size();
  // The panels in use stay below a third of the output, except for trifling sizes.
  Long budget = projection_bytes(job) / (3 * crew.size());
  budget = Long(clamp(double(budget), 64e3, 4e6));
  Long group = Long(clamp(double(budget / view_bytes), 8.0, p.columns == 1 ? 256.0 : 32.0));
  group = Long(clamp(double(p.views / wanted), 1.0, double(group)));
  Long groups = divide_up(p.views, group);
  group = divide_up(p.views, groups);
  Long bands = divide_up(group * view_bytes, budget);
  bands = min(max(int(bands), int(wanted / 2 / groups)), int(divide_up(p.columns, 8)));

  run_tasks(crew, groups * bands, [&](Long task, int worker) {
    Range views = share(p.views, groups, task / bands),
          columns = share(p.columns, bands, task % bands);
    Long panel_size = pitch * columns.size();
    Buffer<T> pixels(views.size() * panel_size);
    clear(pixels.data(), views.size() * panel_size);
    auto panel = [&](int v) {
      return Panel<T>{pixels.data() + (v - views.begin) * panel_size, columns, pitch};
    };
    Brick<T> brick(tiling, Sweep::kAlongZ);
    Sweep sweep(p, tiling);
    for (Long b = 0; b < tiling.bricks(); ++b) {
      Box box = tiling[b];
      bool loaded = false;
      for (int v = views.begin; v < views.end; ++v) {
        if (!in_sight(p, job.views[v], columns, box))
          continue;
        if (crew.interrupted(worker))
          return;
        if (!loaded && !brick.load(job, box))
          break;
        loaded = true;
        project_brick<false>(p, job.views[v], sweep, brick, panel(v), crew, worker);
      }
    }
    for (int v = views.begin; v < views.end; ++v)
      panel(v).store(job, job.views[v]);
  });
}

// Views are taken in batches, which bounds both their copy and the length of a float32 sum.
// Within a batch, a task is a run of bricks.
template <class T, class Sweep> void backward(const Job &job, Crew &crew) {
  const Problem &p = job.problem;
  Tiling tiling = Sweep::tiling(p);
  Long pitch = Sweep::pitch(p), panel_size = pitch * p.columns, view_bytes = panel_size * sizeof(T);
  Long batch = Long(clamp(32e6 / double(view_bytes), 16.0, p.columns == 1 ? 1024.0 : 256.0));
  Long budget = Long(max(1e6, 0.55 * double(projection_bytes(job))));
  batch = Long(clamp(double(budget / view_bytes), 1.0, double(batch)));
  Long batches = divide_up(p.views, batch);
  Buffer<T> pixels(divide_up(p.views, batches) * panel_size);
  Long runs = Long(min(double(tiling.bricks()), crew.size() == 1 ? 1.0 : 32.0 * crew.size()));

  for (Long round = 0; round < batches && !crew.interrupted(0); ++round) {
    Range views = share(p.views, batches, round);
    auto panel = [&](int v) {
      return Panel<T>{pixels.data() + (v - views.begin) * panel_size, all_columns(p), pitch};
    };
    clear(pixels.data() + views.size() * panel_size, kMargin);
    Long loads = min(views.size(), int(divide_up(views.size() * view_bytes, 200'000)));
    run_tasks(crew, loads, [&](Long task, int) {
      Range part = share(views.size(), loads, task);
      for (int v = views.begin + part.begin; v < views.begin + part.end; ++v)
        panel(v).load(job, job.views[v]);
    });
    bool add = job.accumulate || round > 0;
    run_tasks(crew, runs, [&](Long task, int worker) {
      Brick<T> brick(tiling, Sweep::kAlongZ);
      Sweep sweep(p, tiling);
      Range bricks = share(tiling.bricks(), runs, task);
      for (int b = bricks.begin; b < bricks.end; ++b) {
        brick.start(tiling[b]);
        bool seen = false;
        for (int v = views.begin; v < views.end; ++v) {
          if (!in_sight(p, job.views[v], all_columns(p), brick.box))
            continue;
          if (crew.interrupted(worker))
            return;
          seen = true;
          project_brick<true>(p, job.views[v], sweep, brick, panel(v), crew, worker);
        }
        if (!add)
          brick.template store<false>(job);
        else if (seen)
          brick.template store<true>(job);
      }
    });
  }
}

} // namespace avp::AVP_TARGET
