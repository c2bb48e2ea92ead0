// Leaning detectors, in float32. The lanes run along the rows over one pillar, whose weights are
// first listed and then applied to all members. Overhangs are gathered from several pillars.
#pragma once
#include "../math/overhang.h"
#include "division.h"
#include "panel.h"
#include "slab_list.h"

namespace avp::AVP_TARGET {

class LeaningSweep {
  using T = float;
  using V = Pack<T>;
  using Index = IndexOf<T>;
  static constexpr int W = V::size;
  // Rows in one frame. Float32 then places a mark to 1e-5 of a row, or of a cell.
  static constexpr int kRows = 192, kSlices = 128;
  using List = SlabList<kSlices>;

public:
  static constexpr bool kAlongZ = true;
  static constexpr Overheads kOverheads{0.25, 0.2};
  static Tiling tiling(const Problem &p, int width) { return {p, width == 1 ? 16 : 8, 8, kSlices}; }
  // A pack may run past the last row.
  static Long pitch(const Problem &p) { return p.rows + W; }

  LeaningSweep(const Problem &problem, const Tiling &, int width)
      : p(problem), width_(width), slides_(divide_up(p.columns + 1, W) * kSlideFields * W),
        list_(p.columns), shares_((p.columns + 1) * W) {}

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Panel<T> &panel, Worker &worker) {
    const Box &box = brick.box;
    const Interval<double> span = shadow(view.v, view.d, box);
    const Range rows = covering(span.low, span.high, all_rows(p));
    const Long frames = divide_up(rows.size(), kRows);
    brick_ = &brick;
    panel_ = panel;
    for (Long number = 0; number < frames; ++number) {
      const Range own = share(rows.size(), frames, number);
      start_frame(view, {rows.begin + own.begin, rows.begin + own.end});
      for (int y = box.y.begin; y < box.y.end; ++y)
        for (int x = box.x.begin; x < box.x.end; x += W)
          with_width<kMostMembers3d>(width_,
                                     [&](auto width) { sweep<Backward, width>(x, y, worker); });
    }
  }

private:
  static constexpr int kSlideFields = sizeof(Slide<T>) / sizeof(T);

  const Problem &p;
  const int width_;
  const Brick<T> *brick_;
  Panel<T> panel_;
  // Rows, columns and heights count from the frame's.
  Frame<T> frame_;
  Range rows_, columns_, slices_;
  T per_rise_[kRows + 2 * W];
  // Of one pillar:
  struct {
    T height[kRows + 2 * W], x[kRows + 2 * W], y[kRows + 2 * W];
  } marks_;
  Buffer<T> slides_;
  List list_;
  // The marks of a pack of pillars that cross a face: their rows times W plus their lanes, and the
  // bits of their heights.
  int crossings_[W * (kRows + 1) + W], heights_[W * (kRows + 1) + W], crossed_;
  Buffer<T> shares_;

  void start_frame(const View &view, Range rows) {
    const Box &box = brick_->box;
    const int x = box.x.middle(), y = box.y.middle(), row = rows.middle();
    const Affine<double> plane = edge_plane<double>(view.v, view.d, row);
    const double level = -value_at<double>(plane, x + 0.5, y + 0.5, 0) / plane.z;
    const int z = int(clamp<double>(level, box.z.begin, box.z.end));
    const int column = frame_about<T>(p, view, single_cell(x, y, z)).column;
    frame_ = frame_at<T>(view, x, y, z, column, row);
    rows_ = {rows.begin - row, rows.end - row};
    columns_ = {panel_.columns.begin - column, panel_.columns.end - column};
    slices_ = {box.z.begin - z, box.z.end - z};
    const Pillar<V> any_pillar = pillar_at(frame_, V(0), V(0));
    for (int i = 0; i <= rows.size() + W; i += W)
      any_pillar.per_rise(min(counted_from(rows_.begin + i), V(T(rows_.end)))).store(per_rise_ + i);
  }

  AVP_INLINE static V counted_from(int first) { return V(T(first)) + V::counting(); }
  AVP_INLINE static Affine<V> in_all_lanes(const Affine<V> &f, int lane) {
    return {V(f.x[lane]), V(f.y[lane]), V(f.z[lane]), V(f.c[lane])};
  }

