// Two dimensions: the part of a square beyond a line. A weight is the difference of two such parts.
#pragma once
#include "frame.h"

namespace avp::AVP_TARGET {

// The integral of the density over the part of the unit square where `line` is positive.
// The smaller part is a triangle or a trapezoid at one corner.
template <bool Sloped, class V>
AVP_INLINE V beyond_line(const Affine<V> &line, const Affine<V> &d, const Density<V> &g) {
  V px = abs(line.x), py = abs(line.y);
  V major = max(px, py), minor = max(min(px, py), tiny<V>());
  V cut = max(V(0.5) * (px + py) - abs(line.c), V(0));
  V per_major = V(1) / major;
  V length = min(Sloped ? cut / minor : cut * (V(1) / minor), V(1));
  V wide = cut * per_major, narrow = max(cut - minor, V(0)) * per_major;
  V sum = wide + narrow, half_length = V(0.5) * length;
  V cap = half_length * sum;
  V area = select(line.c < V(0), cap, V(1) - cap);
  if (!Sloped)
    return area;
  // First moments about the square's centre, over half the length.
  V across = V(0.5) * sum - V(1.0 / 3) * (sum * wide + narrow * narrow);
  V along = V(0.5) * sum - V(1.0 / 3) * length * (sum + narrow);
  auto x_major = px > py;
  V moment = times_sign(d.x, line.x) * select(x_major, across, along) +
             times_sign(d.y, line.y) * select(x_major, along, across);
  return g.mean * area + g.slope * half_length * moment;
}

// One square under one view.
template <class V> struct Square {
  Affine<V> u, d;
  Density<V> g;

  AVP_INLINE V beyond(V edge) const { return beyond_line<true>(edge_plane(u, d, edge), d, g); }
};

template <class V, class T>
AVP_INLINE Square<V> square_at(const Frame<T> &frame, int power, V i, V j) {
  Affine<V> d = about_cell(frame.d, i, j, V(0));
  d.c = max(d.c, V(frame.near_depth));
  return {about_cell(frame.u, i, j, V(0)), d, density(power, V(1) / d.c, half_spread(d))};
}

// Calls visit(column, row, weight, lanes) for the pixels under the cells (i, j) of `live` lanes.
// All indices are relative to the frame.
template <class T, class V, class Mask, class Visit>
AVP_INLINE void for_each_flat_weight(const Problem &p, const Frame<T> &frame, V i, V j, Mask live,
                                     Visit &&visit) {
  Square<V> square = square_at(frame, int(p.power), i, j);
  Interval<V> edges = edges_around(square.u, square.d);
  V first = max(edges.low, V(T(-frame.column)));
  V count = min(edges.high, V(T(p.columns - frame.column))) - first;
  count = select(live & frame.is_far(square.d.c, i, j, V(0)), count, V(0));
  V before = square.g.mean;
  if (any(first > edges.low))
    before = square.beyond(first);
  for (T tap = 0, taps = largest(count); tap < taps; ++tap) {
    V column = first + V(tap), after = square.beyond(column + V(1));
    visit(column, V(T(-frame.row)), max(before - after, V(0)), V(tap) < count);
    before = after;
  }
}

} // namespace avp::AVP_TARGET
