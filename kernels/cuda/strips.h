// The leaning kernels' common part. A strip is a pillar within a few rows of one view, with a lane
// for each of their marks. Lanes first build a strip each, and then sweep them one after another.
// Both directions have the same strips, and so the same weights.
#pragma once
#include "../math/overhang.h"
#include "queue.h"

namespace avp::AVP_TARGET {

// The sums that a warp holds in shared memory: as many as leave room for four blocks.
constexpr int kStripSums = 24 * kWarp;

struct alignas(16) LeaningView {
  struct alignas(16) InOneLoad : Affine<float> {};
  InOneLoad u, v, d; // of a pillar's foot, by its index; good enough for slopes and bounds
  Affine<double> exact_u, exact_v, exact_d;

  AVP_INLINE Pillar<float> pillar(Site site) const {
    auto at_site = [&](InOneLoad f) { return about_cell(f, float(site.x), float(site.y), 0.f); };
    return {at_site(u), at_site(v), at_site(d)};
  }
};

// Those of the `rows` that some slices of a pillar may reach.
AVP_INLINE Range rows_under(const Pillar<float> &pillar, Range slices, Range rows) {
  const Interval<float> span = pillar.rows_between(slices.begin, slices.end);
  const float rounding = 1e-2f + 2e-6f * rows.end;
  return covering(span.low - rounding, span.high + rounding, rows);
}

// Lines of cells and of pixels meet in a strip.
struct StripName {
  Site site;
  int family, row;
};

struct alignas(16) Strip {
  // Its heights count from z, its columns from the first that is wanted, and its rows from the
  // name's. The target turns z and that column into places in its arrays.
  Pillar<float> pillar;
  int z, column;
  unsigned marks; // a bit for each that it has
  unsigned code;  // the rest, from the lowest bits up; bit fields compile to more instructions

  // Whether the wanted columns hold the ends of its shadow.
  AVP_INLINE bool has_left() const { return code & 1; }
  AVP_INLINE bool has_right() const { return code & 2; }
  AVP_INLINE bool has_three_taps() const { return code & 4; }
  AVP_INLINE int method() const { return code >> 3 & 3; }
  // _geometry/leaning.py keeps these two within their bits.
  AVP_INLINE int parts() const { return (code >> 5 & 4095) + 1; }
  AVP_INLINE int columns() const { return code >> 17; }
  AVP_INLINE bool is_usual() const { return !(code & 0x1fff8); } // first order, and in one part
  AVP_INLINE int last_edge() const { return columns() - has_right(); }