  // The pillars from (x, y) on, one for each lane.
  template <bool Backward, int Width> void sweep(int x, int y, Worker &worker) {
    const V i = min(counted_from(x - frame_.x), V(T(brick_->box.x.end - 1 - frame_.x)));
    const Pillar<V> pillars = pillar_at(frame_, i, V(T(y - frame_.y)));
    const Interval<V> seen = pillars.rows_between(V(T(slices_.begin)), V(T(slices_.end)));
    // So that a pillar's scheme is sound even if it has no rows here.
    const V first = clamp(floor(seen.low), V(T(rows_.begin)), V(T(rows_.end - 1)));
    const V last = clamp(ceil(seen.high), first + V(1), V(T(rows_.end)));
    const Scheme<V> schemes = scheme_of(pillars, int(p.power), {first, last});
    const Interval<V> across =
        schemes.track.columns(V(0.5) * (first + last), V(0.5) * (last - first));
    unsigned set = bits((V::counting() < V(T(brick_->box.x.end - x))) & (seen.high > first) &
                        (seen.low < last) & (across.high > V(T(columns_.begin))) &
                        (across.low < V(T(columns_.end))));
    crossed_ = 0;
    for (; set; set &= set - 1) {
      const int lane = __builtin_ctz(set);
      const Pillar<V> &all = schemes.pillar;
      const Pillar<V> pillar{in_all_lanes(all.u, lane), in_all_lanes(all.v, lane),
                             in_all_lanes(all.d, lane)};
      const Track<T> track{schemes.track.across[lane], schemes.track.lean[lane],
                           schemes.track.radius[lane]};
      const Range rows{int(first[lane]), int(last[lane])};
      const Range columns = covering(across.low[lane], across.high[lane], columns_);
      const int parts = int(schemes.parts[lane]);
      const T height = schemes.step.middle()[lane] / T(parts);
      T *cells = brick_->at(x + lane, y, brick_->box.z.begin);
      place_marks(pillar, rows, lane);
      place_slides(pillar, columns, height);
      auto project = [&](auto method, auto taps) AVP_LAMBDA {
        for (int part = 0; part < parts; ++part)
          for (int row = rows.begin; row < rows.end;)
            list_.apply<Backward, Width, taps.value>(
                list<method.value, taps.value>(pillar.d, track, rows, columns, part, parts, row),
                cells, panel_.pitch * Width);
      };
      with_method(int(schemes.method[lane]), taps_for(schemes.step.high[lane], parts), project);
      if (Backward && Width == 1)
        list_.finish(cells, slices_.size());
      worker.spend(Long(parts) * rows.size() * columns.size());
    }
    correct<Backward, Width>(x, y);
  }

  AVP_INLINE void place_marks(const Pillar<V> &pillar, Range rows, int lane) {
    const T *per_rise = per_rise_ + (rows.begin - rows_.begin);
    const V last(T(rows.end));
    int *crossings = crossings_ + crossed_, *heights = heights_ + crossed_;
    V row = counted_from(rows.begin);
    Index code = (row.index() - rows_.begin) * W + lane;
    for (int i = 0; i <= round_up(rows.size(), W); i += W, row = row + V(W), code += W * W) {
      const Mark<V> mark = mark_of(pillar, row, V::load(per_rise + i));
      mark.height.store(marks_.height + i);
      mark.x.store(marks_.x + i);
      mark.y.store(marks_.y + i);
      const unsigned set = bits(mark.crosses() & (row <= last));
      crossings = append<T>(crossings, set, code);
      heights = append<T>(heights, set, Index(mark.height.raw));
    }
    crossed_ = int(crossings - crossings_);
  }

  // Those of the planes from the first column's left edge on, a pack for each field.
  AVP_INLINE void place_slides(const Pillar<V> &pillar, Range columns, T height) {
    Slide<V> *slides = reinterpret_cast<Slide<V> *>(slides_.data());
    for (int edge = columns.begin; edge <= columns.end; edge += W)
      *slides++ = slide_of(
          edge_plane(pillar.u, pillar.d, min(counted_from(edge), V(T(columns.end)))), V(height));
  }
  AVP_INLINE static Slide<V> slide_at(const T *slides, unsigned number) {
    const T *at = slides + number / W * (kSlideFields * W) + number % W;
    auto field = [&](int n) AVP_LAMBDA { return V(at[n * W]); };
    return {field(0), field(1), field(2), field(3), field(4), field(5), field(6)};
  }

