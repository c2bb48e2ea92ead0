// The part of a unit cube beyond one plane, or two. Coordinates are about the cube's centre.
#pragma once
#include "frame.h"

namespace avp::AVP_TARGET {

// The density mean + x * X + y * Y + z * Z.
template <class V> AVP_INLINE Affine<V> density_in_space(Density<V> g, const Affine<V> &d) {
  return {g.slope * d.x, g.slope * d.y, g.slope * d.z, g.mean};
}

// The integral of g where f is positive. The smaller part is a tetrahedron at one corner, less
// those that stick out at its neighbours. They are taken in pairs along the axis of least slope,
// so that no slope divides a difference.
template <class V> AVP_INLINE V beyond_plane(const Affine<V> &f, const Affine<V> &g) {
  // The slopes are sorted so that p >= q >= r, and gp, gq and gr are g's along the same axes.
  V p = abs(f.x), q = abs(f.y), r = abs(f.z);
  V gp = times_sign(g.x, f.x), gq = times_sign(g.y, f.y), gr = times_sign(g.z, f.z);
  auto order = [](V &a, V &b, V &ga, V &gb) AVP_LAMBDA {
    V high = max(a, b), with_high = select(a > b, ga, gb);
    gb = select(a > b, gb, ga);
    ga = with_high;
    b = min(a, b);
    a = high;
  };
  order(p, q, gp, gq);
  order(q, r, gq, gr);
  order(p, q, gp, gq);
  q = max(q, tiny<V>());
  r = max(r, tiny<V>());
  V per_p = V(1) / p, per_q = V(1) / q, per_r = V(1) / r;
  // How far f changes from the corner to the plane, and how much of that is a tetrahedron.
  V cut = max(V(0.5) * (p + q + r) - abs(f.c), V(0));
  V corner = min(cut, q + r);
  // The cap lies where f is greatest, or least; from that corner, g changes by these.
  V sign = -f.c, at_corner = g.c + times_sign(V(0.5) * (gp + gq + gr), sign);
  gp = times_sign(gp, f.c);
  gq = times_sign(gq, f.c);
  gr = times_sign(gr, f.c);
  V across = V(0.25) * (gp * per_p + gq * per_q);
  // A frustum whose triangles have legs x / p and x / q at its base. Scaled by 6 p q.
  auto frustum = [&](V x, V base) AVP_LAMBDA {
    V top = max(x - r, V(0));
    V height = min(x * per_r, V(1));
    V sum = x + top, top2 = top * top;
    V volume = x * sum + top2;
    V side = sum * (x * x + top2);  // the moments along p and q,
    V up = sum * sum + top2 + top2; // and along r
    return height * (base * volume + across * side + V(0.25) * gr * height * up);
  };
  V tips = frustum(corner, at_corner) - frustum(max(corner - q, V(0)), at_corner + gq) -
           frustum(max(cut - p, V(0)), at_corner + gp);
  // Past the corner, the plane cuts all four long edges and adds a sheared slab.
  V slab = (cut - corner) * per_p;
  V cap = V(1.0 / 6) * per_p * per_q * tips +
          slab * (at_corner + V(0.5) * (gq + gr + gp * cut * per_p));
  return select(f.c < V(0), cap, g.c - cap);
}

// The same for a plane that cuts just the four edges along z, as most row planes do.
template <class V> AVP_INLINE auto cuts_only_uprights(const Affine<V> &f) {
  return V(2) * abs(f.c) + abs(f.x) + abs(f.y) < abs(f.z);
}
template <class V> AVP_INLINE V beyond_level_plane(const Affine<V> &f, const Affine<V> &g) {
  // With z mirrored so that f rises along it, the plane has height -(c + x * X + y * Y).
  V per_rise = V(1) / abs(f.z), c = f.c * per_rise, x = f.x * per_rise, y = f.y * per_rise;
  V mean_square = c * c + V(1.0 / 12) * (x * x + y * y);
  return g.c * (V(0.5) + c) + V(1.0 / 12) * (g.x * x + g.y * y) +
         times_sign(g.z, f.z) * (V(0.125) - V(0.5) * mean_square);
}

// The line in which two planes meet: the ray through a pixel's corner.
template <class V> struct CornerRay {
  V x, y, z;    // its direction
  V mx, my, mz; // its moment about the centre

  AVP_INLINE CornerRay(const Affine<V> &a, const Affine<V> &b)
      : x(a.y * b.z - a.z * b.y), y(a.z * b.x - a.x * b.z), z(a.x * b.y - a.y * b.x),
        mx(a.x * b.c - b.x * a.c), my(a.y * b.c - b.y * a.c), mz(a.z * b.c - b.z * a.c) {}

  // Whether it meets all faces steeply enough for beyond_corner_by_edges, whose rounding grows as
  // the inverse of that angle. A cell that is shared among many pixels needs more digits; their
  // number is about the direction's length over the squared depth. At the least angle, 0.003 plus
  // 0.001 for each pixel, float32's 6e-8 grows to 6e-5 of a pixel's weight: a third of the
  // tolerance.
  AVP_INLINE auto is_oblique(V depth) const {
    V least = min(abs(x), min(abs(y), abs(z))), most = max(abs(x), max(abs(y), abs(z)));
    V square = depth * depth;
    return least * square > most * (V(0.003) * square + V(0.001) * most);
  }
};

// The integral of g where a and b are both positive, as twelve signed tetrahedra: each joins the
// part of an edge within that wedge to the points where the ray meets the edge's two faces.
// `Level` promises that b cuts only the uprights and rises with z. The bottom edges then lie
// outside the wedge, and the top ones are cut by a alone.
template <bool Level = false, class V>
AVP_INLINE V beyond_corner_by_edges(const Affine<V> &a, const Affine<V> &b, const CornerRay<V> &ray,
                                    const Affine<V> &g) {
  struct Axis {
    V a, b, ray, moment, g, per_ray, faces[2];
  };
  V along = g.x * ray.x + g.y * ray.y + g.z * ray.z, half = V(0.5);
  auto axis = [&](V a, V b, V direction, V moment, V slope, V offset) AVP_LAMBDA {
    // Each face's share of a tetrahedron's mean density.
    V per_ray = V(1) / direction, middle = half * g.c + V(0.25) * offset * per_ray;
    V side = V(0.125) * along * per_ray + V(0.25) * slope;
    return Axis{a, b, direction, moment, slope, per_ray, {middle - side, middle + side}};
  };
  Axis x = axis(a.x, b.x, ray.x, ray.mx, g.x, g.y * ray.mz - g.z * ray.my);
  Axis y = axis(a.y, b.y, ray.y, ray.my, g.y, g.z * ray.mx - g.x * ray.mz);
  Axis z = axis(a.z, b.z, ray.z, ray.mz, g.z, g.x * ray.my - g.y * ray.mx);
  // The four edges along k, which is mirrored so that a rises along it.
  // Bit `top` of an edge's number, if any, says that it is a top one.
  auto edges = [&](const Axis &i, const Axis &j, const Axis &k, int top) AVP_LAMBDA {
    V per_a = V(-1) / max(abs(k.a), tiny<V>()), rate = times_sign(nonzero(k.b), k.a);
    V per_b = V(-1) / rate, slope = V(0.25) * times_sign(k.g, k.a), sum = V(0);
    V as_low = min(copysign(huge<V>(), rate), V(0)), as_high = as_low + huge<V>();
    AVP_UNROLL
    for (int corner = 0; corner < 4; ++corner) {
      if (Level && top && !(corner & top))
        continue;
      V s = corner & 1 ? half : -half, t = corner & 2 ? half : -half;
      V at_a = (a.c + s * i.a) + t * j.a, at_b = (b.c + s * i.b) + t * j.b;
      V low = max(at_a * per_a, -half), high = half;
      if (!(Level && top)) {
        low = max(low, at_b * per_b + as_low);
        high = min(at_b * per_b + as_high, half);
      }
      V moment = (k.moment + s * j.ray) - t * i.ray;
      V mean = i.faces[corner & 1] + j.faces[corner >> 1] + slope * (low + high);
      V term = moment * moment * max(high - low, V(0));
      sum = corner == 1 || corner == 2 ? sum + term * mean : sum - term * mean;
    }
    return sum * (i.per_ray * j.per_ray);
  };
  return V(1.0 / 6) * (edges(x, y, z, 0) + edges(y, z, x, 2) + edges(z, x, y, 1));
}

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

// The integral of c + s * S + t * T over the part of a face where a and b are positive, by Green's
// theorem with the primitive in S. `turn` is a.s * b.t - a.t * b.s.
template <class V>
AVP_INLINE V face_integral(V c, V s, V t, const Trace<V> &a, const Trace<V> &b,
                           const Rate<V> &turn) {
  V meet = onto_side(turn.root(b.c * a.s.value - a.c * b.s.value)), half_s = V(0.5) * s;
  auto along = [&](const Trace<V> &line, V side) AVP_LAMBDA {
    Interval<V> part = line.extent().where_positive(meet, times_sign(side, line.s.value));
    V from = onto_side(line.s.root(line.c + line.t.value * part.low));
    V to = onto_side(line.s.root(line.c + line.t.value * part.high));
    V length = part.length(), width = V(0.5) * (from + to) + V(0.5), rise = to - from;
    V mean = width * (c - half_s + t * part.middle() + half_s * width) +
             V(1.0 / 12) * rise * (t * length + half_s * rise);
    return times_sign(length * mean, line.s.inverse);
  };
  Interval<V> right = unit_side<V>()
                          .where_positive(a.at_right(), a.t.value)
                          .where_positive(b.at_right(), b.t.value);
  return right.length() * (c + t * right.middle()) + along(a, turn.value) + along(b, turn.inverse);
}

// The same for a ray at any angle, at twice the cost: the divergence theorem about the ray's
// point closest to the centre leaves only the cube's faces.
template <class V>
AVP_INLINE V beyond_corner_by_faces(const Affine<V> &a, const Affine<V> &b, const CornerRay<V> &ray,
                                    const Affine<V> &g) {
  struct Axis {
    Rate<V> a, b;
    V g, apex;
  };
  V scale = V(1) / (ray.x * ray.x + ray.y * ray.y + ray.z * ray.z), quarter = V(0.25),
    half = V(0.5);
  Axis x{Rate<V>(a.x), Rate<V>(b.x), quarter * g.x, scale * (ray.my * ray.z - ray.mz * ray.y)};
  Axis y{Rate<V>(a.y), Rate<V>(b.y), quarter * g.y, scale * (ray.mz * ray.x - ray.mx * ray.z)};
  Axis z{Rate<V>(a.z), Rate<V>(b.z), quarter * g.z, scale * (ray.mx * ray.y - ray.my * ray.x)};
  V base = V(1.0 / 3) * (g.c + x.g * x.apex + y.g * y.apex + z.g * z.apex);
  auto faces = [&](const Axis &normal, const Axis &s, const Axis &t, V turning) AVP_LAMBDA {
    Rate<V> turn(turning);
    auto face = [&](V side) AVP_LAMBDA {
      return face_integral(base + side * normal.g, s.g, t.g,
                           Trace<V>{a.c + side * normal.a.value, s.a, t.a},
                           Trace<V>{b.c + side * normal.b.value, s.b, t.b}, turn);
    };
    return (half - normal.apex) * face(half) + (half + normal.apex) * face(-half);
  };
  auto pick = [](int n, auto a, auto b, auto c) AVP_LAMBDA { return n == 0 ? a : n == 1 ? b : c; };
  // In this order, the three pairs of faces have most in common.
  V sum = V(0);
  AVP_UNROLL_ON_CPU
  for (int axis = 0; axis < 3; ++axis)
    sum = sum + faces(pick(axis, x, y, z), pick(axis, z, z, x), pick(axis, y, x, y),
                      pick(axis, -ray.x, ray.y, ray.z));
  return sum;
}

} // namespace avp::AVP_TARGET
