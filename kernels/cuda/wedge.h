// The cells that one detector column can reach, row by row of the volume.
#pragma once
#include "../math/view.h"
#include "launch.h"

namespace avp::AVP_TARGET {

template <class T> struct Wedge {
  T per_left, per_right;     // the inverse slopes along x of its two planes
  T left_reach, right_reach; // how far their values stray within a cell

  Wedge() = default;
  // u is the plane on the column's left. Its values may be off by `slack`.
  AVP_INLINE Wedge(const Affine<T> &u, const Affine<T> &d, T slack = 0) {
    Affine<T> right = edge_plane(u, d, T(1));
    per_left = 1 / nonzero(u.x);
    per_right = 1 / nonzero(right.x);
    left_reach = (abs(u.x) + abs(u.y)) / 2 + slack;
    right_reach = (abs(right.x) + abs(right.y)) / 2 + slack;
  }

  // The x of a row's cells, within `limits`, given u and d at the centre of its cell 0.
  AVP_INLINE Range cells(T u, T d, Range limits) const {
    Interval<T> centres = Interval<T>{T(limits.begin), T(limits.end - 1)}
                              .where_positive(-(u + left_reach) * per_left, per_left)
                              .where_positive((right_reach - (u - d)) * per_right, -per_right);
    if (centres.low > centres.high)
      return {0, 0};
    return {int(ceil(centres.low)), int(floor(centres.high)) + 1};
  }
};

// Going forward, a launch takes the beams through one part of the volume. Warps on neighbouring
// beams drift apart on a long way, and then no longer find each other's cells in the L2 cache.
struct Leg {
  Range x, y;

  Leg() = default;
  // For beams in this plane.
  template <class T>
  AVP_INLINE Leg(const Problem &p, const Layout &layout, const Affine<T> &plane)
      : x{0, int(p.cells[0])}, y{0, int(p.cells[1])} {
    auto part = [&](int cells) {
      const int length = parts_of(cells, layout.legs);
      return Range{layout.leg * length, min((layout.leg + 1) * length, cells)};
    };
    if (layout.legs > 1 && abs(plane.x) < abs(plane.y))
      x = part(x.end);
    else if (layout.legs > 1)
      y = part(y.end);
  }
};

template <class T> AVP_INLINE void store_leg(const Layout &layout, T &pixel, T sum) {
  if (layout.leg == 0)
    pixel = sum;
  else if (sum != 0)
    pixel += sum;
}

} // namespace avp::AVP_TARGET
