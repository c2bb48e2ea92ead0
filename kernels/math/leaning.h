// Detectors that lean by a few degrees. Their column planes are all but vertical: over a column of
// cells, a plane only slides sideways as it rises. So it is cut afresh in the middle of each row,
// and what it does within the row is expanded. docs/explanation/cuts.md derives the formulas.
#pragma once
#include "frame.h"

namespace avp::AVP_TARGET {

// A column of cells under one view. X and Y count from its axis, and heights from a cell's bottom.
template <class V> struct Pillar {
  Affine<V> u, v, d;

  // The height of a row plane changes by this much for each unit of v.
  AVP_INLINE V per_rise(V row) const { return V(1) / (v.z - row * d.z); }
  AVP_INLINE V height(V row, V per_rise) const { return (row * d.c - v.c) * per_rise; }
  AVP_INLINE static Affine<V> at(const Affine<V> &f, V z) { return {f.x, f.y, f.z, f.c + f.z * z}; }

  // The detector columns (f = u) or rows (f = v) that the square or the cube at a height spans.
  template <int Axes> AVP_INLINE Interval<V> shadow_at(const Affine<V> &f, V z) const {
    const Affine<V> depth = at(d, z);
    return shadow_of_cell<Axes>(at(f, z), depth, Depth<V>(depth));
  }
  AVP_INLINE Interval<V> rows_between(V bottom, V top) const {
    return {shadow_at<2>(v, bottom).low, shadow_at<2>(v, top).high};
  }
};

template <class V, class T> AVP_INLINE Pillar<V> pillar_at(const Frame<T> &frame, V i, V j) {
  const V k(-0.5);
  return {about_cell(frame.u, i, j, k), about_cell(frame.v, i, j, k), about_cell(frame.d, i, j, k)};
}

// Where the shadow of a pillar runs on the detector: its axis casts a straight line.
template <class V> struct Track {
  V across, lean, radius;

  AVP_INLINE Interval<V> columns(V middle_row, V half_rows) const {
    const V centre = across + lean * middle_row, reach = radius + abs(lean) * half_rows;
    return {centre - reach, centre + reach};
  }
};

// How the mass between a row plane and its level is found: from the cut in the row's middle; with
// the terms of second order in the plane's slope too; or from a cut of its own.
enum MarkMethod { kFirstOrder, kSecondOrder, kOwnCut };

// What the expansions may miss, as a share of a cell's largest weight. It leaves a third of the
// tolerance of 2e-4 to rounding.
constexpr double kAllowedError = 1.2e-4;
// The factors of the three errors that docs/explanation/cuts.md derives.
constexpr double kAlongRows = 0.03, kAtMarks = 0.08, kTwist = 0.012;
// A part of a row then meets three cells at most.
constexpr double kTallestPart = 1.999;

// How a pillar is swept between two row planes.
template <class V> struct Scheme {
  Pillar<V> pillar; // turned so that column planes rise along X, and more than they change along Y
  Track<V> track;
  V parts;          // that each row is split into
  Interval<V> step; // a row's height
  V method;         // a MarkMethod
};

template <class V>
AVP_INLINE Scheme<V> scheme_of(const Pillar<V> &pillar, int power, Interval<V> rows) {
  struct End {
    Affine<V> plane; // the column plane through the axis
    V column, radius, step, slope, per_depth;
  };
  auto end_at = [&](V row) AVP_LAMBDA {
    const V per_rise = pillar.per_rise(row), z = pillar.height(row, per_rise);
    const Affine<V> d = pillar.at(pillar.d, z), rising = edge_plane(pillar.v, pillar.d, row);
    const Interval<V> shadow = pillar.template shadow_at<3>(pillar.u, z);
    return End{edge_plane(pillar.u, pillar.d, shadow.middle()),
               shadow.middle(),
               shadow.high - shadow.middle(),
               d.c * per_rise,
               (abs(rising.x) + abs(rising.y)) * per_rise,
               Depth<V>(d).inverse};
  };
  const End low = end_at(rows.low), high = end_at(rows.high);
  const V x = low.plane.x + high.plane.x, y = low.plane.y + high.plane.y;
  const auto swaps = abs(y) > abs(x);
  const V major = select(swaps, y, x), per_major = V(2) / abs(major);
  auto minor = [&](const Affine<V> &f) AVP_LAMBDA { return select(swaps, f.x, f.y); };
  auto turned = [&](const Affine<V> &f) AVP_LAMBDA {
    return Affine<V>{times_sign(select(swaps, f.y, f.x), major), minor(f), f.z, f.c};
  };
  Scheme<V> scheme;
  scheme.pillar = {turned(pillar.u), turned(pillar.v), turned(pillar.d)};
  const V lean = quotient(high.column - low.column, rows.high - rows.low);
  // A hundredth of a pixel covers the rounding.
  scheme.track = {low.column - lean * rows.low, lean, max(low.radius, high.radius) + V(0.01)};
  scheme.step = {min(low.step, high.step), max(low.step, high.step)};

  // A plane is X + skew * Y + rate * z = constant, and the rays fan out by `fan` across the square.
  const V per_depth = max(low.per_depth, high.per_depth), slope = max(low.slope, high.slope);
  const V fan = (abs(pillar.d.x) + abs(pillar.d.y)) * per_depth;
  const V rate = max(abs(low.plane.z), abs(high.plane.z)) * per_major;
  const V skews[2] = {minor(low.plane) * per_major, minor(high.plane) * per_major};
  const V skew = max(V(0.5) * (abs(skews[0] + skews[1]) - abs(skews[0] - skews[1]) - fan), V(0));
  const V most_skew = max(abs(skews[0]), abs(skews[1])) + fan;
  const V least_weight = min(per_major / per_depth, V(0.5)) * min(scheme.step.low, V(0.5));
  const V allowed = V(kAllowedError) * least_weight;

  // Each expansion fails where a plane passes a corner: most near the grid's axes, where it passes
  // a whole side at once.
  auto at_corners = [&](V slide)
                        AVP_LAMBDA { return quotient(slide * slide, slide + skew + tiny<V>()); };
  const V second_order =
      slope * (V(kTwist * power) * fan * min(V(3) * most_skew, V(1)) + V(1.0 / 24) * rate * slope);
  scheme.parts = ceil(scheme.step.high * V(1 / kTallestPart));
  for (;;) {
    const V height = scheme.step.high / scheme.parts, corners = at_corners(rate * height);
    const V along_rows = V(kAlongRows) * height * corners;
    // A fifth is kept for the marks.
    if (const auto fails = along_rows > V(0.8) * allowed; any(fails)) {
      scheme.parts = scheme.parts + select(fails, V(1), V(0));
      continue;
    }
    const V left =
        allowed - along_rows - V(kAtMarks) * slope * (corners + at_corners(rate * slope));
    scheme.method = select(left < V(0), V(kOwnCut),
                           select(left < second_order, V(kSecondOrder), V(kFirstOrder)));
    return scheme;
  }
}

// The most cells that a part of a row meets.
AVP_INLINE int taps_for(float tallest_row, int parts) {
  return tallest_row > 0.999f * parts ? 3 : 2;
}

template <int Value> struct Constant {
  static constexpr int value = Value;
};

// Calls work(Constant<method>, Constant<taps>). The rare method has code for the most taps only.
template <class Work> AVP_INLINE void with_method(int method, int taps, Work &&work) {
  if (method == kFirstOrder)
    taps == 2 ? work(Constant<kFirstOrder>(), Constant<2>())
              : work(Constant<kFirstOrder>(), Constant<3>());
  else if (method == kSecondOrder)
    taps == 2 ? work(Constant<kSecondOrder>(), Constant<2>())
              : work(Constant<kSecondOrder>(), Constant<3>());
  else
    work(Constant<kOwnCut>(), Constant<3>());
}

// A column plane over a pillar: offset + rate * z + X + skew * Y, which is positive beyond it.
// Within a row it slides, which blurs the square as a third side would. A skew of the same variance
// stands in for the two: the `spread`.
template <class V> struct Slide {
  V offset, rate, reach, spread, per_spread;
  V half_share;  // half the skew over the spread
  V skew_moment; // a twelfth of the skew
};

// For parts of rows that are about this high.
template <class V> AVP_INLINE Slide<V> slide_of(const Affine<V> &plane, V height) {
  const V per_major = V(1) / plane.x, rate = plane.z * per_major, skew = plane.y * per_major;
  const V slide = rate * height, square = skew * skew + (slide * slide + V(1e-14));
  const V per_spread = inverse_root(square), spread = square * per_spread;
  return {plane.c * per_major,
          rate,
          V(0.5) + V(0.5) * spread,
          spread,
          per_spread,
          V(0.5) * skew * per_spread,
          V(1.0 / 12) * skew};
}

// The smaller part that a plane cuts off the square at some height: a trapezoid at one corner. The
// sector beyond the plane is this cap, or the square less the cap's mirror image.
template <class V> struct Cap {
  V length, signed_length; // along Y; negative if the sector is the rest
  V width, taper;          // along X: its mean, and its change from end to end
  V x, y;                  // the middle of its chord
  V along_x, along_y;      // its first moments, over its length
  V area;                  // of the sector

  AVP_INLINE Cap(const Slide<V> &plane, V height) {
    const V value = -plane.offset - plane.rate * height; // positive if the cap is the sector
    const V cut = max(plane.reach - abs(value), V(0));
    length = at_most_one(cut * plane.per_spread);
    signed_length = times_sign(length, value);
    taper = plane.spread * length;
    width = cut - V(0.5) * taper;
    x = V(0.5) - width;
    y = plane.half_share - plane.half_share * length;
    along_x = width * (V(0.5) - V(0.5) * width) - V(1.0 / 24) * taper * taper;
    along_y = width * y + plane.skew_moment * length * length;
    area = signed_length * width + select_by_sign(value, V(0), V(1));
  }

  // The sector's integral of (a X + b Y) g, beyond its area's share of the square's. g has mean 0.
  AVP_INLINE V excess(const Slide<V> &plane, V a, V b, const Affine<V> &g) const {
    const V xx = V(1.0 / 12) * x * (V(1) - V(4) * x * x - taper * taper);
    const V yy = (V(1) - length) *
                 (width * (V(1.0 / 6) - V(1.0 / 3) * length) + V(1.0 / 12) * taper * length);
    const V xy = y * along_x + x * plane.skew_moment * length * length;
    return signed_length * (a * (g.x * xx + g.y * xy) + b * (g.x * xy + g.y * yy));
  }
  // The integral of (a X + b Y)^2 along the chord, by Y.
  AVP_INLINE V square_on_chord(const Slide<V> &plane, V a, V b) const {
    const V middle = a * x + b * y, run = length * (b - V(12) * plane.skew_moment * a);
    return length * (middle * middle + V(1.0 / 12) * run * run);
  }
};

// A row plane over a pillar. Its height is height + x * X + y * Y.
template <class V> struct Mark {
  V height, x, y;

  AVP_INLINE V nearest_face() const { return floor(height + V(0.5)); }
  // Less than 1e-7 of a cell is rounding.
  AVP_INLINE auto crosses() const {
    return V(2) * abs(height - nearest_face()) + V(1e-7) < abs(x) + abs(y);
  }
  AVP_INLINE Mark towards(const Mark &other, V share) const {
    return {height + share * (other.height - height), x + share * (other.x - x),
            y + share * (other.y - y)};
  }
};

template <class V> AVP_INLINE Mark<V> mark_of(const Pillar<V> &pillar, V row, V per_rise) {
  return {pillar.height(row, per_rise), (row * pillar.d.x - pillar.v.x) * per_rise,
          (row * pillar.d.y - pillar.v.y) * per_rise};
}

// A pixel's weights for the cell that a row starts in, and the next ones.
template <class V, int Taps> struct Weights {
  V of[Taps];

  AVP_INLINE Weights operator-(Weights other) const {
    AVP_UNROLL
    for (int tap = 0; tap < Taps; ++tap)
      other.of[tap] = of[tap] - other.of[tap];
    return other;
  }
};

// What a slab has beyond a column plane, over the density on its axis: the mass per height, how
// fast that grows with height, and the masses between each mark and its level.
template <class V> struct Masses {
  V mass, growth, low, high;

  AVP_INLINE V dot(const Masses &b) const {
    return mass * b.mass + growth * b.growth + low * b.low + high * b.high;
  }
  AVP_INLINE Masses plus(V factor, const Masses &b) const {
    return {mass + factor * b.mass, growth + factor * b.growth, low + factor * b.low,
            high + factor * b.high};
  }
};

// The part of a pillar between two row planes, or one of several parts of that. Each plane counts
// wholly for the cell in which it meets the axis; an Overhang corrects that.
template <class V, int Taps> class Slab {
public:
  V cell;

  // Rows that are not `live` get no weights. `part` and `parts` are the same in all lanes.
  template <class Mask>
  AVP_INLINE Slab(const Affine<V> &d, int power, const Mark<V> &bottom, const Mark<V> &top,
                  int part, int parts, Mask live)
      : low_(bottom), high_(top) {
    if (parts > 1) {
      const V share = V(1) / V(float(parts));
      if (part > 0)
        low_ = bottom.towards(top, V(float(part)) * share);
      if (part + 1 < parts)
        high_ = bottom.towards(top, V(float(part + 1)) * share);
    }
    half_height_ = V(0.5) * (high_.height - low_.height);
    middle_ = low_.height + half_height_;
    const Depth<V> depth(Pillar<V>::at(d, middle_));
    // In three dimensions the power is 0 or 2.
    const V mean = select(live, power ? density(2, depth).mean : V(1), V(0));
    const V rate = V(float(-power)) * depth.inverse;
    g_ = {rate * d.x, rate * d.y, rate * d.z, V(1)};
    low_bend_ = V(1.0 / 12) * (low_.x * g_.x + low_.y * g_.y);
    high_bend_ = V(1.0 / 12) * (high_.x * g_.x + high_.y * g_.y);

    cell = floor(low_.height);
    // Within a row the parts meet on the level, so only its own two planes slope.
    at_bottom_ = part == 0 ? mean : V(0);
    V beyond = part + 1 == parts ? mean : V(0), from = low_.height, moments(0);
    AVP_UNROLL
    for (int tap = 0; tap + 1 < Taps; ++tap) {
      const V face = cell + V(float(tap + 1)), to = min(face, high_.height);
      lengths_[tap] = mean * (to - from);
      levers_[tap] = lengths_[tap] * (V(0.5) * (from + to) - middle_);
      at_top_[tap] = select(high_.height < face, beyond, V(0));
      beyond = beyond - at_top_[tap];
      moments = tap ? moments + levers_[tap] : levers_[tap];
      from = to;
    }
    lengths_[Taps - 1] = mean * (high_.height - from);
    levers_[Taps - 1] = -moments;
    at_top_[Taps - 1] = beyond;
  }

  AVP_INLINE V height() const { return half_height_ + half_height_; }
  AVP_INLINE Masses<V> whole() const { return {V(1), g_.z, low_bend_, high_bend_}; }

  template <int Method> AVP_INLINE Masses<V> beyond(const Slide<V> &plane) const {
    const Cap<V> cap(plane, middle_);
    const V moment_x = cap.length * cap.along_x, moment_y = cap.length * cap.along_y;
    const V mass = cap.area + g_.x * moment_x + g_.y * moment_y;
    const V growth = plane.rate * cap.length + g_.z * cap.area;
    if (Method == kOwnCut)
      return {mass, growth, under_mark(plane, low_, low_bend_),
              under_mark(plane, high_, high_bend_)};
    V low = low_bend_ * cap.area, high = high_bend_ * cap.area;
    if (Method == kSecondOrder) {
      const V more = cap.excess(plane, low_.x, low_.y, g_) +
                     V(0.5) * plane.rate * cap.square_on_chord(plane, low_.x, low_.y);
      low = low + more;
      high = high + more;
    }
    // From the middle to either mark, the chord sweeps over this area.
    const V swept = plane.rate * half_height_ * cap.signed_length;
    low = low + low_.x * (moment_x - swept * cap.x) + low_.y * (moment_y - swept * cap.y);
    high = high + high_.x * (moment_x + swept * cap.x) + high_.y * (moment_y + swept * cap.y);
    return {mass, growth, low, high};
  }

  AVP_INLINE Weights<V, Taps> weights(const Masses<V> &of) const {
    Weights<V, Taps> weights;
    AVP_UNROLL
    for (int tap = 0; tap < Taps; ++tap)
      weights.of[tap] = of.mass * lengths_[tap] + of.growth * levers_[tap] + of.high * at_top_[tap];
    weights.of[0] = weights.of[0] - of.low * at_bottom_;
    return weights;
  }

  // The transpose of that: what each mass counts for, when the cells have these values.
  AVP_INLINE Masses<V> worth(const V (&values)[Taps]) const {
    Masses<V> worth{lengths_[0] * values[0], levers_[0] * values[0], -at_bottom_ * values[0],
                    at_top_[0] * values[0]};
    AVP_UNROLL
    for (int tap = 1; tap < Taps; ++tap) {
      worth.mass = worth.mass + lengths_[tap] * values[tap];
      worth.growth = worth.growth + levers_[tap] * values[tap];
      worth.high = worth.high + at_top_[tap] * values[tap];
    }
    return worth;
  }

private:
  Mark<V> low_, high_;
  V middle_, half_height_;
  Affine<V> g_;            // the density, over its value on the axis
  V low_bend_, high_bend_; // what its slope and a mark's give together, over the square
  // For each cell, times the density: the slab's length in it, that length's moment about the
  // middle, and whether a mark lies in it.
  V lengths_[Taps], levers_[Taps], at_top_[Taps], at_bottom_;

  // The sector's mass between a mark and its level, with the plane cut halfway between the two.
  AVP_INLINE V under_mark(const Slide<V> &plane, const Mark<V> &mark, V bend) const {
    const V half_rate = V(0.5) * plane.rate, skew = V(12) * plane.skew_moment;
    const Slide<V> own = slide_of(
        Affine<V>{V(1) + half_rate * mark.x, skew + half_rate * mark.y, plane.rate, plane.offset},
        V(0));
    const Cap<V> cap(own, mark.height);
    return cap.length * (mark.x * cap.along_x + mark.y * cap.along_y) + bend * cap.area +
           cap.excess(own, mark.x, mark.y, g_);
  }
};

} // namespace avp::AVP_TARGET
