// Any detector. The part of a cube beyond a column plane and a row plane is integrated by the
// divergence theorem about a point on both, so only the cube's faces count. Four such corner
// values give a pixel, and neighbouring pixels share them.
#pragma once
#include "frame.h"

namespace avp::AVP_TARGET {

// A plane's slope along one axis, never zero.
template <class V> struct Rate {
  V value, inverse;

  AVP_INLINE explicit Rate(V slope) : value(nonzero(slope)), inverse(V(-1) / value) {}
  AVP_INLINE V root(V constant) const { return constant * inverse; }
};

// The line c + s * S + t * T = 0 in a face with coordinates (S, T).
template <class V> struct Trace {
  V c;
  const Rate<V> &s, &t;

  // Where it meets the sides S = 1/2 and S = -1/2. Green's theorem stays exact for a line along
  // a side because that side and the line's own term end at the very same number.
  AVP_INLINE V at_right() const { return onto_side(t.root(c + V(0.5) * s.value)); }
  AVP_INLINE V at_left() const { return onto_side(t.root(c - V(0.5) * s.value)); }
  AVP_INLINE Interval<V> extent() const {
    return {min(at_left(), at_right()), max(at_left(), at_right())};
  }
};

// The integrand c + s * S + t * T over a face, by Green's theorem with its primitive in S.
template <class V> struct FaceIntegrand {
  V c, s, t;

  AVP_INLINE V right_side(Interval<V> part) const {
    return part.length() * (c + t * part.middle());
  }
  AVP_INLINE V along(const Trace<V> &line, Interval<V> part) const {
    V from = onto_side(line.s.root(line.c + line.t.value * part.low));
    V to = onto_side(line.s.root(line.c + line.t.value * part.high));
    V length = part.length(), width = V(0.5) * (from + to) + V(0.5), rise = to - from;
    V half_s = V(0.5) * s;
    V mean = width * (c - half_s + t * part.middle() + half_s * width) +
             V(1.0 / 12) * rise * (t * length + half_s * rise);
    return times_sign(length * mean, line.s.inverse);
  }

  AVP_INLINE V beyond(const Trace<V> &a) const {
    return right_side(unit_side<V>().where_positive(a.at_right(), a.t.value)) +
           along(a, a.extent());
  }
  // `turn` is a.s * b.t - a.t * b.s, the same for opposite faces.
  AVP_INLINE V beyond(const Trace<V> &a, const Trace<V> &b, const Rate<V> &turn) const {
    V meet = onto_side(turn.root(b.c * a.s.value - a.c * b.s.value));
    return right_side(unit_side<V>()
                          .where_positive(a.at_right(), a.t.value)
                          .where_positive(b.at_right(), b.t.value)) +
           along(a, a.extent().where_positive(meet, times_sign(turn.value, a.s.value))) +
           along(b, b.extent().where_positive(meet, times_sign(turn.inverse, b.s.value)));
  }
};

// One cube under one view.
template <class V> struct Cube {
  Affine<V> u, v, d;
  Density<V> g;

  // The flux through the faces of a field that is zero at `apex` and has the density as divergence.
  // face(axis, side, integrand) integrates over the face at side * axis.
  template <class Face> AVP_INLINE V flux(const V (&apex)[3], Face &&face) const {
    V quarter = V(0.25) * g.slope, gx = quarter * d.x, gy = quarter * d.y, gz = quarter * d.z;
    V base = V(1.0 / 3) * (g.mean + gx * apex[0] + gy * apex[1] + gz * apex[2]), sum = V(0);
    auto pair = [&](int axis, V normal, V s, V t) AVP_LAMBDA {
      V half = V(0.5), shift = half * normal;
      sum = sum + (half - apex[axis]) * face(axis, half, FaceIntegrand<V>{base + shift, s, t}) +
            (half + apex[axis]) * face(axis, -half, FaceIntegrand<V>{base - shift, s, t});
    };
    pair(0, gx, gz, gy);
    pair(1, gy, gz, gx);
    pair(2, gz, gx, gy);
    return sum;
  }

  struct Plane {
    V c;
    Rate<V> x, y, z;

    AVP_INLINE explicit Plane(const Affine<V> &f) : c(f.c), x(f.x), y(f.y), z(f.z) {}
    AVP_INLINE Trace<V> trace(int axis, V side) const {
      if (axis == 0)
        return {c + side * x.value, z, y};
      if (axis == 1)
        return {c + side * y.value, z, x};
      return {c + side * z.value, x, y};
    }
  };

  AVP_INLINE V beyond(const Affine<V> &f) const {
    V scale = -f.c / (f.x * f.x + f.y * f.y + f.z * f.z);
    V apex[3] = {scale * f.x, scale * f.y, scale * f.z};
    Plane a(f);
    return flux(apex, [&](int axis, V side, const FaceIntegrand<V> &face)
                          AVP_LAMBDA { return face.beyond(a.trace(axis, side)); });
  }

  AVP_INLINE V beyond(const Affine<V> &e, const Affine<V> &f) const {
    V rx = e.y * f.z - e.z * f.y, ry = e.z * f.x - e.x * f.z, rz = e.x * f.y - e.y * f.x;
    V scale = V(1) / (rx * rx + ry * ry + rz * rz);
    V wx = f.c * e.x - e.c * f.x, wy = f.c * e.y - e.c * f.y, wz = f.c * e.z - e.c * f.z;
    // The point of the corner ray that is closest to the cube's centre.
    V apex[3] = {scale * (wy * rz - wz * ry), scale * (wz * rx - wx * rz),
                 scale * (wx * ry - wy * rx)};
    Plane a(e), b(f);
    Rate<V> turn_x(-rx), turn_y(ry), turn_z(rz);
    return flux(apex, [&](int axis, V side, const FaceIntegrand<V> &face) AVP_LAMBDA {
      return face.beyond(a.trace(axis, side), b.trace(axis, side),
                         axis == 0 ? turn_x : (axis == 1 ? turn_y : turn_z));
    });
  }
};

// Calls visit(column, row, weight, lanes) for the pixels under the cells (i, j, k) of `live` lanes.
// All indices are relative to the frame.
template <class T, class V, class Mask, class Visit>
AVP_INLINE void for_each_tilted_weight(const Problem &p, const Frame<T> &frame, V i, V j, V k,
                                       Mask live, Visit &&visit) {
  Cube<V> cube{about_cell(frame.u, i, j, k), about_cell(frame.v, i, j, k),
               about_cell(frame.d, i, j, k)};
  live = live & frame.is_far(cube.d.c, i, j, k);
  cube.d.c = max(cube.d.c, V(frame.near_depth));
  cube.g = density(int(p.power), V(1) / cube.d.c, half_spread(cube.d));
  Interval<V> across = edges_around(cube.u, cube.d), up = edges_around(cube.v, cube.d);
  V column0 = max(across.low, V(T(-frame.column))), row0 = max(up.low, V(T(-frame.row)));
  V columns = min(across.high, V(T(p.columns - frame.column))) - column0;
  V rows = min(up.high, V(T(p.rows - frame.row))) - row0;
  live = live & (columns > V(0)) & (rows > V(0));
  int most_columns = int(largest(select(live, columns, V(0))));
  int most_rows = int(largest(select(live, rows, V(0))));

  auto corner = [&](V column, V row, Mask wanted) AVP_LAMBDA {
    wanted = wanted & (column < across.high) & (row < up.high);
    Mask cuts_across = wanted & (column > across.low), cuts_up = wanted & (row > up.low);
    V mass = select(wanted, cube.g.mean, V(0));
    if (!any(cuts_across | cuts_up))
      return mass;
    Affine<V> a = edge_plane(cube.u, cube.d, column), b = edge_plane(cube.v, cube.d, row);
    Mask both = cuts_across & cuts_up, one = cuts_across ^ cuts_up;
    if (any(both))
      mass = select(both, cube.beyond(a, b), mass);
    if (any(one)) {
      Affine<V> f{select(cuts_up, b.x, a.x), select(cuts_up, b.y, a.y), select(cuts_up, b.z, a.z),
                  select(cuts_up, b.c, a.c)};
      mass = select(one, cube.beyond(f), mass);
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
        last0 = r == 1 ? strip : last0, last1 = r == 2 ? strip : last1,
        last2 = r == 3 ? strip : last2;
        if (c > 0)
          visit(column0 + tap - V(1), row0 + step - V(1), max(last - strip, V(0)), lanes);
      }
    }
  }
}

} // namespace avp::AVP_TARGET
