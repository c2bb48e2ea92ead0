// Any detector. Neighbouring cells are cut by different numbers of planes and corner rays, so each
// kind of cut is first listed and then evaluated in full packs. A cell's mass beyond a cut goes to
// a table by pixel corner; differences of that table give the pixels.
#pragma once
#include "cell_sweep.h"

namespace avp::AVP_TARGET {

template <class T> class TiltedSweep {
  using V = Pack<T>;
  static constexpr int W = V::size;
  // A list entry holds the cell's place in the brick, then the corner's column and row.
  static constexpr int kXBits = 4, kYBits = 3, kZBits = 3, kCellBits = 10, kEdgeBits = 10;
  // The table and a list stay in the L2 and the L1 cache. One pack of cells adds up to four to a
  // list.
  static constexpr int kCorners = 1 << 12, kListSize = 1 << 10, kSpare = 6 * W;
  // Under one cell. The table's differences multiply the rounding by this many, and float32 has
  // room for some 3000.
  static constexpr int kMostPixels = 200;
  // The first four have a place in the table. Most row planes are level: they cut only a cell's
  // upright edges, which is quicker. A few corner rays graze a face, which is slower.
  enum Cut { kWhole, kColumn, kRow, kCorner, kLevelRow, kLevelCorner, kGrazingCorner, kCuts };

public:
  static constexpr bool kAlongZ = false;
  static constexpr Overheads kOverheads{0.05, 1};
  static Tiling tiling(const Problem &p, int) { return {p, 1 << kXBits, 1 << kYBits, 1 << kZBits}; }
  static Long pitch(const Problem &p) { return p.rows; }

  TiltedSweep(const Problem &problem, const Tiling &, int width)
      : p(problem), table_(4 * kCorners * width) {}

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Panel<T> &panel, Worker &worker) {
    const Box &box = brick.box;
    // shadow_of_cell gives up to 7% more than a cell's shadow, and 0.01 covers rounding.
    auto under = [&](const Affine<double> &f, Range pixels) {
      Interval<double> span = shadow(f, view.d, box);
      double margin = 0.01 + 0.07 * span.length();
      return covering(span.low - margin, span.high + margin, pixels);
    };
    columns_ = under(view.u, all_columns(p));
    rows_ = under(view.v, all_rows(p));
    if (columns_.empty() || rows_.empty())
      return;
    double depth = max(box.values(view.d).low, view.near_depth);
    auto size = [&](const Affine<double> &f, Range pixels) {
      return 1 + 2 * half_spread(edge_plane<double>(f, view.d, pixels.middle())) / depth;
    };
    if (size(view.u, columns_) * size(view.v, rows_) > kMostPixels ||
        max(columns_.size(), rows_.size()) >= (1 << kEdgeBits) - 1 ||
        (columns_.size() + 1) * (rows_.size() + 1) > kCorners)
      return sweep_cells<Backward, 3>(p, view, brick, box, panel, worker);
    frame_ = frame_about<T>(p, view, box);
    brick_ = &brick;
    clear(table_.data(), 4 * (columns_.size() + 1) * (rows_.size() + 1) * brick.width);
    worker.spend(columns_.size() * rows_.size() * box.y.size());
    if (Backward)
      with_width<kMostMembers3d>(brick.width, [&](auto width) { exchange<true, width>(panel); });
    list_cuts<Backward>();
    if (!Backward)
      with_width<kMostMembers3d>(brick.width, [&](auto width) { exchange<false, width>(panel); });
  }

private:
  const Problem &p;
  Buffer<T> table_;
  Buffer<int> lists_{kCuts * (kListSize + kSpare)};
  Range columns_, rows_;
  Frame<T> frame_;
  const Brick<T> *brick_;

  AVP_INLINE int *list(Cut cut) const { return lists_.data() + cut * (kListSize + kSpare); }

  // The mixed differences from the table to the pixels, or their transpose.
  template <bool Backward, int Width> void exchange(const Panel<T> &panel) {
    Range columns = columns_.within(panel.columns);
    const int up = 4, right = 4 * (rows_.size() + 1);
    for (int c = columns.begin; c < columns.end; ++c) {
      Values<T, Width> *at = side_by_side<Width>(table_.data()) + (c - columns_.begin) * right;
      Values<T, Width> *pixels = side_by_side<Width>(panel.column(c));
      for (int r = rows_.begin; r < rows_.end; ++r, at += up) {
        Values<T, Width> sum{}, value = pixels[r];
        auto term = [&](int offset, T sign) AVP_LAMBDA {
          if (Backward)
            at[offset] += sign * value;
          else
            sum += sign * at[offset];
        };
        term(kWhole, 1);
        term(kColumn, 1);
        term(kColumn + right, -1);
        term(kRow, 1);
        term(kRow + up, -1);
        term(kCorner, 1);
        term(kCorner + right, -1);
        term(kCorner + up, -1);
        term(kCorner + right + up, 1);
        if (!Backward)
          pixels[r] = value + sum;
      }
    }
  }