  // Lists rows from `next_row` on, and moves that past them. Returns the list's end.
  template <int Method, int Taps>
  __attribute__((noinline)) const List::Entry *
  list(const Affine<V> d, const Track<T> track, const Range rows, const Range columns,
       const int part, const int parts, int &next_row) {
    const T *const slides = slides_.data();
    T *const pixels = panel_.column(frame_.column + columns.begin) + frame_.row * width_;
    const Long pitch = panel_.pitch * width_;
    const int power = int(p.power), width = width_;
    const V below(T(slices_.begin - Taps)), above(T(slices_.end)), bottom(T(slices_.begin));
    List::Writer list = list_.writer<Taps>();
    int row = next_row;
    for (; row < rows.end && list.has_room(); row += W) {
      const int count = min(rows.end - row, W), i = row - rows.begin;
      const Interval<T> span = track.columns(T(row) + T(0.5) * T(count), T(0.5) * T(count));
      const Range shadow{int(floor(span.low)), int(floor(span.high)) + 1};
      const Range wanted = shadow.within(columns);
      if (wanted.empty())
        continue;
      auto mark = [&](int at) AVP_LAMBDA {
        return Mark<V>{V::load(marks_.height + at), V::load(marks_.x + at), V::load(marks_.y + at)};
      };
      const Slab<V, Taps> slab(d, power, mark(i), mark(i + 1), part, parts,
                               V::counting() < V(T(count)));
      List::Entry &entry = *list.entry++;
      store_index<T>((clamp(slab.cell, below, above) - bottom).index() * width, entry.cells);
      entry.pixels = pixels + (wanted.begin - columns.begin) * pitch + row * width;
      entry.rows = count;
      entry.columns = wanted.size();
      Weights<V, Taps> before = slab.weights(slab.whole());
      const int last = min(wanted.end, shadow.end - 1);
      AVP_NO_UNROLL
      for (int edge = max(wanted.begin, shadow.begin + 1); edge <= last; ++edge) {
        const Slide<V> plane = slide_at(slides, edge - columns.begin);
        const Weights<V, Taps> after = slab.weights(slab.template beyond<Method>(plane));
        if (edge > wanted.begin)
          list.add(before - after);
        before = after;
      }
      if (wanted.end == shadow.end)
        list.add(before);
    }
    next_row = row;
    return list.entry;
  }

  // Adds the overhangs of the pillars from (x, y) on.
  template <bool Backward, int Width> void correct(int x, int y) {
    using Members = Values<T, Width>;
    if (crossed_ == 0)
      return;
    for (int i = crossed_; i < crossed_ + W; ++i) {
      crossings_[i] = crossings_[0];
      heights_[i] = heights_[0];
    }
    Members *const first_cells = side_by_side<Width>(brick_->at(x, y, frame_.z));
    Members *const first_pixels =
        side_by_side<Width>(panel_.column(frame_.column + columns_.begin)) + frame_.row;
    const Long pitch = panel_.pitch, per_x = brick_->per_x;
    const Range rows = rows_, slices = slices_;
    T *const shares = shares_.data();
    for (int i = 0; i < crossed_; i += W) {
      const V codes = V::from_index(load_index<T>(crossings_ + i)),
              number = floor(codes * V(T(1) / W));
      const V lanes = codes - number * V(W), row = number + V(T(rows.begin));
      const Pillar<V> pillars = pillar_at(frame_, lanes + V(T(x - frame_.x)), V(T(y - frame_.y)));
      Mark<V> mark = mark_of(pillars, row, pillars.per_rise(row));
      __builtin_memcpy(&mark.height, heights_ + i, sizeof mark.height);
      const V face = mark.nearest_face();
      const Overhang<V> overhang(pillars, int(p.power), mark, face, mark.height >= face);
      const Interval<V> &edges = overhang.edges;
      const V left(T(columns_.begin)), first = max(edges.low, left);
      const V count = min(edges.high, V(T(columns_.end))) - first;
      V before = overhang.whole();
      for (int k = !any(first > edges.low); any(V(T(k)) <= count); ++k) {
        const V edge = first + V(T(k));
        V after = select(edge > edges.low, V(0), before);
        if (const auto cuts = (edge > edges.low) & (edge < edges.high); any(cuts))
          after = select(cuts, overhang.beyond(edge), after);
        (before - after).store(shares + k * W);
        before = after;
      }

      int mark_rows[W], cell_places[W], firsts[W], counts[W];
      const auto inside = (face >= V(T(slices.begin))) & (face <= V(T(slices.end)));
      store_index<T>(row.index(), mark_rows);
      store_index<T>((lanes * V(T(per_x)) + face).index(), cell_places);
      store_index<T>((first - left).index(), firsts);
      store_index<T>(count.index(), counts);
      for (unsigned set = bits(inside & (count > V(0)) & (V::counting() < V(T(crossed_ - i)))); set;
           set &= set - 1) {
        const int lane = __builtin_ctz(set), at = mark_rows[lane];
        Members *cell = first_cells + cell_places[lane];
        Members *pixel = first_pixels + firsts[lane] * pitch + at;
        Members change = Backward ? Members{} : cell[0] - cell[-1];
        // The frames before and after have their own ideas of where the end marks lie.
        const bool has_below = at > rows.begin, has_above = at < rows.end;
        for (int k = 1, last = counts[lane]; k <= last; ++k, pixel += pitch) {
          const T share = shares[k * W + lane];
          if (Backward) {
            change +=
                share * ((has_below ? pixel[-1] : Members{}) - (has_above ? pixel[0] : Members{}));
            continue;
          }
          if (has_below)
            pixel[-1] += share * change;
          if (has_above)
            pixel[0] -= share * change;
        }
        if (Backward) {
          cell[0] += change;
          cell[-1] -= change;
        }
      }
    }
  }
};

} // namespace avp::AVP_TARGET
