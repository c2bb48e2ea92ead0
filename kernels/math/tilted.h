// Any detector. A pixel's weight is the mixed difference of the cell's mass beyond its four
// corners.
#pragma once
#include "cube.h"

namespace avp::AVP_TARGET {

// One cube under one view.
template <class V> struct Cube {
  Affine<V> u, v, d, g;
  Interval<V> across, up; // the pixel edges around its shadow
};

template <class V, class T>
AVP_INLINE Cube<V> cube_at(const Frame<T> &frame, int power, V i, V j, V k) {
  Affine<V> u = about_cell(frame.u, i, j, k), v = about_cell(frame.v, i, j, k);
  Affine<V> d = about_cell(frame.d, i, j, k);
  d.c = max(d.c, V(frame.near_depth));
  Depth<V> depth(d);
  return {u,
          v,
          d,
          density_in_space(density(power, depth), d),
          edges_around<3>(u, d, depth),
          edges_around<3>(v, d, depth)};
}

// The part of a cube that has this edge, and its centre at (x, y, z).
template <class V> AVP_INLINE Cube<V> part_of(const Cube<V> &cube, V size, V x, V y, V z) {
  auto shrunk = [&](const Affine<V> &f, V scale) {
    V step = scale * size;
    return Affine<V>{step * f.x, step * f.y, step * f.z, scale * value_at(f, x, y, z)};
  };
  Affine<V> u = shrunk(cube.u, V(1)), v = shrunk(cube.v, V(1)), d = shrunk(cube.d, V(1));
  Depth<V> depth(d);
  return {u,
          v,
          d,
          shrunk(cube.g, size * size * size),
          edges_around<3>(u, d, depth),
          edges_around<3>(v, d, depth)};
}

// Calls visit(column, row, weight, lanes) for the pixels under the cubes of `live` lanes. Columns
// and rows are relative to the frame.
template <class T, class V, class Mask, class Visit>
AVP_INLINE void for_each_cube_weight(const Problem &p, const Frame<T> &frame, const Cube<V> &cube,
                                     Mask live, Visit &&visit) {
  const Interval<V> &across = cube.across, &up = cube.up;
  V column0 = max(across.low, V(T(-frame.column))), row0 = max(up.low, V(T(-frame.row)));
  V columns = min(across.high, V(T(p.columns - frame.column))) - column0;
  V rows = min(up.high, V(T(p.rows - frame.row))) - row0;
  live = live & (columns > V(0)) & (rows > V(0));
  int most_columns = int(largest(select(live, columns, V(0))));
  int most_rows = int(largest(select(live, rows, V(0))));

  auto corner = [&](V column, V row, Mask wanted) AVP_LAMBDA {
    wanted = wanted & (column < across.high) & (row < up.high);
    Mask cuts_across = wanted & (column > across.low), cuts_up = wanted & (row > up.low);
    V mass = select(wanted, cube.g.c, V(0));
    if (!any(cuts_across | cuts_up))
      return mass;
    Affine<V> a = edge_plane(cube.u, cube.d, only_now(column)), b = edge_plane(cube.v, cube.d, row);
    Mask both = cuts_across & cuts_up, one = cuts_across ^ cuts_up;
    if (any(both)) {
      CornerRay<V> ray(a, b);
      Mask oblique = both & ray.is_oblique(cube.d.c), grazing = both ^ oblique;
      if (any(oblique))
        mass = select(oblique, beyond_corner_by_edges(a, b, ray, cube.g), mass);
      if (any(grazing))
        mass = select(grazing, beyond_corner_by_faces(a, b, ray, cube.g), mass);
    }
    if (any(one)) {
      Affine<V> f{select(cuts_up, b.x, a.x), select(cuts_up, b.y, a.y), select(cuts_up, b.z, a.z),
                  select(cuts_up, b.c, a.c)};
      mass = select(one, beyond_plane(f, cube.g), mass);
    }
    return mass;
  };

  // Bands of three rows, so that the previous column's values fit in registers.
  for (int band = 0; band < most_rows; band += 3) {
    int height = min(3, most_rows - band);
    V last0 = V(0), last1 = V(0), last2 = V(0);
    for (int c = 0; c <= most_columns; ++c) {
      V tap = V(T(c)), below = V(0);
      Mask inside = live & (tap <= columns);
      for (int r = 0; r <= height; ++r) {
        V step = V(T(band + r));
        Mask lanes = inside & (step <= rows);
        V mass = corner(column0 + tap, row0 + step, lanes), strip = below - mass;
        below = mass;
        if (r == 0)
          continue;
        V last = r == 1 ? last0 : (r == 2 ? last1 : last2);
        last0 = r == 1 ? strip : last0;
        last1 = r == 2 ? strip : last1;
        last2 = r == 3 ? strip : last2;
        if (c > 0)
          visit(column0 + tap - V(1), row0 + step - V(1), max(last - strip, V(0)), lanes);
      }
    }
  }
}

// The same for the cells (i, j, k) of the frame, unless they are near.
template <class T, class V, class Mask, class Visit>
AVP_INLINE void for_each_tilted_weight(const Problem &p, const Frame<T> &frame, V i, V j, V k,
                                       Mask live, Visit &&visit) {
  Cube<V> cube = cube_at(frame, int(p.power), i, j, k);
  live = live & frame.is_far(cube.d.c, i, j, k);
  for_each_cube_weight(p, frame, cube, live, visit);
}

} // namespace avp::AVP_TARGET
