// Where boxes of cells fall on the detector. This is set-up work, done in double precision.
#pragma once
#include "lanes.h"
#include "records.h"

namespace avp::AVP_TARGET {

template <class V> AVP_INLINE V value_at(const Affine<V> &f, V x, V y, V z) {
  return f.c + f.z * z + f.y * y + f.x * x;
}

// The plane through the source and a pixel edge. It is positive on the side of higher indices.
template <class V> AVP_INLINE Affine<V> edge_plane(const Affine<V> &f, const Affine<V> &d, V edge) {
  return {f.x - edge * d.x, f.y - edge * d.y, f.z - edge * d.z, f.c - edge * d.c};
}

// How far f strays, within a cell, from its value at the centre.
template <class V> AVP_INLINE V half_spread(const Affine<V> &f) {
  return V(0.5) * (abs(f.x) + abs(f.y) + abs(f.z));
}

struct Box {
  Range x, y, z;

  AVP_INLINE bool empty() const { return x.empty() || y.empty() || z.empty(); }
  AVP_INLINE Box within(const Box &b) const {
    return {x.within(b.x), y.within(b.y), z.within(b.z)};
  }
  AVP_INLINE double at_corner(const Affine<double> &f, int corner) const {
    return value_at<double>(f, corner & 1 ? x.end : x.begin, corner & 2 ? y.end : y.begin,
                            corner & 4 ? z.end : z.begin);
  }
  AVP_INLINE Interval<double> values(const Affine<double> &f) const {
    double centre =
        value_at(f, x.begin + 0.5 * x.size(), y.begin + 0.5 * y.size(), z.begin + 0.5 * z.size());
    double spread = 0.5 * (abs(f.x) * x.size() + abs(f.y) * y.size() + abs(f.z) * z.size());
    return {centre - spread, centre + spread};
  }
};

AVP_INLINE Box whole_volume(const Problem &p) {
  return {{0, int(p.cells[0])}, {0, int(p.cells[1])}, {0, int(p.cells[2])}};
}
AVP_INLINE Box single_cell(int x, int y, int z) { return {{x, x + 1}, {y, y + 1}, {z, z + 1}}; }
AVP_INLINE Range all_columns(const Problem &p) { return {0, int(p.columns)}; }
AVP_INLINE Range all_rows(const Problem &p) { return {0, int(p.rows)}; }

AVP_INLINE Box near_box(const View &view) {
  const auto &b = view.near_box;
  return {{int(b[0][0]), int(b[0][1])}, {int(b[1][0]), int(b[1][1])}, {int(b[2][0]), int(b[2][1])}};
}

AVP_INLINE Long cell_offset(const Problem &p, int x, int y, int z) {
  return p.first_cell + x * p.cell_stride[0] + y * p.cell_stride[1] + z * p.cell_stride[2];
}
AVP_INLINE Long pixel_offset(const Problem &p, const View &view, int row, int column) {
  return view.index * p.view_stride + row * p.row_stride + column * p.column_stride;
}

// False if the box is wholly to one side of these columns (f = u) or rows (f = v).
AVP_INLINE bool may_reach(const Affine<double> &f, const Affine<double> &d, Range pixels,
                          const Box &box) {
  return box.values(edge_plane<double>(f, d, pixels.begin)).high > 0 &&
         box.values(edge_plane<double>(f, d, pixels.end)).low < 0;
}

AVP_INLINE bool in_sight(const Problem &p, const View &view, Range columns, const Box &box) {
  return may_reach(view.u, view.d, columns, box) && may_reach(view.v, view.d, all_rows(p), box);
}

// The detector coordinates that the box spans: unbounded if it comes level with the source.
AVP_INLINE Interval<double> shadow(const Affine<double> &f, const Affine<double> &d,
                                   const Box &box) {
  if (box.values(d).low <= 0)
    return {-huge<double>(), huge<double>()};
  Interval<double> span{huge<double>(), -huge<double>()};
  int corners = f.z == 0 && d.z == 0 ? 4 : 8;
  for (int corner = 0; corner < corners; ++corner) {
    double at = box.at_corner(f, corner) / box.at_corner(d, corner);
    span = {min(span.low, at), max(span.high, at)};
  }
  return span;
}

AVP_INLINE Range columns_reached(const View &view, const Box &box, Range columns) {
  Interval<double> span = shadow(view.u, view.d, box);
  return covering(span.low, span.high, columns);
}

// Exactly the rows of one detector column whose beams meet the box.
AVP_INLINE Range rows_reached(const Problem &p, const View &view, const Box &box, int column) {
  if (!may_reach(view.u, view.d, {column, column + 1}, box))
    return {0, 0};
  Affine<double> left = edge_plane<double>(view.u, view.d, column);
  Interval<double> span{huge<double>(), -huge<double>()};
  auto include = [&](double v, double d) {
    double row = v / max(d, 1e-200);
    span = {min(span.low, row), max(span.high, row)};
  };
  // The extremes lie on the box's edges...
  for (int axis = 0; axis < 3; ++axis)
    for (int from = 0; from < 8; ++from) {
      int to = from | 1 << axis;
      if (to == from)
        continue;
      double a = box.at_corner(left, from), da = box.at_corner(left, to) - a;
      double d = box.at_corner(view.d, from), dd = box.at_corner(view.d, to) - d;
      if (max(a, a + da) < 0 || max(d - a, d - a + dd - da) < 0)
        continue;
      Interval<double> part{0, 1};
      if (da != 0)
        part = part.where_positive(-a / da, da);
      if (dd != da)
        part = part.where_positive((a - d) / (dd - da), dd - da);
      if (part.low > part.high)
        continue;
      double v = box.at_corner(view.v, from), dv = box.at_corner(view.v, to) - v;
      include(v + part.low * dv, d + part.low * dd);
      include(v + part.high * dv, d + part.high * dd);
    }
  // ...or on the line through the source that all column planes share.
  if (box.values(view.d).low <= 0) {
    const double *way = view.direction[2];
    Interval<double> part{-huge<double>(), huge<double>()};
    auto clip = [&](Range side, double from, double step) {
      step = nonzero(step);
      part = part.where_positive((side.begin - from) / step, step)
                 .where_positive((side.end - from) / step, -step);
    };
    clip(box.x, view.source[0], way[0]);
    clip(box.y, view.source[1], way[1]);
    clip(box.z, view.source[2], way[2]);
    if (part.low <= part.high) {
      include(part.low, 0);
      include(part.high, 0);
    }
  }
  return covering(span.low, span.high, all_rows(p));
}

// The factor that all weights of a pixel share, for the rows of one column.
template <class T> struct PixelGain {
  T gain, least, closest, rate; // the squared length is least + rate * (row - closest)^2

  AVP_INLINE PixelGain(const Problem &p, const View &view, int column)
      : gain(T(view.gain)), least(1), closest(0), rate(0) {
    if (!p.lengths)
      return;
    double aa = 0, ab = 0, bb = 0;
    for (int axis = 0; axis < 3; ++axis) {
      double b = view.direction[2][axis] * p.edge[axis];
      double a =
          (view.direction[0][axis] + (column + 0.5) * view.direction[1][axis]) * p.edge[axis] +
          0.5 * b;
      aa += a * a;
      ab += a * b;
      bb += b * b;
    }
    double at = bb > 0 ? -ab / bb : 0;
    least = T(aa + at * ab);
    closest = T(at);
    rate = T(bb);
  }
  template <class V> AVP_INLINE V operator()(V row) const {
    V offset = row - V(closest);
    return V(gain) * sqrt(V(least) + V(rate) * offset * offset);
  }
};

} // namespace avp::AVP_TARGET
