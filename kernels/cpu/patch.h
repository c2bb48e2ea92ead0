// A patch is a private copy of the pixels under a brick, with room around them. Inner loops that
// work on it need no test and no bound. They touch the pixels of neighbouring columns in runs of up
// to four, the taps.
#pragma once
#include "brick.h"
#include "panel.h"

namespace avp::AVP_TARGET {

// The cells that the lanes hold, in one slice of a box. `Shared` is for several members at once.
template <class T, bool Shared> class LaneCells {
  using V = Pack<T>;
  static constexpr int W = V::size;
  V spread_, skew_, length_;

public:
  const int packs; // in a row
  V x, y;          // from the box's corner

  // Members add straight to the pixels, and neighbouring cells would wait for each other's sums. So
  // their lanes are scattered over the box, in a lattice that has no long straight line.
  AVP_INLINE explicit LaneCells(const Box &box) : packs(int(divide_up(box.x.size(), W))) {
    spread_ = V::counting() * V(T(Shared ? packs : 1));
    skew_ = floor(V::from_index(V::counting().index() * 3 % W) * V(T(box.y.size()) / W));
    length_ = V(T(box.y.size()));
  }
  AVP_INLINE void start_row(int row) {
    x = spread_;
    y = V(T(row));
    if (Shared) {
      y = y + skew_;
      y = select(y < length_, y, y - length_);
    }
  }
  AVP_INLINE void next_pack() { x = x + V(Shared ? 1 : W); }
};

template <class T> class Patch {
  using V = Pack<T>;
  static constexpr int W = V::size;
  // Forward, each lane has its own run of sums for each first pixel, so no two additions overlap.
  static constexpr int kSlot = 4 * W;
  // Beyond these, the general sweep is as quick.
  static constexpr int kCapacity = 1 << 12, kMostTaps = 16;
  // Packs of weights that are made before they are applied to the members.
  static constexpr int kListed = 16;

  struct Listed {
    V weights[4];
    int pixels[W], cells[W];
  };

  Buffer<T> values_{kCapacity * kSlot};
  Range columns_, rows_;
  Listed list_[kListed];
  int listed_ = 0;
  const int width_;

public:
  Interval<double> span; // of the brick's shadow, across the detector
  int taps;              // the most columns under one cell
  int column, row;       // the pixel corner that indices count from

  explicit Patch(int width) : width_(width) {}

  // False if the brick has near cells or too large a shadow.
  bool cover(const Problem &p, const View &view, const Box &box) {
    // Lanes past the brick's end are computed too, on cells that are zero or are dropped.
    Box padded{{box.x.begin, box.x.begin + int(round_up(box.x.size(), W))}, box.y, box.z};
    double nearest = padded.values(view.d).low;
    if (nearest <= view.near_depth || !near_box(view).within(box).empty())
      return false;
    // What shadow_of_cell gives at most: its second-order term, and a little for rounding.
    auto widest = [&](const Affine<double> &f, Interval<double> at) {
      auto spread = [&](double edge) { return half_spread(edge_plane(f, view.d, edge)); };
      return 2.0001 * max(spread(at.low), spread(at.high)) / nearest *
             (1 + 2 * kShadowBend * half_spread(view.d) / nearest);
    };
    span = shadow(view.u, view.d, padded);
    Interval<double> up =
        p.dimensions == 2 ? Interval<double>{0, 0} : shadow(view.v, view.d, padded);
    double width = widest(view.u, span), height = p.dimensions == 2 ? 0 : widest(view.v, up);
    // With the room that columns_ and rows_ get below.
    double rows = p.dimensions == 2 ? 1 : up.length() + height + 6;
    if (max(width, height) >= kMostTaps - 1 || (span.length() + width + 10) * rows > kCapacity)
      return false;
    taps = int(width) + 2;
    column = int(floor(span.middle() + 0.5));
    row = int(floor(up.middle() + 0.5));
    columns_ = {int(floor(span.low)) - 2, int(floor(span.high)) + taps + 4};
    rows_ = p.dimensions == 2 ? Range{0, 1}
                              : Range{int(floor(up.low)) - 2, int(floor(up.high) + height) + 3};
    return true;
  }

  template <bool Backward> void start(const Problem &p, const Panel<T> &panel) {
    clear(values_.data(),
          columns_.size() * rows_.size() * (Backward || width_ > 1 ? width_ : kSlot));
    if (Backward)
      for_each_pixel(p, panel, [](auto &ours, const auto &theirs) { ours = theirs; });
  }

  // The runs that start at these pixels.
  template <bool Backward, bool Shared>
  AVP_INLINE void locate(V columns, V rows, int *index) const {
    IndexOf<T> at = (columns + rows * V(T(columns_.size()))).index() + place(column, row);
    store_index<T>(Backward || Shared ? at : at * kSlot + V::counting().index() * 4, index);
  }

  // For one member. Forward, adds weights * value to the runs; backward, adds their weighted sum to
  // the value.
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

  // The same for several members, whose cells are at these places from `cells`. It may wait until
  // the next flush.
  template <bool Backward, int Taps>
  AVP_INLINE void share(const int *index, int right, int up, V (&weights)[Taps], T *cells,
                        IndexOf<T> places) {
    Listed &entry = list_[listed_];
    AVP_UNROLL
    for (int tap = 0; tap < Taps; ++tap)
      entry.weights[tap] = weights[tap];
    store_index<T>((load_index<T>(index) + (right + up * columns_.size())) * width_, entry.pixels);
    store_index<T>(places * width_, entry.cells);
    if (++listed_ == kListed)
      flush<Backward, Taps>(cells);
  }

  template <bool Backward, int Taps> __attribute__((noinline)) void flush(T *cells) {
    T *const values = values_.data();
    const Listed *const end = list_ + listed_;
    with_shared_width(width_, [&](auto width) AVP_LAMBDA {
      // The compiler would take wider vectors through memory.
      constexpr int kPart = width < W ? width : W, kParts = width / kPart;
      for (const Listed *entry = list_; entry < end; ++entry) {
        const T *weights = reinterpret_cast<const T *>(entry->weights);
        AVP_UNROLL
        for (int lane = 0; lane < W; ++lane) {
          Values<T, kPart> *run = side_by_side<kPart>(values + entry->pixels[lane]);
          Values<T, kPart> *cell = side_by_side<kPart>(cells + entry->cells[lane]);
          T own[Taps];
          AVP_UNROLL
          for (int tap = 0; tap < Taps; ++tap)
            own[tap] = weights[tap * W + lane];
          AVP_UNROLL
          for (int part = 0; part < kParts; ++part) {
            Values<T, kPart> value = cell[part];
            AVP_UNROLL
            for (int tap = 0; tap < Taps; ++tap)
              if (Backward)
                value += own[tap] * run[tap * kParts + part];
              else
                run[tap * kParts + part] += own[tap] * value;
            if (Backward)
              cell[part] = value;
          }
        }
      }
    });
    listed_ = 0;
  }

  template <bool Backward> void finish(const Problem &p, const Panel<T> &panel) const {
    using Four = Values<T, 4>;
    if (Backward)
      return;
    if (width_ > 1)
      return for_each_pixel(p, panel, [](const auto &ours, auto &theirs) { theirs += ours; });
    Range columns = columns_.within(panel.columns), rows = rows_.within(all_rows(p));
    for (int r = rows.begin; r < rows.end; ++r) {
      Four pending{};
      for (int c = columns_.begin; c < columns.end; ++c) {
        const Four *slot = side_by_side<4>(values_.data() + place(c, r) * kSlot);
        Four sum = slot[0];
        AVP_UNROLL
        for (int lane = 1; lane < W; ++lane)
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

  // Calls visit(ours, the panel's) for the pixels that both have.
  template <class Visit>
  AVP_INLINE void for_each_pixel(const Problem &p, const Panel<T> &panel, Visit visit) const {
    const Range columns = columns_.within(panel.columns), rows = rows_.within(all_rows(p));
    with_width(width_, [&](auto width) AVP_LAMBDA {
      auto *ours = side_by_side<width>(values_.data());
      auto *theirs = side_by_side<width>(panel.data);
      for (int r = rows.begin; r < rows.end; ++r)
        for (int c = columns.begin; c < columns.end; ++c)
          visit(ours[place(c, r)], theirs[(c - panel.columns.begin) * panel.pitch + r]);
    });
  }
};

} // namespace avp::AVP_TARGET
