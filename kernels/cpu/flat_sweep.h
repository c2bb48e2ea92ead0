// 2D. Where a brick is far from the source, all its cells get the same number of taps and work on
// a private stretch of the detector, so the inner loop has no test and no bound.
#pragma once
#include "cell_sweep.h"

namespace avp::AVP_TARGET {

template <class T> class FlatSweep {
  using V = Pack<T>;
  static constexpr int W = V::size, kMostTaps = 16, kSide = 64;
  static constexpr int kStretch = 2 * kSide * kMostTaps;
  // Forward, each lane has its own four sums per first bin: no two additions then overlap.
  static constexpr int kSlot = 4 * W;

public:
  static constexpr bool kAlongZ = false;
  static Tiling tiling(const Problem &p) { return {p, kSide, kSide / 2, 1}; }
  static Long pitch(const Problem &) { return 1; }

  FlatSweep(const Problem &problem, const Tiling &tiling)
      : p(problem), general_(problem, tiling), stretch_(kStretch * kSlot) {}

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Panel<T> &panel) {
    const Box &box = brick.box;
    // Lanes past the brick's end are computed too, on cells that are zero or are dropped.
    Box padded{{box.x.begin, box.x.begin + int(round_up(box.x.size(), W))}, box.y, box.z};
    double nearest = padded.values(view.d).low;
    if (nearest <= view.near_depth || !near_box(view).within(box).empty())
      return general_.template run<Backward>(view, brick, panel);
    Interval<double> span = shadow(view.u, view.d, padded);
    auto spread = [&](double edge) { return half_spread(edge_plane(view.u, view.d, edge)); };
    double width = 2.0001 * max(spread(span.low), spread(span.high)) / nearest;
    if (width >= kMostTaps - 1 || span.length() > kStretch - 4 * kMostTaps)
      return general_.template run<Backward>(view, brick, panel);

    int taps = int(width) + 2;
    Range bins{int(floor(span.low)) - 2, int(floor(span.high)) + taps + 4};
    Range shared = bins.within(panel.columns);
    if (shared.empty())
      return;
    T *stretch = stretch_.data();
    clear(stretch, Backward ? bins.size() : bins.size() * kSlot);
    if (Backward)
      __builtin_memcpy(stretch + shared.begin - bins.begin, panel.column(shared.begin),
                       shared.size() * sizeof(T));
    int centre = int(floor(span.middle() + 0.5));
    Frame<T> frame = frame_at<T>(view, box.x.middle(), box.y.middle(), 0, centre, 0);
    (p.divergent ? with_taps<Backward, true>(taps) : with_taps<Backward, false>(taps))(
        frame, int(p.power), taps, centre - bins.begin, brick, stretch);
    if (!Backward)
      collect(bins, shared, panel);
  }

private:
  const Problem &p;
  CellSweep<T, 2> general_;
  Buffer<T> stretch_;

  template <bool Backward, bool Divergent> static auto with_taps(int taps) {
    return taps == 2   ? sweep<Backward, Divergent, 2>
           : taps == 3 ? sweep<Backward, Divergent, 3>
           : taps == 4 ? sweep<Backward, Divergent, 4>
                       : sweep<Backward, Divergent, 0>;
  }

  // Taps = 0 stands for any number, taken four at a time.
  template <bool Backward, bool Divergent, int Taps>
  static void sweep(const Frame<T> frame, int power, int taps, int centre, const Brick<T> &brick,
                    T *stretch) {
    constexpr int kRun = Taps ? Taps : 4;
    const Box box = brick.box;
    const IndexOf<T> lanes = V::counting().index() * 4 + centre * kSlot;
    for (int y = box.y.begin; y < box.y.end; ++y) {
      T *cells = brick.at(box.x.begin, y, 0);
      V i = V(T(box.x.begin - frame.x)) + V::counting(), j(T(y - frame.y));
      for (int x = box.x.begin; x < box.x.end; x += W, cells += W, i = i + V(W)) {
        Square<V> square = square_at(frame, power, i, j);
        V first = Divergent ? edges_around(square.u, square.d).low
                            : floor(square.u.c - half_spread(square.u));
        auto beyond = [&](int tap) AVP_LAMBDA {
          if (Divergent)
            return square.beyond(first + V(T(tap)));
          Affine<V> line = square.u;
          line.c = line.c - (first + V(T(tap)));
          return beyond_line<false>(line, square.d, square.g);
        };
        int index[W];
        store_index<T>(Backward ? first.index() + centre : first.index() * kSlot + lanes, index);
        V value = V::load(cells), before = Divergent ? square.g.mean : V(1);
        for (int done = 0; done < (Taps ? Taps : taps); done += kRun) {
          V run[kRun];
          if (Backward)
            load_runs(stretch + done, index, run);
#pragma GCC unroll 4
          for (int tap = 0; tap < kRun; ++tap) {
            V after = done + tap + 1 < (Taps ? Taps : taps) ? beyond(done + tap + 1) : V(0);
            V weight = max(before - after, V(0));
            before = after;
            if (Backward)
              value = value + weight * run[tap];
            else
              run[tap] = weight * value;
          }
          if (!Backward)
            add_runs(stretch + done * kSlot, index, run);
        }
        if (Backward)
          value.store(cells);
      }
    }
  }

  void collect(Range bins, Range shared, const Panel<T> &panel) const {
    using Four = typename Vector<T, 4>::Type;
    Four pending{};
    for (int bin = bins.begin; bin < shared.end; ++bin) {
      const Four *slot =
          reinterpret_cast<const Four *>(stretch_.data() + (bin - bins.begin) * kSlot);
      Four sum = slot[0];
      for (int lane = 1; lane < W; ++lane)
        sum += slot[lane];
      pending += sum;
      if (bin >= shared.begin)
        *panel.column(bin) += pending[0];
      pending = Four{pending[1], pending[2], pending[3], 0};
    }
  }
};

} // namespace avp::AVP_TARGET