  AVP_INLINE Mark<float> mark(float number) const {
    return mark_of(pillar, number, pillar.per_rise(number));
  }
};

// For these rows, which the pillar must reach.
AVP_INLINE Strip strip_of(const Problem &p, const LeaningView &view, StripName name, Range rows,
                          Range columns) {
  const Pillar<float> rough = view.pillar(name.site);
  const float middle = rows.middle();
  const float z = floor(rough.height(middle, rough.per_rise(middle)));
  const float column = floor(quotient(rough.at(rough.u, z).c, rough.at(rough.d, z).c));
  auto exact = [&](const Affine<double> &f) {
    return value_at<double>(f, name.site.x, name.site.y, z);
  };
  const double depth = exact(view.exact_d);
  Pillar<float> pillar{edge_plane(rough.u, rough.d, column),
                       edge_plane(rough.v, rough.d, float(name.row)), rough.d};
  pillar.u.c = narrowed<float>(exact(view.exact_u) - column * depth);
  pillar.v.c = narrowed<float>(exact(view.exact_v) - name.row * depth);
  pillar.d.c = narrowed<float>(depth);

  const Interval<float> marks{float(rows.begin - name.row), float(rows.end - name.row)};
  const Scheme<float> scheme = scheme_of(pillar, int(p.power), marks);
  const Interval<float> span = scheme.track.columns(marks.middle(), 0.5f * marks.length());
  const Range shadow{int(column + floor(span.low)), int(column + floor(span.high)) + 1};
  const Range wanted = shadow.within(columns);
  Strip strip;
  strip.pillar = scheme.pillar;
  strip.pillar.u = edge_plane(scheme.pillar.u, scheme.pillar.d, wanted.begin - column);
  strip.z = int(z);
  strip.column = wanted.begin;
  strip.marks =
      wanted.empty() ? 0 : (2u << (rows.end - name.row)) - (1u << (rows.begin - name.row));
  const int parts = int(scheme.parts), taps = taps_for(scheme.step.high, parts);
  strip.code = (wanted.begin == shadow.begin) | (wanted.end == shadow.end) << 1 | (taps - 2) << 2 |
               int(scheme.method) << 3 | (parts - 1) << 5 | wanted.size() << 17;
  return strip;
}

// The rows on either side of a mark.
struct Sides {
  int mark;
  bool has_below, has_above;
};

// A Target wants some columns, knows a candidate's name, places a strip in its arrays, and adds
// slabs and overhangs.
template <class Target> class StripSweep {
public:
  // A strip has these many lanes; where that is not all, the others take other strips.
  AVP_INLINE StripSweep(const Problem &problem, const LeaningView *views, int lanes, Target &target)
      : p(problem), views_(views), lanes_(lanes), target_(target) {}

  template <class Candidates> AVP_INLINE void sum(Range lines, Candidates &&candidates) {
    in_batches<kWarp>(lines, candidates, [&](Candidate *batch, int count) {
      __shared__ Strip all_strips[kWarps][kWarp];
      __shared__ Crossed all_crossed[kWarps][2 * kWarp];
      Strip *strips = all_strips[warp_index()];
      Crossed *crossed = all_crossed[warp_index()];
      count = build(batch, count, strips);
      const int lane = lane_index(), lane_bits = __ffs(lanes_) - 1;
      const int own = only_now(lane >> lane_bits), number = only_now(lane & (lanes_ - 1));
      const int at_once = only_now(kWarp >> lane_bits);
      for (int next = 0, waiting = 0; next < count || waiting > 0;) {
        for (; next < count && waiting < kWarp; next += at_once) {
          const int slot = next + own;
          waiting += sweep(strips[slot], batch[slot], slot, number, crossed + waiting);
        }
        __syncwarp();
        if (lane < waiting) {
          const Crossed one = crossed[waiting - 1 - lane];
          correct(strips[one.slot()], batch[one.slot()], one);
        }
        waiting = max(waiting - kWarp, 0);
        __syncwarp();
      }
    });
  }

private:
  // A mark that crosses a face. They wait until there is one for each lane.
  struct Crossed {
    unsigned short code;

    AVP_INLINE static Crossed of(int slot, int mark, bool above) {
      return {(unsigned short)(slot + kWarp * mark + kWarp * kWarp * above)};
    }
    AVP_INLINE int slot() const { return code % kWarp; }
    AVP_INLINE int mark() const { return code / kWarp % kWarp; }
    AVP_INLINE bool above() const { return code >= kWarp * kWarp; }
  };

  const Problem &p;
  const LeaningView *views_;
  const int lanes_;
  Target &target_;

  // Keeps the candidates that reach a pixel, and returns their number.
  AVP_INLINE int build(Candidate *batch, int count, Strip *strips) const {
    const Candidate candidate = batch[min(lane_index(), count - 1)];
    const StripName name = target_.name(candidate);
    const LeaningView &view = views_[name.family];
    const Range own{name.row, min(name.row + lanes_ - 1, int(p.rows))};
    const Range rows = rows_under(view.pillar(name.site), {0, int(p.cells[2])}, own);
    Strip strip{};
    if (lane_index() < count && !rows.empty())
      strip = strip_of(p, view, name, rows, target_.columns());
    const bool counts = strip.marks;
    const unsigned kept = __ballot_sync(kAllLanes, counts);
    // The others follow, without marks, for lanes that would be left with no strip.
    const int slot = counts ? lanes_before(kept) : __popc(kept) + lanes_before(~kept);
    target_.place(strip, name);
    __syncwarp();
    strips[slot] = strip;
    batch[slot] = candidate;
    __syncwarp();
    return __popc(kept);
  }

  // Adds the slabs. Lists the marks that cross a face, and returns their number.
  AVP_INLINE int sweep(const Strip strip, Candidate candidate, int slot, int number,
                       Crossed *crossed) const {
    const Mark<float> bottom = strip.mark(number);
    auto from_above = [](float value) { return __shfl_down_sync(kAllLanes, value, 1); };
    const Mark<float> top{from_above(bottom.height), from_above(bottom.x), from_above(bottom.y)};
    const unsigned marks = strip.marks >> number;
    const bool crosses = bottom.crosses() & bool(marks & 1);
    const Crossed code = Crossed::of(slot, number, bottom.height >= bottom.nearest_face());
    const unsigned crossing = __ballot_sync(kAllLanes, crosses);
    if (crosses)
      crossed[lanes_before(crossing)] = code;

    const Pillar<float> &pillar = strip.pillar;
    auto add_slab = [&](auto method, auto taps, int part, int parts) {
      const Slab<float, decltype(taps)::value> slab(pillar.d, int(p.power), bottom, top, part,
                                                    parts, true);
      target_.add_slab(strip, candidate, number, slab, [&](int edge) {
        const Slide<float> plane =
            slide_of(edge_plane(pillar.u, pillar.d, float(edge)), slab.height());
        return slab.template beyond<decltype(method)::value>(plane);
      });
    };
    if (~marks & 3) {
      // The lane has no row.
    } else if (!strip.is_usual()) {
      with_method(strip.method(), 2 + strip.has_three_taps(), [&](auto method, auto taps) {
        AVP_NO_UNROLL
        for (int part = 0; part < strip.parts(); ++part)
          add_slab(method, taps, part, strip.parts());
      });
    } else if (strip.has_three_taps()) {
      add_slab(Constant<kFirstOrder>(), Constant<3>(), 0, 1);
    } else {
      add_slab(Constant<kFirstOrder>(), Constant<2>(), 0, 1);
    }
    return __popc(crossing);
  }

  AVP_INLINE void correct(const Strip strip, Candidate candidate, Crossed crossed) const {
    const int number = crossed.mark();
    const Mark<float> mark = strip.mark(number);
    const float face = mark.nearest_face();
    const Overhang<float> overhang(strip.pillar, int(p.power), mark, face, crossed.above());
    const Range shadow{int(overhang.edges.low), int(overhang.edges.high)};
    const Range wanted = shadow.within({0, strip.columns()});
    // The strips before and after have their own ideas of where the end marks lie.
    const unsigned around = strip.marks << 1 >> number;
    const Sides rows{number, bool(around & 1), bool(strip.marks >> number & 2)};
    target_.add_overhang(strip, candidate, rows, int(face), [&](auto &&visit) {
      float before = overhang.whole();
      const int last = min(wanted.end, shadow.end - 1);
      AVP_NO_UNROLL
      for (int edge = max(wanted.begin, shadow.begin + 1); edge <= last; ++edge) {
        const float after = overhang.beyond(edge);
        if (edge > wanted.begin)
          visit(edge - 1, before - after);
        before = after;
      }
      if (wanted.end == shadow.end && !wanted.empty())
        visit(last, before);
    });
  }
};

} // namespace avp::AVP_TARGET
