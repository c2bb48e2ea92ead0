// What packs need beyond arithmetic, for any processor.
#pragma once
#include "pack.h"

namespace avp::AVP_TARGET {

// Adding a number whose last digit is a unit rounds to a whole one.
template <class T> AVP_INLINE Pack<T> floor_by_rounding(Pack<T> a) {
  Pack<T> whole(T(1LL << (sizeof(T) == 4 ? 23 : 52))), shift = copysign(whole, a);
  Pack<T> rounded = (a + shift) - shift;
  rounded = rounded.raw > a.raw ? rounded.raw - 1 : rounded.raw;
  return abs(a) < whole ? rounded.raw : a.raw;
}

#define AVP_PACK_FUNCTIONS(T)                                                                      \
  AVP_INLINE Pack<T> min(Pack<T> a, Pack<T> b) { return a.raw < b.raw ? a.raw : b.raw; }           \
  AVP_INLINE Pack<T> max(Pack<T> a, Pack<T> b) { return a.raw > b.raw ? a.raw : b.raw; }           \
  AVP_INLINE Pack<T> floor(Pack<T> a) { return floor_by_rounding(a); }                             \
  AVP_INLINE Pack<T> sqrt(Pack<T> a) {                                                             \
    for (int lane = 0; lane < Pack<T>::size; ++lane)                                               \
      a.raw[lane] = sqrt(a[lane]);                                                                 \
    return a;                                                                                      \
  }                                                                                                \
  AVP_INLINE unsigned bits(MaskOf<T> m) {                                                          \
    unsigned set = 0;                                                                              \
    for (int lane = 0; lane < Pack<T>::size; ++lane)                                               \
      set |= m[lane] & 1 << lane;                                                                  \
    return set;                                                                                    \
  }                                                                                                \
  AVP_INLINE Pack<T> select(MaskOf<T> m, Pack<T> a, Pack<T> b) { return m ? a.raw : b.raw; }
AVP_PACK_FUNCTIONS(float)
AVP_PACK_FUNCTIONS(double)
#undef AVP_PACK_FUNCTIONS

template <class T, int Packs> struct Window {
  int order[Pack<T>::size];

  AVP_INLINE explicit Window(BitsOf<T> index) {
    store_index<T>(__builtin_convertvector(index, IndexOf<T>), order);
  }
  AVP_INLINE Pack<T> operator()(const T *from) const { return gather(from, order); }
};

template <class T> AVP_INLINE IndexOf<T> reordered(IndexOf<T> values, IndexOf<T> order) {
  IndexOf<T> result;
  for (int lane = 0; lane < Pack<T>::size; ++lane)
    result[lane] = values[order[lane]];
  return result;
}

} // namespace avp::AVP_TARGET