  template <bool Backward> void list_cuts() {
    const Box box = brick_->box;
    const Frame<T> frame = frame_;
    const V left(T(columns_.begin - frame.column)), right(T(columns_.end - frame.column));
    const V bottom(T(rows_.begin - frame.row)), top(T(rows_.end - frame.row)), one(1);
    int *whole = list(kWhole), *columns = list(kColumn), *rows = list(kRow),
        *corners = list(kCorner);
    int *level_rows = list(kLevelRow), *level_corners = list(kLevelCorner);
    auto flush = [&](auto cut, int *&end, int limit) AVP_LAMBDA {
      if (end > list(cut) + limit) {
        evaluate<Backward, cut>(end);
        end = list(cut);
      }
    };
    auto flush_all = [&](int limit) AVP_LAMBDA {
      flush(std::integral_constant<Cut, kWhole>(), whole, limit);
      flush(std::integral_constant<Cut, kColumn>(), columns, limit);
      flush(std::integral_constant<Cut, kRow>(), rows, limit);
      flush(std::integral_constant<Cut, kCorner>(), corners, limit);
      flush(std::integral_constant<Cut, kLevelRow>(), level_rows, limit);
      flush(std::integral_constant<Cut, kLevelCorner>(), level_corners, limit);
    };
    struct Reach {
      V across, up;                  // how many further edges cut the cell, or -1 if it is unseen
      unsigned open_across, open_up; // lanes whose first edge is not within the cell
      unsigned level;                // lanes whose second row plane is a level one
      IndexOf<T> entry;
    } reaches[(1 << (kXBits + kYBits)) / W];

    for (int z = box.z.begin; z < box.z.end; ++z) {
      Reach *reach = reaches;
      for (int y = box.y.begin; y < box.y.end; ++y)
        for (int x = box.x.begin; x < box.x.end; x += W, ++reach) {
          V i = V(T(x - frame.x)) + V::counting(), j(T(y - frame.y)), k(T(z - frame.z));
          Cube<V> cube = cube_at(frame, 0, i, j, k);
          V column = max(cube.across.low, left), row = max(cube.up.low, bottom);
          V across = min(cube.across.high - one, right) - column,
            up = min(cube.up.high - one, top) - row;
          MaskOf<T> live =
              (i < V(T(box.x.end - frame.x))) & frame.is_far(cube.d.c, i, j, k) & (up >= V(0));
          int cell =
              x - box.x.begin + ((y - box.y.begin + ((z - box.z.begin) << kYBits)) << kXBits);
          IndexOf<T> corner = select(live & (across >= V(0)),
                                     column - left + (row - bottom) * V(1 << kEdgeBits), V(0))
                                  .index();
          *reach = {select(live, across, -one),
                    up,
                    bits(column <= cube.across.low),
                    bits(row <= cube.up.low),
                    bits(cuts_only_uprights(edge_plane(cube.v, cube.d, row + one))),
                    V::counting().index() + cell + (corner << kCellBits)};
        }
      for (const Reach *at = reaches; at < reach; ++at) {
        unsigned open_across = at->open_across, wide, seen = bits(at->across >= V(0));
        if (!(seen & ~(open_across & at->open_up)) && !any(max(at->across, at->up) > V(2))) {
          // The usual case, without a branch to mispredict.
          AVP_UNROLL
          for (int slot = 0; slot < 9; ++slot) {
            const int c = slot / 3, r = slot % 3;
            const IndexOf<T> entry = at->entry + (c + (r << kEdgeBits)) * (1 << kCellBits);
            unsigned set = bits(at->across >= V(T(c))) & bits(at->up >= V(T(r)));
            if (r == 1) {
              int *&end = c ? level_corners : level_rows;
              end = append<T>(end, set & at->level, entry);
              set &= ~at->level;
            }
            int *&end = c ? (r ? corners : columns) : (r ? rows : whole);
            end = append<T>(end, set, entry);
          }
          flush_all(kListSize);
          continue;
        }
        for (int c = 0; (wide = bits(at->across >= V(T(c)))); ++c, open_across = 0) {
          unsigned open_up = at->open_up, set;
          IndexOf<T> entry = at->entry + (c << kCellBits);
          for (int r = 0; (set = wide & bits(at->up >= V(T(r))));
               ++r, open_up = 0, entry += 1 << (kCellBits + kEdgeBits)) {
            auto add = [&](int *&end, unsigned lanes) AVP_LAMBDA {
              if (lanes)
                end = append<T>(end, lanes, entry);
            };
            add(whole, set & open_across & open_up);
            add(columns, set & ~open_across & open_up);
            add(rows, set & open_across & ~open_up);
            add(corners, set & ~open_across & ~open_up);
            flush_all(kListSize);
          }
        }
      }
    }
    flush_all(0);
  }

