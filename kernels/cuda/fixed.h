// Positions along a line, in fixed point. Their rounding does not grow with the line's length, and
// the resampling and its corrections agree exactly on which side of a boundary a mark lies.
#pragma once
#include "split.h"

namespace avp::AVP_TARGET {

template <class T> struct FixedWords {
  using Unsigned = unsigned;
  using Signed = int;
};
template <> struct FixedWords<double> {
  using Unsigned = unsigned long long;
  using Signed = Long;
};

template <class T> struct Fixed {
  using Word = typename FixedWords<T>::Unsigned;
  using Signed = typename FixedWords<T>::Signed;
  static constexpr T kOne = sizeof(T) == 4 ? 0x1p32 : 0x1p64; // in units of the fraction
  Word fraction;
  int whole;

  // The last bits of float32 matter only in a step, which is taken many times.
  template <bool LastBits> AVP_INLINE static Fixed of(Split<T> value) {
    if constexpr (sizeof(T) == 4) {
      // Conversions of 64 bits are as slow as float64.
      const float nearest = rintf(value.rounded());
      const float high = value.high - nearest, rest = high + value.low;
      int halves = __float2int_rn(rest * (kOne / 2));
      if (LastBits)
        halves += __float2int_rn((value.low - (rest - high)) * (kOne / 2));
      return {2 * Word(halves), int(nearest) - (halves < 0)};
    } else {
      const double sum = value.rounded();
      return {__double2ull_rz((sum - floor(sum)) * kOne), __double2int_rd(sum)};
    }
  }
  AVP_INLINE Fixed operator+(Fixed other) const {
    if constexpr (sizeof(T) == 4)
      return unpacked(packed() + other.packed());
    Word sum = fraction + other.fraction;
    return {sum, whole + other.whole + (sum < fraction)};
  }
  AVP_INLINE Fixed times(unsigned count) const {
    if constexpr (sizeof(T) == 4)
      return unpacked(packed() * count);
    else
      return {fraction * count, int(whole * count + __umul64hi(fraction, count))};
  }

  AVP_INLINE int nearest() const { return whole + (Signed(fraction) < 0); }
  // Both in units of the fraction.
  AVP_INLINE T past_whole() const { return T(fraction); }
  AVP_INLINE T past_nearest() const { return T(Signed(fraction)); }

private:
  AVP_INLINE Long packed() const { return Long(whole) << 32 | fraction; }
  AVP_INLINE static Fixed unpacked(Long bits) { return {Word(bits), int(bits >> 32)}; }
};

} // namespace avp::AVP_TARGET
