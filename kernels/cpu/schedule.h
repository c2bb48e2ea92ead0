// Divides a projection into tasks. A Sweep projects one brick in one flat view, for all members.
#pragma once
#include "../math/near.h"
#include "division.h"
#include "panel.h"
#include <memory>

namespace avp::AVP_TARGET {

// A near cell's weight takes as long as this many others.
constexpr int kNearWork = 50;

// Calls visit(x, y, z, column, row, weight) for the cells of the box that sweeps leave out.
template <class Visit>
void visit_near_cells(const Problem &p, const View &view, const Box &box, Range columns,
                      Worker &worker, Visit visit) {
  Box near = near_box(view).within(box);
  if (near.empty())
    return;
  for (int z = near.z.begin; z < near.z.end; ++z)
    for (int y = near.y.begin; y < near.y.end; ++y)
      for (int x = near.x.begin; x < near.x.end; ++x)
        for_each_near_weight(p, view, x, y, z, columns, [&](int column, int row, double weight) {
          worker.spend(kNearWork);
          visit(x, y, z, column, row, weight);
        });
}

// What one thread works with.
template <class T, class Sweep> struct Bench {
  const Problem flat;
  Brick<T> brick;
  Sweep sweep;

  Bench(const Job &job, const Tiling &tiling)
      : flat(of_flat_parts(job.problem)), brick(tiling, Sweep::kAlongZ, job.pattern.side_by_side),
        sweep(flat, tiling, brick.width) {}

  template <bool Backward> void project(const View &view, const Panel<T> &panel, Worker &worker) {
    worker.spend(brick.box.x.size() * brick.box.y.size() * brick.box.z.size());
    sweep.template run<Backward>(view, brick, panel, worker);
    visit_near_cells(flat, view, brick.box, panel.columns, worker,
                     [&](int x, int y, int z, int column, int row, double weight) {
                       T *pixel = panel.column(column) + row * brick.width;
                       apply_weight<Backward>(weight, brick.at(x, y, z), pixel, brick.width);
                     });
  }
};

// The size of the caller's projections, of which panels may take a part.
AVP_INLINE Long projection_bytes(const Job &job) {
  const Problem &p = job.problem;
  return job.pattern.members * p.views * p.rows * p.columns * (job.wide ? 8 : 4);
}

template <class T, class Sweep> void forward(const Job &job, Pool &pool) {
  const Problem &p = job.problem;
  const int width = job.pattern.side_by_side;
  const Tiling tiling = Sweep::tiling(p, width);
  const Long pitch = Sweep::pitch(p);
  const Long family_bytes =
      p.columns * (pitch * width * sizeof(T) + FlatParts::bytes_per_column(p));
  // The panels in use take about half of the output, and each task's within a share of the L3
  // cache. Many threads get up to 2 MB each, without which their tasks would be mostly copying.
  const double least = clamp(32e3 * pool.size(), 64e3, 2e6);
  const double budget = clamp(0.55 * double(projection_bytes(job) / pool.size()), least, 8e6);
  const double room = budget / double(family_bytes);
  const Division division = divide(p, tiling, Sweep::kOverheads, room, pool.size());

  run_tasks(pool, division.tasks(), [&](Long task, Worker &worker) {
    const Range families = share(p.views, division.groups, task / division.bands);
    const View *leaders = job.leaders + families.begin;
    const Range columns =
        band_of(p, leaders, families.size(), division.bands, task % division.bands);
    if (columns.empty())
      return;
    const Long panel_size = pitch * columns.size() * width;
    Buffer<T> pixels(families.size() * panel_size);
    clear(pixels.data(), families.size() * panel_size);
    auto panel = [&](int slot) {
      return Panel<T>{pixels.data() + slot * panel_size, columns, pitch, width};
    };
    FlatParts parts(p, families.size(), columns);
    for (int slot = 0; slot < families.size(); ++slot)
      parts.prepare(slot, leaders[slot]);
    Bench<T, Sweep> bench(job, tiling);
    for (Long b = 0; b < tiling.bricks(); ++b) {
      const Box box = tiling[b];
      enum { kNotLoaded, kLoaded, kAllZero } state = kNotLoaded;
      for (int slot = 0; slot < families.size() && state != kAllZero; ++slot)
        parts.for_each_in_sight(slot, leaders[slot], box, [&](const View &view, Range own, int at) {
          if (state == kNotLoaded)
            state = bench.brick.load(job, box) ? kLoaded : kAllZero;
          if (state == kLoaded)
            bench.template project<false>(view, panel(slot).part(own, at), worker);
        });
      worker.spend(families.size());
    }
    for (int slot = 0; slot < families.size(); ++slot) {
      worker.spend(panel_size);
      panel(slot).apply_gains(parts, slot, leaders[slot]);
      panel(slot).template exchange<kStore>(job, families.begin + slot);
    }
  });
}

// Members add a brick to its turned images, where other bricks' members add too. Those that meet go
// in the order of their numbers, so the sums do not depend on which thread is quicker.
inline void wait_for_turn(const Job &job, const Tiling &tiling, const Box &own, Worker &worker) {
  auto conflicts = [&](Long task) {
    const Box other = tiling[task];
    for (int ours = 0; ours < job.pattern.turns; ++ours)
      for (int theirs = 0; theirs < job.pattern.turns; ++theirs)
        if (!turned(job.problem, turn_at(job.pattern, ours), own)
                 .within(turned(job.problem, turn_at(job.pattern, theirs), other))
                 .empty())
          return true;
    return false;
  };
  auto test = [](void *context, Long task) {
    return (*static_cast<decltype(conflicts) *>(context))(task);
  };
  worker.pool.wait_for_earlier(worker, test, &conflicts);
}

// Families are taken in batches, which bounds both their panels and the length of a float32 sum.
// Within a batch, a task is a brick.
template <class T, class Sweep> void backward(const Job &job, Pool &pool) {
  const Problem &p = job.problem;
  const int width = job.pattern.side_by_side;
  const Tiling tiling = Sweep::tiling(p, width);
  const Long pitch = Sweep::pitch(p), panel_size = pitch * p.columns * width;
  const Long family_bytes = panel_size * sizeof(T) + p.columns * FlatParts::bytes_per_column(p);
  // A batch should fit the L3 cache, but 16 families are needed to hide the pass over the volume.
  Long batch = Long(clamp(32e6 / double(family_bytes), 16.0, 256.0));
  // Just over half of the input, so that two batches always do; or what an L2 cache holds.
  const Long budget = Long(max(6e5, 0.55 * double(projection_bytes(job))));
  batch = Long(clamp(double(budget / family_bytes), 1.0, double(batch)));
  const Long batches = divide_up(p.views, batch);
  batch = divide_up(p.views, batches);
  Buffer<T> pixels(batch * panel_size);
  FlatParts parts(p, batch, all_columns(p));
  auto panel = [&](int slot) {
    return Panel<T>{pixels.data() + slot * panel_size, all_columns(p), pitch, width};
  };
  const auto benches = std::make_unique<std::unique_ptr<Bench<T, Sweep>>[]>(pool.size());

  for (Long round = 0; round < batches; ++round) {
    const Range families = share(p.views, batches, round);
    const View *leaders = job.leaders + families.begin;
    clear(pixels.data() + families.size() * panel_size, kMargin);
    // Starting a thread takes as long as copying some 200 kB.
    const Long loads =
        min(families.size(), int(divide_up(families.size() * family_bytes, 200'000)));
    run_tasks(pool, loads, [&](Long task, Worker &worker) {
      const Range slots = share(families.size(), loads, task);
      for (int slot = slots.begin; slot < slots.end; ++slot) {
        worker.spend(panel_size);
        parts.prepare(slot, leaders[slot]);
        panel(slot).template exchange<kLoad>(job, families.begin + slot);
        panel(slot).apply_gains(parts, slot, leaders[slot]);
      }
    });
    run_tasks(pool, tiling.bricks(), [&](Long task, Worker &worker) {
      auto &bench = benches[worker.number];
      if (!bench)
        bench = std::make_unique<Bench<T, Sweep>>(job, tiling);
      const Box box = tiling[task];
      bool seen = false;
      for (int slot = 0; slot < families.size(); ++slot)
        parts.for_each_in_sight(slot, leaders[slot], box, [&](const View &view, Range own, int at) {
          if (!seen)
            bench->brick.start(box);
          seen = true;
          bench->template project<true>(view, panel(slot).part(own, at), worker);
        });
      worker.spend(families.size());
      if (!job.accumulate && round == 0) {
        if (!seen)
          bench->brick.start(box);
        bench->brick.template exchange<kStore>(job);
      } else if (seen) {
        if (job.pattern.turns > 1)
          wait_for_turn(job, tiling, box, worker);
        bench->brick.template exchange<kAdd>(job);
      }
    });
  }
}

} // namespace avp::AVP_TARGET
