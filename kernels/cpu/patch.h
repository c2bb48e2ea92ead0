// A private copy of the pixels under a brick, with room around them. Inner loops that work on it
// need no test and no bound, and touch the pixels of neighbouring columns in runs of four.
#pragma once
#include "storage.h"

namespace avp::AVP_TARGET {

template <class T> class Patch {
  using V = Pack<T>;
  // Forward, each lane has its own run of sums for each first pixel, so no two additions overlap.
  static constexpr int kSlot = 4 * V::size, kCapacity = 1 << 12, kMostTaps = 16;
  Buffer<T> values_{kCapacity * kSlot};
  Range columns_, rows_;

public:
  Interval<double> span; // of the brick's shadow, across the detector
  int taps;              // the most columns under one cell
  int column, row;       // the pixel corner that indices count from

  // False if the brick has near cells or too large a shadow.
  bool cover(const Problem &p, const View &view, const Box &box) {
    // Lanes past the brick's end are computed too, on cells that are zero or are dropped.
    Box padded{{box.x.begin, box.x.begin + int(round_up(box.x.size(), V::size))}, box.y, box.z};
    double nearest = padded.values(view.d).low;
    if (nearest <= view.near_depth || !near_box(view).within(box).empty())
      return false;
    auto widest = [&](const Affine<double> &f, Interval<double> at) {
      auto spread = [&](double edge) { return half_spread(edge_plane(f, view.d, edge)); };
      return 2.0001 * max(spread(at.low), spread(at.high)) / nearest *
             (1 + 0.2 * half_spread(view.d) / nearest);
    };
    span = shadow(view.u, view.d, padded);
    Interval<double> up =
        p.dimensions == 2 ? Interval<double>{0, 0} : shadow(view.v, view.d, padded);
    double width = widest(view.u, span), height = p.dimensions == 2 ? 0 : widest(view.v, up);
    double rows = p.dimensions == 2 ? 1 : up.length() + height + 6;
    if (max(width, height) >= kMostTaps - 1 || (span.length() + width + 10) * rows > kCapacity)
      return false;
    taps = int(width) + 2;
    column = int(floor(span.middle() + 0.5)), row = int(floor(up.middle() + 0.5));
    columns_ = {int(floor(span.low)) - 2, int(floor(span.high)) + taps + 4};
    rows_ = p.dimensions == 2 ? Range{0, 1}
                              : Range{int(floor(up.low)) - 2, int(floor(up.high) + height) + 3};
    return true;
  }

  template <bool Backward> void start(const Problem &p, const Panel<T> &panel) {
    clear(values_.data(), columns_.size() * rows_.size() * (Backward ? 1 : kSlot));
    Range columns = columns_.within(panel.columns), rows = rows_.within(all_rows(p));
    if (Backward && !columns.empty() && !rows.empty())
      copy_plane<false>(values_.data() + place(columns.begin, rows.begin), columns_.size(), 1,
                        panel.column(columns.begin) + rows.begin, 1, panel.pitch, rows.size(),
                        columns.size());
  }

  // The runs that start at these pixels.
  template <bool Backward> AVP_INLINE void locate(V columns, V rows, int *index) const {
    IndexOf<T> at = (columns + rows * V(T(columns_.size()))).index() + place(column, row);
    store_index<T>(Backward ? at : at * kSlot + V::counting().index() * 4, index);
  }
  // Forward, adds weights * value to the runs; backward, adds their weighted sum to the value.
  template <bool Backward, int Taps>
  AVP_INLINE void apply(const int *index, int right, int up, V (&weights)[Taps], V &value) const {
    T *values = values_.data() + (right + up * columns_.size()) * (Backward ? 1 : kSlot);
    V run[Taps];
    if (Backward)
      load_runs(values, index, run);
    AVP_UNROLL
    for (int tap = 0; tap < Taps; ++tap)
      if (Backward)
        value = value + weights[tap] * run[tap];
      else
        run[tap] = weights[tap] * value;
    if (!Backward)
      add_runs(values, index, run);
  }

  template <bool Backward> void finish(const Problem &p, const Panel<T> &panel) const {
    using Four = typename Vector<T, 4>::Type;
    Range columns = columns_.within(panel.columns), rows = rows_.within(all_rows(p));
    for (int r = rows.begin; r < rows.end && !Backward; ++r) {
      Four pending{};
      for (int c = columns_.begin; c < columns.end; ++c) {
        const Four *slot = reinterpret_cast<const Four *>(values_.data() + place(c, r) * kSlot);
        Four sum = slot[0];
        AVP_UNROLL
        for (int lane = 1; lane < V::size; ++lane)
          sum += slot[lane];
        pending += sum;
        if (c >= columns.begin)
          panel.column(c)[r] += pending[0];
        pending = Four{pending[1], pending[2], pending[3], 0};
      }
    }
  }

private:
  AVP_INLINE int place(int c, int r) const {
    return c - columns_.begin + (r - rows_.begin) * columns_.size();
  }
};

} // namespace avp::AVP_TARGET
