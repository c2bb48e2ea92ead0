// Two dimensions: the part of a square beyond a line. A weight is the difference of two such parts.
#pragma once
#include "frame.h"

namespace avp::AVP_TARGET {

// Slopes along a square's sides, once it is turned and mirrored so that a line's are
// major >= minor >= 0.
template <class V> struct Turned {
  V major, minor;
};

// The slopes of f in the orientation that suits `line`.
template <class V> AVP_INLINE Turned<V> turned_like(const Affine<V> &f, const Affine<V> &line) {
  V x = times_sign(f.x, line.x), y = times_sign(f.y, line.y);
  auto x_major = abs(line.x) > abs(line.y);
  return {select(x_major, x, y), select(x_major, y, x)};
}

// The integral of the density over the part of the unit square where a line is positive, given the
// line's value at the centre. The smaller part is a triangle or a trapezoid at one corner.
template <bool Sloped, class V>
AVP_INLINE V beyond_line(V value, Turned<V> line, Turned<V> d, Density<V> g) {
  V minor = max(line.minor, tiny<V>());
  V per_major = V(1) / line.major;
  // How far the line's value changes from that corner.
  V cut = max(V(0.5) * (line.major + line.minor) - abs(value), V(0));
  V length = min(Sloped ? quotient(cut, minor) : cut * (V(1) / minor), V(1));
  // The trapezoid's parallel sides, which are `length` apart.
  V wide = cut * per_major;
  V narrow = max(cut - minor, V(0)) * per_major;
  V sum = wide + narrow;
  V cap = V(0.5) * length * sum;
  V area = select(value < V(0), cap, V(1) - cap);
  if (!Sloped)
    return area;
  // The first moment of depth about the square's centre, over the length.
  V moment = V(0.25) * (d.major + d.minor) * sum -
             V(1.0 / 6) * d.major * (sum * wide + narrow * narrow) -
             V(1.0 / 6) * d.minor * (length * (sum + narrow));
  return g.mean * area + g.slope * length * moment;
}

// One square under one view.
template <class V> struct Square {
  Affine<V> u, d;
  Density<V> g;
  Interval<V> edges; // the pixel edges on either side of it

  AVP_INLINE V beyond(V edge) const {
    Affine<V> line = edge_plane(u, d, edge);
    return beyond_line<true>(line.c, turned_like(line, line), turned_like(d, line), g);
  }
};

template <class V, class T>
AVP_INLINE Square<V> square_at(const Frame<T> &frame, int power, V i, V j) {
  Affine<V> u = about_column(frame.u, i, j), d = about_column(frame.d, i, j);
  d.c = max(d.c, V(frame.near_depth));
  Depth<V> depth(d);
  return {u, d, density(power, depth), edges_around<2>(u, d, depth)};
}

// Calls visit(column, row, weight, lanes) for the pixels under the cells (i, j) of `live` lanes.
// All indices are relative to the frame.
template <class T, class V, class Mask, class Visit>
AVP_INLINE void for_each_flat_weight(const Problem &p, const Frame<T> &frame, V i, V j, Mask live,
                                     Visit &&visit) {
  Square<V> square = square_at(frame, int(p.power), i, j);
  V first = max(square.edges.low, V(T(-frame.column)));
  V count = min(square.edges.high, V(T(p.columns - frame.column))) - first;
  count = select(live & frame.is_far(square.d.c, i, j, V(0)), count, V(0));
  V before = square.g.mean;
  if (any(first > square.edges.low))
    before = square.beyond(first);
  for (T tap = 0, taps = largest(count); tap < taps; ++tap) {
    V column = first + V(tap), after = V(0);
    if (any(column + V(1) < square.edges.high))
      after = square.beyond(column + V(1));
    visit(column, V(T(-frame.row)), max(before - after, V(0)), V(tap) < count);
    before = after;
  }
}

} // namespace avp::AVP_TARGET
