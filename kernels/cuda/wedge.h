// The cells that one detector column can reach, row by row of the volume.
#pragma once
#include "../math/view.h"

namespace avp::AVP_TARGET {

template <class T> struct Wedge {
  T per_left, per_right;     // the inverse slopes along x of its two planes
  T left_reach, right_reach; // how far their values stray within a cell

  Wedge() = default;
  // u is the plane on the column's left.
  AVP_INLINE Wedge(const Affine<T> &u, const Affine<T> &d) {
    Affine<T> right = edge_plane(u, d, T(1));
    per_left = 1 / nonzero(u.x);
    per_right = 1 / nonzero(right.x);
    left_reach = (abs(u.x) + abs(u.y)) / 2;
    right_reach = (abs(right.x) + abs(right.y)) / 2;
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

} // namespace avp::AVP_TARGET
