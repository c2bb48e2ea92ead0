// Where a row plane crosses a face of a pillar, the wedge between the two belongs to the cell on
// the face's other side. Unlike those of upright views, it may slope in any direction.
#pragma once
#include "flat.h"
#include "leaning.h"

namespace avp::AVP_TARGET {

template <class V> class Overhang {
public:
  Interval<V> edges; // the column planes on either side of it

  // `above` says on which side of the face the slabs took the mark to be.
  template <class Mask>
  AVP_INLINE Overhang(const Pillar<V> &pillar, int power, const Mark<V> &mark, V face, Mask above)
      : u_(pillar.at(pillar.u, face)), d_(pillar.at(pillar.d, face)),
        half_way_(select(above, V(-0.5), V(0.5))), gap_(times_sign(mark.height - face, half_way_)),
        x_(times_sign(mark.x, half_way_)), y_(times_sign(mark.y, half_way_)) {
    const Depth<V> depth(d_);
    const Density<V> g = density(power ? 2 : 0, depth);
    const V per_slope = V(1) / (x_ * x_ + y_ * y_);
    // Of the density's slope, only the part along the overhang's own counts.
    const V growth = g.slope * (d_.x * x_ + d_.y * y_) * per_slope;
    edges = edges_around<3>(u_, d_, depth);
    to_crossing_ = -gap_ * per_slope;
    linear_ = V(1.0 / 6) * (g.mean - growth * gap_);
    quadratic_ = V(1.0 / 12) * growth;
    whole_ = over_cap(x_, y_, V(1), V(1), V(1));
  }

  AVP_INLINE V whole() const { return whole_; }

  AVP_INLINE V beyond(V edge) const {
    Affine<V> plane = edge_plane(u_, d_, edge);
    // It slides within the overhang, and is cut halfway through.
    const V slide = half_way_ * plane.z;
    plane = {plane.x + slide * x_, plane.y + slide * y_, V(0), plane.c + slide * gap_};
    const Turned<V> line = turned_like(plane, plane);
    const V side = -plane.c;
    const Turned<V> slope =
        turned_like(Affine<V>{times_sign(x_, side), times_sign(y_, side), V(0), V(0)}, plane);
    const V per_major = V(1) / line.major, skew = max(line.minor * per_major, tiny<V>());
    const V wide = max(V(0.5) + V(0.5) * skew - abs(plane.c) * per_major, V(0));
    const V length = min(quotient(wide, skew), V(1));
    const V cap = over_cap(slope.major, slope.minor, wide, max(wide - skew, V(0)), length);
    return times_sign(cap, side) + select_by_sign(side, V(0), whole_);
  }

private:
  Affine<V> u_, d_;      // at the face
  V half_way_;           // from the face into the overhang: 1/2 is up
  V gap_, x_, y_;        // its thickness is gap + x * X + y * Y, where that is positive
  V to_crossing_;        // times (x, y): the point of the crossing that is nearest to the axis
  V linear_, quadratic_; // the density there, and its change with the thickness; both scaled
  V whole_;

  // The mass over a trapezoid at the corner (1/2, 1/2), whose parallel sides run along X. It is a
  // fan of triangles about that point, where the thickness is zero, so nothing divides by an angle.
  AVP_INLINE V over_cap(V x, V y, V wide, V narrow, V length) const {
    // Over twice the area of the triangle on a side with these thicknesses at its ends.
    auto mean = [&](V from, V to) AVP_LAMBDA {
      const V a = max(from, V(0)), b = max(to, V(0)), sum = a + b;
      const V covered = quotient(sum, abs(from) + abs(to) + tiny<V>());
      return covered * (linear_ * sum + quadratic_ * (sum * sum - a * b));
    };
    const V corner = gap_ + V(0.5) * (x + y), below = corner - y * length;
    const V upper_end = corner - x * wide, lower_end = below - x * narrow;
    // Twice the triangles' areas.
    const V headroom = V(0.5) - to_crossing_ * y;
    const V top = headroom * wide, bottom = (length - headroom) * narrow;
    const V right = (V(0.5) - to_crossing_ * x) * length;
    const V slanted = length * (wide + narrow) - top - bottom - right;
    return top * mean(corner, upper_end) + right * mean(corner, below) +
           bottom * mean(below, lower_end) + slanted * mean(upper_end, lower_end);
  }
};

} // namespace avp::AVP_TARGET
