// A view seen from one cell and the pixel corner nearest to that cell's shadow. Near the cell all
// numbers are small, so float32 is as accurate in a large volume as in a small one.
#pragma once
#include "view.h"

namespace avp::AVP_TARGET {

template <class T> struct Frame {
  Affine<T> u, v, d; // of a cell's centre, by its index less (x, y, z)
  T near_depth;
  int x, y, z, column, row;
  Box near; // by the same relative index

  template <class V> AVP_INLINE auto is_far(V depth, V i, V j, V k) const {
    auto outside = [](Range side, V at) {
      return (at < V(T(side.begin))) | (at >= V(T(side.end)));
    };
    auto deep = depth > V(near_depth);
    if (near.x.empty())
      return deep;
    return decltype(deep)(deep & (outside(near.x, i) | outside(near.y, j) | outside(near.z, k)));
  }
};

// The frame about cell (x, y, z), with detector coordinates counted from (column, row).
template <class T>
AVP_INLINE Frame<T> frame_at(const View &view, int x, int y, int z, int column, int row) {
  auto local = [&](const Affine<double> &f) {
    return Affine<T>{narrowed<T>(f.x), narrowed<T>(f.y), narrowed<T>(f.z),
                     narrowed<T>(value_at(f, x + 0.5, y + 0.5, z + 0.5))};
  };
  auto from = [](Range side, int at) { return Range{side.begin - at, side.end - at}; };
  Box near = near_box(view);
  return {local(edge_plane<double>(view.u, view.d, column)),
          local(edge_plane<double>(view.v, view.d, row)),
          local(view.d),
          narrowed<T>(view.near_depth),
          x,
          y,
          z,
          column,
          row,
          {from(near.x, x), from(near.y, y), from(near.z, z)}};
}

template <class T>
AVP_INLINE Frame<T> frame_about(const Problem &p, const View &view, const Box &box) {
  int x = box.x.middle(), y = box.y.middle(), z = box.z.middle();
  double scale = 1 / max(value_at(view.d, x + 0.5, y + 0.5, z + 0.5), view.near_depth);
  auto nearest = [&](const Affine<double> &f, Long count) {
    return int(clamp(value_at(f, x + 0.5, y + 0.5, z + 0.5) * scale + 0.5, 0.0, double(count)));
  };
  return frame_at<T>(view, x, y, z, nearest(view.u, p.columns), nearest(view.v, p.rows));
}

// f in coordinates about the centre of the cell with relative index (i, j, k).
template <class V, class T> AVP_INLINE Affine<V> about_cell(const Affine<T> &f, V i, V j, V k) {
  Affine<V> g{V(f.x), V(f.y), V(f.z), V(f.c)};
  g.c = value_at(g, i, j, k);
  return g;
}

// The same for an f that does not depend on z.
template <class V, class T> AVP_INLINE Affine<V> about_column(const Affine<T> &f, V i, V j) {
  return {V(f.x), V(f.y), V(0), V(f.c) + V(f.y) * j + V(f.x) * i};
}

// Of a cell that is not near: the inverse depth of its centre, and its share of depth either way.
template <class V> struct Depth {
  V inverse, share;

  AVP_INLINE explicit Depth(const Affine<V> &d)
      : inverse(V(1) / d.c), share(half_spread(d) * inverse) {}
};

// A cell's nearest corner is magnified by 1 / (1 - share), which is at most 1 + 1.1 * share for a
// cell that is not near. This is half of that 1.1, as it widens a radius.
constexpr double kShadowBend = 0.55;

// A cell's shadow in columns (f = u) or rows (f = v): a bound that is tight to a few per cent.
template <int Axes, class V>
AVP_INLINE Interval<V> shadow_of_cell(const Affine<V> &f, const Affine<V> &d,
                                      const Depth<V> &depth) {
  V centre = f.c * depth.inverse;
  Affine<V> plane = edge_plane(f, d, centre);
  V spread = Axes == 2 ? abs(plane.x) + abs(plane.y) : abs(plane.x) + abs(plane.y) + abs(plane.z);
  V radius = spread * (depth.inverse * (V(0.5) + V(kShadowBend) * depth.share));
  return {centre - radius, centre + radius};
}

// The pixel edges on either side of it.
template <int Axes, class V>
AVP_INLINE Interval<V> edges_around(const Affine<V> &f, const Affine<V> &d, const Depth<V> &depth) {
  Interval<V> span = shadow_of_cell<Axes>(f, d, depth);
  return {floor(span.low), floor(span.high) + V(1)};
}

// The depth factor d^-power over one cell, as mean + slope * (d - d at the centre).
template <class V> struct Density {
  V mean, slope;
};

// The constant term takes up part of the curvature. That adds from 0 to share^2 to 1 / d, and a
// third of it on average. To 1 / d^2 it adds up to 3 share^2, of which 1.3 is as near the middle as
// the bound (h / d)^2 allows at the cell's centre, since share^2 <= 3/4 (h / d)^2.
template <class V> AVP_INLINE Density<V> density(int power, const Depth<V> &depth) {
  if (power == 0)
    return {V(1), V(0)};
  V square = depth.inverse * depth.inverse, bend = depth.share * depth.share;
  if (power == 1)
    return {depth.inverse * (V(1) + V(1.0 / 3) * bend), -square};
  return {square * (V(1) + V(1.3) * bend), V(-2) * square * depth.inverse};
}

} // namespace avp::AVP_TARGET
