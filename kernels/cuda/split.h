// Numbers as the sum of two, with about 35 bits in float32. Float64 would hold up the set-up of a
// prism, being 64 times slower on most cards.
#pragma once
#include "../math/lanes.h"
#include "../math/records.h"

namespace avp::AVP_TARGET {

// The high parts are added and multiplied without loss. All rounding falls on the low ones.
template <class T> struct Split {
  T high, low;

  Split() = default;
  AVP_INLINE Split(T high, T low) : high(high), low(low) {}
  AVP_INLINE Split(int whole) : high(T(whole)), low(0) {}

  AVP_INLINE T rounded() const { return high + low; }

  friend AVP_INLINE Split operator+(Split a, Split b) {
    const T sum = a.high + b.high, of_b = sum - a.high;
    const T lost = (a.high - (sum - of_b)) + (b.high - of_b);
    return {sum, lost + (a.low + b.low)};
  }
  friend AVP_INLINE Split operator-(Split a, Split b) { return a + Split(-b.high, -b.low); }
  friend AVP_INLINE Split operator*(Split a, Split b) {
    const T product = unfused_product(a.high, b.high), lost = ::fma(a.high, b.high, -product);
    return {product, lost + a.high * b.low + a.low * b.rounded()};
  }
  friend AVP_INLINE Split reciprocal(Split a) {
    const T guess = 1 / a.rounded();
    return {guess, guess * ::fma(-a.low, guess, ::fma(-a.high, guess, T(1)))};
  }

private:
  // The compiler must not merge it with a later sum, which counts on its rounding.
  AVP_INLINE static float unfused_product(float a, float b) { return __fmul_rn(a, b); }
  AVP_INLINE static double unfused_product(double a, double b) { return __dmul_rn(a, b); }
};

template <class T> AVP_INLINE T narrowed(Split<T> value) { return value.rounded(); }

// a - n b, where that is small beside both.
template <class T> AVP_INLINE T excess(Split<T> a, T n, Split<T> b) {
  return ::fma(-n, b.high, a.high) + ::fma(-n, b.low, a.low);
}

// A function of a column of cells, by its index.
template <class T> struct SplitMap {
  Split<T> x, y, c;

  // The high parts lie on a grid so coarse that their sum is exact all over the volume.
  AVP_INLINE static SplitMap of(const Affine<double> &f, const Problem &p) {
    const double most = abs(f.c) + abs(f.x) * p.cells[0] + abs(f.y) * p.cells[1];
    const double lever = sizeof(T) == 4 ? 0x1p30 * most : 0; // leaves 23 of float64's 53 bits
    auto split = [&](double value) {
      const double high = (value + lever) - lever;
      return Split<T>(T(high), T(value - high));
    };
    return {split(f.x), split(f.y), split(f.c)};
  }
  AVP_INLINE Split<T> at(T i, T j) const {
    return {c.high + y.high * j + x.high * i, c.low + y.low * j + x.low * i};
  }
};

} // namespace avp::AVP_TARGET
