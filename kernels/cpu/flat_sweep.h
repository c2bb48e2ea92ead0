// 2D, with cells in the lanes. All cells of a brick get the same number of taps.
#pragma once
#include "cell_sweep.h"
#include "patch.h"

namespace avp::AVP_TARGET {

template <class T> class FlatSweep {
  using V = Pack<T>;
  // A brick this wide hides the set-up of its frame and patch, and float32 still holds across it.
  static constexpr int W = V::size, kSide = 64;
  // A fan's rays are aligned if they all suit the same orientation of the square.
  enum Rays { kParallel, kAligned, kAny };

public:
  static constexpr bool kAlongZ = false;
  static constexpr Overheads kOverheads{0.8, 1.3};
  static Tiling tiling(const Problem &p, int) { return {p, kSide, kSide / 2, 1}; }
  static Long pitch(const Problem &) { return 1; }

  FlatSweep(const Problem &problem, const Tiling &, int width) : p(problem), patch_(width) {}

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Panel<T> &panel, Worker &worker) {
    if (!patch_.cover(p, view, brick.box))
      return sweep_cells<Backward, 2>(p, view, brick, brick.box, panel, worker);
    patch_.template start<Backward>(p, panel);
    Frame<T> frame =
        frame_at<T>(view, brick.box.x.middle(), brick.box.y.middle(), 0, patch_.column, 0);
    auto octant = [&](double edge) {
      Affine<double> line = edge_plane(view.u, view.d, edge);
      return (line.x < 0) + 2 * (line.y < 0) + 4 * (abs(line.x) > abs(line.y));
    };
    bool aligned = octant(patch_.span.low - 2) == octant(patch_.span.high + patch_.taps + 1);
    with_count(patch_.taps, [&](auto run) {
      with_flag(brick.width > 1, [&](auto shared) {
        if (!p.divergent)
          sweep<Backward, kParallel, run, shared>(frame, brick);
        else if (aligned)
          sweep<Backward, kAligned, run, shared>(frame, brick);
        else
          sweep<Backward, kAny, run, shared>(frame, brick);
      });
    });
    patch_.template finish<Backward>(p, panel);
  }

private:
  const Problem &p;
  Patch<T> patch_;

  // Each row takes two passes. Their chains of dependent steps are short enough to overlap.
  template <bool Backward, Rays Kind, int Run, bool Shared>
  __attribute__((noinline)) void sweep(const Frame<T> frame, const Brick<T> &brick) {
    const Box box = brick.box;
    const int power = int(p.power), taps = Run < 4 ? Run : patch_.taps;
    const Affine<V> u = about_column(frame.u, V(0), V(0)), d = about_column(frame.d, V(0), V(0));
    const Turned<V> line = turned_like(u, u), depth = turned_like(d, u);
    const V left(T(box.x.begin - frame.x)), bottom(T(box.y.begin - frame.y));
    T *const corner = brick.at(box.x.begin, box.y.begin, 0);
    LaneCells<T, Shared> lanes(box);
    struct {
      V first, value, depth;
      Density<V> g;
      int index[W];
    } squares[kSide / W];

    for (int row = 0; row < box.y.size(); ++row) {
      lanes.start_row(row);
      IndexOf<T> places = (lanes.x + lanes.y * V(T(brick.per_y))).index();
      for (int pack = 0; pack < lanes.packs; ++pack, lanes.next_pack()) {
        auto &s = squares[pack];
        const V i = lanes.x + left, j = lanes.y + bottom;
        if (Kind == kParallel) {
          V centre = about_column(frame.u, i, j).c;
          s.first = floor(centre - half_spread(u));
          s.value = centre - s.first;
        } else {
          Square<V> square = square_at(frame, power, i, j);
          s.first = square.edges.low;
          s.value = square.u.c;
          s.depth = square.d.c;
          s.g = square.g;
        }
        patch_.template locate<Backward, Shared>(s.first, V(0), s.index);
      }
      T *cells = corner + row * brick.per_y;
      for (int pack = 0; pack < lanes.packs; ++pack, cells += W, places += 1) {
        const auto &s = squares[pack];
        auto beyond = [&](int tap) AVP_LAMBDA {
          if (Kind == kParallel)
            return beyond_line<false>(s.value - V(T(tap)), line, depth, {});
          V edge = s.first + V(T(tap));
          if (Kind == kAny)
            return Square<V>{{u.x, u.y, u.z, s.value}, {d.x, d.y, d.z, s.depth}, s.g}.beyond(edge);
          Turned<V> turned{line.major - edge * depth.major, line.minor - edge * depth.minor};
          return beyond_line<true>(s.value - edge * s.depth, turned, depth, s.g);
        };
        V value = Shared ? V(0) : V::load(cells), before = Kind == kParallel ? V(1) : s.g.mean;
        for (int done = 0; done < taps; done += Run) {
          V weights[Run];
          AVP_UNROLL
          for (int tap = 0; tap < Run; ++tap) {
            V after = done + tap + 1 < taps ? beyond(done + tap + 1) : V(0);
            weights[tap] = max(before - after, V(0));
            before = after;
          }
          if constexpr (Shared)
            patch_.template share<Backward>(s.index, done, 0, weights, corner, places);
          else
            patch_.template apply<Backward>(s.index, done, 0, weights, value);
        }
        if (Backward && !Shared)
          value.store(cells);
      }
    }
    if constexpr (Shared)
      patch_.template flush<Backward, Run>(corner);
  }
};

} // namespace avp::AVP_TARGET
