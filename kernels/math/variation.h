// Total variation's proximal step, by projected ascent on its dual (Chambolle, 2004). The dual is a
// flow from each cell to the next one along each axis, within the unit ball:
//
//   x = the point + weight * the flows' divergence, within the bounds
//   flows = the flows + ascent * the gradient of x, shrunk, and brought back into the ball
#pragma once
#include "lanes.h"
#include "records.h"

namespace avp {

// Axes count from the fastest. astra_volproj/_backends/variation.py mirrors this record.
struct Variation {
  Long counts[3];
  double rates[3]; // the factor on a difference: the shortest edge over this one
  double weight, ascent;
  double shrink; // 1, or less for Huber's function
  double lower, upper;
  Long axes;
};

template <class T> struct VariationArrays {
  const T *point;
  const T *mask, *lower, *upper; // each may be null
  T *x;
  T *flows[3];
};

namespace AVP_TARGET {

// The record in the arrays' own type.
template <class T> struct VariationStep : VariationArrays<T> {
  T pushes[3], ascents[3], shrink, least, most;

  AVP_INLINE VariationStep(const Variation &v, const VariationArrays<T> &arrays)
      : VariationArrays<T>(arrays), shrink(v.shrink), least(v.lower), most(v.upper) {
    AVP_UNROLL
    for (int a = 0; a < 3; ++a) {
      pushes[a] = v.weight * v.rates[a];
      ascents[a] = v.ascent * v.rates[a];
    }
  }

  // `behind` has the distance to the cell before along each axis, or 0 if there is none.
  template <bool kMayHaveBounds>
  AVP_INLINE void move_cell(int axes, Long cell, const Long (&behind)[3]) const {
    T value = this->point[cell];
    AVP_UNROLL
    for (int a = 0; a < 3; ++a)
      if (a < axes) {
        const T inflow = T(behind[a] != 0) * this->flows[a][cell - behind[a]];
        value += pushes[a] * (this->flows[a][cell] - inflow);
      }
    const T low = kMayHaveBounds && this->lower ? this->lower[cell] : least;
    const T high = kMayHaveBounds && this->upper ? this->upper[cell] : most;
    // In this form a NaN is passed on.
    value = value < low ? low : value;
    this->x[cell] = value > high ? high : value;
  }

  // `ahead` has the distance to the next cell along each axis, or 0 if there is none.
  template <bool kMasked>
  AVP_INLINE void ascend_flows(int axes, Long cell, const Long (&ahead)[3]) const {
    T flows[3], square = 0;
    AVP_UNROLL
    for (int a = 0; a < 3; ++a)
      if (a < axes) {
        T difference = this->x[cell + ahead[a]] - this->x[cell];
        if (kMasked)
          difference *= this->mask[cell + ahead[a]] * this->mask[cell];
        flows[a] = shrink * (this->flows[a][cell] + ascents[a] * difference);
        square += flows[a] * flows[a];
      }
    const T back_into_ball = 1 / sqrt(square > 1 ? square : T(1));
    AVP_UNROLL
    for (int a = 0; a < 3; ++a)
      if (a < axes)
        this->flows[a][cell] = flows[a] * back_into_ball;
  }
};

} // namespace AVP_TARGET
} // namespace avp
