// Upright detectors. Column planes are vertical, so they cut a whole column of cells into prisms
// over the same polygons. Over a polygon a row plane has height gap + slope * s above a cell face,
// where s in [-1/2, 1/2] measures depth across the square. The mass under the plane is linear in
// two moments of the polygon, plus an overhang where the plane crosses the face.
#pragma once
#include "flat.h"

namespace avp::AVP_TARGET {

// What a view's columns share.
template <class T> struct Incline {
  T x, y;           // s = x * |dx| + y * |dy|, with the square mirrored to make both positive
  T sign_x, sign_y; // that mirroring
  T depth;          // change of d across the square
  T slope, per_row; // of the frame's row plane 0, and its change from one plane to the next
  T per_x, per_y;

  AVP_INLINE T slope_of(T plane) const { return slope + plane * per_row; }
};

template <class T> AVP_INLINE Incline<T> incline_of(const View &view, int row) {
  double x = view.along[0], y = view.along[1];
  auto rate = [&](const Affine<double> &f) { return (f.x * x + f.y * y) / (x * x + y * y); };
  double depth = rate(view.d);
  T run_x = max(T(abs(x)), tiny<T>()), run_y = max(T(abs(y)), tiny<T>());
  return {run_x,
          run_y,
          T(copysign(1.0, x)),
          T(copysign(1.0, y)),
          T(depth),
          T((row * depth - rate(view.v)) / view.v.z),
          T(depth / view.v.z),
          1 / run_x,
          1 / run_y};
}

// The part of a square's side that lies beyond a column plane.
template <class V> struct Rim {
  V deepest, length;
};

// The part of a square beyond a column plane. Integrals over it are taken by the divergence theorem
// about a point on that plane, so only the square's own sides count and nothing divides by an
// angle.
template <class V> struct Sector {
  Rim<V> east, west, north, south;
  V x, y, dx, dy; // the plane passes through (x, y) + s * (dx, dy)
  V mass, moment; // the integrals of g and of g * s
};

// The sector beyond `line`; the whole square in `open` lanes. g is a density in s.
template <class V, class T, class Mask>
AVP_INLINE Sector<V> sector_beyond(const Affine<V> &line, Mask open, const Incline<T> &in,
                                   const Density<V> &g) {
  V a = nonzero(select(open, V(in.y), line.x * V(in.sign_x)));
  V b = nonzero(select(open, V(-in.x), line.y * V(in.sign_y)));
  // An open lane takes a line through the centre, lifted clear of the square for the sides' tests.
  V c = select(open, V(0), line.c), lift = select(open, V(4), line.c);
  V scale = V(1) / (a * V(in.y) - b * V(in.x));
  Sector<V> s;
  s.x = -c * V(in.y) * scale;
  s.y = c * V(in.x) * scale;
  s.dx = -b * scale;
  s.dy = a * scale;
  s.mass = s.moment = V(0);
  auto rim = [&](V value, V rate, V per_rate, T level, T run, V height) {
    Interval<V> part = unit_side<V>().where_positive(onto_side(-value * per_rate), rate);
    V length = part.length();
    V drop = V(run) * length; // of s along the rim
    V middle = V(level) + V(run) * part.middle();
    V share = height * length; // twice the triangle between the rim and (x, y)
    s.mass = s.mass + share * (V(0.5) * g.mean + V(1.0 / 3) * g.slope * middle);
    s.moment =
        s.moment + share * (V(1.0 / 3) * g.mean * middle +
                            V(0.25) * g.slope * (middle * middle + V(1.0 / 12) * drop * drop));
    return Rim<V>{V(level) + V(run) * part.high, length};
  };
  V per_a = V(1) / a, per_b = V(1) / b, half = V(0.5);
  s.east = rim(lift + half * a, b, per_b, in.x / 2, in.y, half - s.x);
  s.west = rim(lift - half * a, b, per_b, -in.x / 2, in.y, half + s.x);
  s.north = rim(lift + half * b, a, per_a, in.y / 2, in.x, half - s.y);
  s.south = rim(lift - half * b, a, per_a, -in.y / 2, in.x, half + s.y);
  return s;
}

// A row plane that meets a face at depth s = at.
template <class V> struct Crossing {
  V at, steepness;
  V mirrored; // 1 if the overhang lies at smaller depths, else 0
};

// `above` is the side of the face on which the linear terms took the plane to be.
template <class V, class Mask> AVP_INLINE Crossing<V> crossing_of(V gap, V slope, Mask above) {
  V at = quotient(-gap, nonzero(slope));
  return {onto_side(at), select(abs(at) < V(0.5), abs(slope), V(0)),
          select(select(above, slope, -slope) > V(0), V(1), V(0))};
}

// The mass, over a sector, between the plane and the face on the far side of their crossing.
// This is the cubic term of Simbrunner et al., one degree higher when the density slopes.
template <class V, class S, class T>
AVP_INLINE V overhang(const Sector<S> &s, const Incline<T> &in, const Density<S> &g,
                      const Crossing<V> &cross) {
  V linear = V(1.0 / 3) * (V(g.mean) + V(g.slope) * cross.at), quadratic = V(0.25) * V(g.slope);
  V spread = V(1.0 / 12) * quadratic;
  auto rim = [&](const Rim<S> &r, T run, T per_run) {
    V beyond = V(r.deepest) - cross.at;
    V length = min(share_of_side(beyond * V(per_run)), V(r.length));
    V middle = beyond - V(run / 2) * length;
    return length *
           (middle * (linear + quadratic * middle) + spread * V(run * run) * (length * length));
  };
  V x = V(s.x) + V(s.dx) * cross.at, y = V(s.y) + V(s.dy) * cross.at, half = V(0.5);
  V deep = (half - x) * rim(s.east, in.y, in.per_y) + (half + x) * rim(s.west, in.y, in.per_y) +
           (half - y) * rim(s.north, in.x, in.per_x) + (half + y) * rim(s.south, in.x, in.per_x);
  return cross.steepness * (deep - cross.mirrored * (V(s.moment) - cross.at * V(s.mass)));
}

// One column of cells under one view.
template <class V> struct Column {
  Affine<V> u, d;
  Density<V> g;      // in s
  Interval<V> edges; // the column planes on either side of it

  template <class T> AVP_INLINE Sector<V> beyond(V edge, const Incline<T> &in) const {
    return sector_beyond(edge_plane(u, d, edge), edge <= edges.low, in, g);
  }
};

template <class V, class T>
AVP_INLINE Column<V> column_at(const Frame<T> &frame, const Incline<T> &in, int power, V i, V j) {
  Square<V> square = square_at(frame, power, i, j);
  return {square.u, square.d, {square.g.mean, square.g.slope * V(in.depth)}, square.edges};
}

// The mass of a prism's cell below a row plane, but for the overhangs at the cell's two faces.
template <class V> struct Level {
  V height, tilt;

  AVP_INLINE Level(V gap, V slope)
      : height(clamp(gap, V(0), V(1))), tilt(select((gap >= V(0)) & (gap < V(1)), slope, V(0))) {}
  AVP_INLINE V below(V mass, V moment) const { return mass * height + moment * tilt; }
};

template <class V> AVP_INLINE auto crosses(V gap, V slope) { return V(2) * abs(gap) < abs(slope); }

// The heights of the row planes over a column's centre, from the bottom of the frame's cell.
template <class T> struct Ladder {
  T base, step;

  AVP_INLINE T height(T plane) const { return base + plane * step; }

  // The rows that reach cells somewhere between these heights, and the other way round.
  AVP_INLINE Range rows_over(const Incline<T> &in, T bottom, T top, Range rows) const {
    T front = 1 / (step - in.per_row / 2), back = 1 / (step + in.per_row / 2);
    T lean = in.slope / 2, low = bottom - base, high = top - base;
    return covering(min((low + lean) * front, (low - lean) * back),
                    max((high + lean) * front, (high - lean) * back), rows);
  }
  AVP_INLINE Range cells_under(const Incline<T> &in, Range rows, Range cells) const {
    T low = T(rows.begin), high = T(rows.end);
    return covering(height(low) - abs(in.slope_of(low)) / 2,
                    height(high) + abs(in.slope_of(high)) / 2, cells);
  }
};

// The ladders over all columns of a frame.
template <class T> struct Ladders {
  Affine<T> base, step;

  AVP_INLINE explicit Ladders(const Frame<T> &frame) {
    T per_rise = 1 / frame.v.z;
    base = {-frame.v.x * per_rise, -frame.v.y * per_rise, 0, T(0.5) - frame.v.c * per_rise};
    step = {frame.d.x * per_rise, frame.d.y * per_rise, 0, frame.d.c * per_rise};
  }
  template <class V> AVP_INLINE Ladder<V> over(V i, V j) const {
    return {about_column(base, i, j).c, about_column(step, i, j).c};
  }
};

// Either direction resamples a source line at the boundaries of a target line, the marks. Forward
// the source is a column of cells and the marks are row planes; backward the source is a column of
// pixels and the marks are cell faces. This is how the row planes slope at the marks.
template <class T> struct Slant {
  T slope, slope_step; // at mark 0, and from one mark to the next
  T stray;             // how far a mark strays over the square, per unit of slope
  T rise, per_row;     // from one row plane to the next: in height, and in slope

  template <class V> AVP_INLINE V slope_at(V mark) const { return V(slope) + mark * V(slope_step); }
  AVP_INLINE T steepest(int marks) const { return max(abs(slope), abs(slope_at(T(marks)))); }

  // A prism's weight is per_length for each unit of the source between two marks, plus the change
  // in per_slope * slope from one to the other, plus the change in their overhangs.
  template <bool Backward> AVP_INLINE T per_length(T mass, T moment) const {
    return Backward ? rise * mass + per_row * moment : mass;
  }
  template <bool Backward> AVP_INLINE static T per_slope(T moment) {
    return Backward ? -moment : moment;
  }

  // Of a mark with this slope, that lies `past` a boundary of the source.
  template <bool Backward, class V> AVP_INLINE Crossing<V> crossing(V slope, V past) const {
    return Backward ? crossing_of(-past * V(rise), slope - past * V(per_row), past < V(0))
                    : crossing_of(past, slope, past >= V(0));
  }
};

template <class T, class Exact = double> struct Marking {
  Exact start, step; // on the source
  Slant<T> slant;
};

// The marks from boundary `first` of the target on.
template <bool Backward, class T, class Exact, class S>
AVP_INLINE Marking<T, Exact> marking(const Ladder<Exact> &ladder, const Incline<S> &in, int first) {
  T rise = narrowed<T>(ladder.step), per_row = T(in.per_row);
  if (!Backward)
    return {ladder.height(first),
            ladder.step,
            {T(in.slope_of(S(first))), per_row, T(0.5), rise, per_row}};
  Exact step = reciprocal(ladder.step);
  Exact start = (first - ladder.base) * step;
  // A face meets a plane `past` rows away if past * rise < |slope - past * per_row| / 2.
  T stray = 1 / (2 * rise - abs(per_row));
  return {start,
          step,
          {T(in.slope_of(narrowed<S>(start))), per_row * narrowed<T>(step), stray, rise, per_row}};
}

} // namespace avp::AVP_TARGET