  template <bool Backward, Cut Kind> __attribute__((noinline)) void evaluate(int *end) {
    const Box box = brick_->box;
    const Frame<T> frame = frame_;
    const int power = int(p.power), height = rows_.size() + 1;
    T *cells = brick_->at(box.x.begin, box.y.begin, box.z.begin);
    const int per_y = int(brick_->per_y), per_z = int(brick_->per_z), width = brick_->width;
    int *begin = list(Kind), *grazing = list(kGrazingCorner), count = int(end - begin);
    store_index<T>(IndexOf<T>{} + begin[0], end);
    T masses[kListSize + kSpare];
    int cell_places[kListSize + kSpare], corner_places[kListSize + kSpare];

    for (int n = 0; n < count; n += W) {
      IndexOf<T> entry = load_index<T>(begin + n);
      auto field = [&](int shift, int size)
                       AVP_LAMBDA { return entry >> shift & ((1 << size) - 1); };
      IndexOf<T> x = field(0, kXBits), y = field(kXBits, kYBits),
                 z = field(kXBits + kYBits, kZBits);
      IndexOf<T> column = field(kCellBits, kEdgeBits), row = entry >> (kCellBits + kEdgeBits);
      Cube<V> cube = cube_at(frame, power, V::from_index(x + (box.x.begin - frame.x)),
                             V::from_index(y + (box.y.begin - frame.y)),
                             V::from_index(z + (box.z.begin - frame.z)));
      Affine<V> a =
          edge_plane(cube.u, cube.d, V::from_index(column + (columns_.begin - frame.column)));
      Affine<V> b = edge_plane(cube.v, cube.d, V::from_index(row + (rows_.begin - frame.row)));
      V mass = cube.g.c;
      if (Kind == kColumn || Kind == kRow) {
        mass = beyond_plane(Kind == kColumn ? a : b, cube.g);
      } else if (Kind == kLevelRow) {
        mass = beyond_level_plane(b, cube.g);
      } else if (Kind == kGrazingCorner) {
        mass = beyond_corner_by_faces(a, b, CornerRay<V>(a, b), cube.g);
      } else if (Kind != kWhole) {
        if (Kind == kLevelCorner) { // mirrors z, so that b rises with it
          a.z = times_sign(a.z, b.z);
          cube.g.z = times_sign(cube.g.z, b.z);
          b.z = abs(b.z);
        }
        CornerRay<V> ray(a, b);
        MaskOf<T> oblique = ray.is_oblique(cube.d.c);
        mass =
            select(oblique, beyond_corner_by_edges<Kind == kLevelCorner>(a, b, ray, cube.g), V(0));
        if (unsigned set = ~bits(oblique) & ((1u << min(count - n, W)) - 1))
          grazing = append<T>(grazing, set, entry);
      }
      mass.store(masses + n);
      store_index<T>((x + y * per_y + z * per_z) * width, cell_places + n);
      store_index<T>((column * height + row) * (4 * width), corner_places + n);
    }
    constexpr Cut kSlot = Kind == kLevelRow ? kRow : Kind > kCorner ? kCorner : Kind;
    T *table = table_.data() + kSlot * width;
    with_width<kMostMembers3d>(width, [&](auto members) AVP_LAMBDA {
      auto add = [&](int n) AVP_LAMBDA {
        Values<T, members> &cell = *side_by_side<members>(cells + cell_places[n]);
        Values<T, members> &corner = *side_by_side<members>(table + corner_places[n]);
        if (Backward)
          cell += masses[n] * corner;
        else
          corner += masses[n] * cell;
      };
      // Neighbours in the list often share a corner, and would wait for each other's sums.
      const int quarter = count / 4;
      for (int n = 0; n < quarter; ++n) {
        AVP_UNROLL
        for (int part = 0; part < 4; ++part)
          add(n + part * quarter);
      }
      for (int n = 4 * quarter; n < count; ++n)
        add(n);
    });
    if (Kind != kGrazingCorner && grazing > list(kGrazingCorner))
      evaluate<Backward, kGrazingCorner>(grazing);
  }
};

} // namespace avp::AVP_TARGET
