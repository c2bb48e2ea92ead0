// Upright detectors over a few slices, where columns are too short to fill the lanes. The lanes
// hold neighbouring columns instead.
#pragma once
#include "../math/upright.h"
#include "cell_sweep.h"
#include "patch.h"

namespace avp::AVP_TARGET {

template <class T> class ThinSweep {
  using V = Pack<T>;
  static constexpr int W = V::size;

public:
  static constexpr bool kAlongZ = false;
  static constexpr int kMostSlices = 16; // from here on, ColumnSweep is quicker
  static constexpr Overheads kOverheads{0.2, 1};
  // The patch under such a brick stays in the L1 cache, and the brick in L2.
  static Tiling tiling(const Problem &p, int width) {
    return {p, 32, width > 4 ? 16 : 32, kMostSlices};
  }
  static Long pitch(const Problem &p) { return p.rows; }

  ThinSweep(const Problem &problem, const Tiling &, int width) : p(problem), patch_(width) {}

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Panel<T> &panel, Worker &worker) {
    run<Backward>(view, brick, brick.box, panel, worker);
  }

private:
  const Problem &p;
  Patch<T> patch_;

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Box &box, const Panel<T> &panel,
           Worker &worker) {
    if (!patch_.cover(p, view, box)) {
      if (box.z.size() == 1)
        return sweep_cells<Backward, 3>(p, view, brick, box, panel, worker);
      // Fewer slices cast a smaller shadow.
      run<Backward>(view, brick, {box.x, box.y, {box.z.begin, box.z.middle()}}, panel, worker);
      return run<Backward>(view, brick, {box.x, box.y, {box.z.middle(), box.z.end}}, panel, worker);
    }
    patch_.template start<Backward>(p, panel);
    Frame<T> frame = frame_at<T>(view, box.x.middle(), box.y.middle(), box.z.middle(),
                                 patch_.column, patch_.row);
    Incline<T> incline = incline_of<T>(view, patch_.row);
    with_count(patch_.taps, [&](auto run) {
      with_flag(brick.width > 1,
                [&](auto shared) { sweep<Backward, run, shared>(frame, incline, brick, box); });
    });
    patch_.template finish<Backward>(p, panel);
  }

  template <bool Backward, int Run, bool Shared>
  __attribute__((noinline)) void sweep(const Frame<T> frame, const Incline<T> incline,
                                       const Brick<T> &brick, const Box box) {
    const int taps = Run < 4 ? Run : patch_.taps;
    const Ladders<T> ladders(frame);
    T *const corner = brick.at(box.x.begin, box.y.begin, box.z.begin);
    LaneCells<T, Shared> lanes(box);
    for (int y = 0; y < box.y.size(); ++y) {
      lanes.start_row(y);
      for (int pack = 0; pack < lanes.packs; ++pack, lanes.next_pack()) {
        const V i = lanes.x + V(T(box.x.begin - frame.x)),
                j = lanes.y + V(T(box.y.begin - frame.y));
        const IndexOf<T> places = (lanes.x + lanes.y * V(T(brick.per_y))).index();
        Column<V> column = column_at(frame, incline, int(p.power), i, j);
        Ladder<V> ladder = ladders.over(i, j);
        Depth<V> depth(column.d);
        for (int done = 0; done < taps; done += Run) {
          V first = column.edges.low + V(T(done));
          Sector<V> sectors[Run + 1];
          MaskOf<T> cuts[Run + 1];
          int count = 0;
          for (; count <= Run && any(cuts[count] = first + V(T(count)) < column.edges.high);
               ++count)
            sectors[count] = column.beyond(first + V(T(count)), incline);
          // Adds sign * the difference of a quantity between each polygon's two sectors.
          auto add = [&](V(&sums)[Run], V sign, auto quantity) AVP_LAMBDA {
            for (int k = 0; k < count; ++k) {
              V value = select(cuts[k], sign * quantity(sectors[k]), V(0));
              if (k < Run)
                sums[k] = sums[k] + value;
              if (k > 0)
                sums[k - 1] = sums[k - 1] - value;
            }
          };
          V mass[Run] = {}, moment[Run] = {};
          add(mass, V(1), [](const Sector<V> &s) AVP_LAMBDA { return s.mass; });
          add(moment, V(1), [](const Sector<V> &s) AVP_LAMBDA { return s.moment; });

          for (int z = box.z.begin; z < box.z.end && count; ++z) {
            const int slice = (z - box.z.begin) * int(brick.per_z);
            T *cells = corner + slice + places[0];
            V k(T(z - frame.z)), value = Shared ? V(0) : V::load(cells);
            Interval<V> rows = edges_around<3>(about_cell(frame.v, i, j, k), column.d, depth);
            int index[W];
            patch_.template locate<Backward, Shared>(first, rows.low, index);
            V before[Run] = {}, plane = rows.low;
            for (int row = 0, more = true; more; ++row) {
              plane = plane + V(1);
              more = any(plane < rows.high);
              V below[Run], weights[Run];
              V gap = ladder.height(plane) - k,
                slope = V(incline.slope) + plane * V(incline.per_row);
              Level<V> level(gap, slope);
              AVP_UNROLL
              for (int tap = 0; tap < Run; ++tap)
                below[tap] = more ? level.below(mass[tap], moment[tap]) : mass[tap];
              if (more && any(crosses(gap, slope) | crosses(gap - V(1), slope)))
                for (int face = 0; face < 2; ++face, gap = gap - V(1))
                  if (any(crosses(gap, slope))) {
                    Crossing<V> cross = crossing_of(gap, slope, gap >= V(0));
                    add(below, V(T(1 - 2 * face)), [&](const Sector<V> &s) AVP_LAMBDA {
                      return overhang(s, incline, column.g, cross);
                    });
                  }
              AVP_UNROLL
              for (int tap = 0; tap < Run; ++tap) {
                weights[tap] = max(below[tap] - before[tap], V(0));
                before[tap] = below[tap];
              }
              if constexpr (Shared)
                patch_.template share<Backward>(index, 0, row, weights, corner, places + slice);
              else
                patch_.template apply<Backward>(index, 0, row, weights, value);
            }
            if (Backward && !Shared)
              value.store(cells);
          }
        }
      }
    }
    if constexpr (Shared)
      patch_.template flush<Backward, Run>(corner);
  }
};

} // namespace avp::AVP_TARGET
