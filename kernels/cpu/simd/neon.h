// What packs need beyond arithmetic, in 64-bit ARM's NEON.
#pragma once
#include "pack.h"
#include <arm_neon.h>

namespace avp::AVP_TARGET {

// The minimum and maximum pass over a NaN, as CUDA's do.
#define AVP_PACK_FUNCTIONS(T, n, Unsigned)                                                         \
  AVP_INLINE Pack<T> min(Pack<T> a, Pack<T> b) { return vminnmq_f##n(a.raw, b.raw); }              \
  AVP_INLINE Pack<T> max(Pack<T> a, Pack<T> b) { return vmaxnmq_f##n(a.raw, b.raw); }              \
  AVP_INLINE Pack<T> floor(Pack<T> a) { return vrndmq_f##n(a.raw); }                               \
  AVP_INLINE Pack<T> sqrt(Pack<T> a) { return vsqrtq_f##n(a.raw); }                                \
  AVP_INLINE T largest(Pack<T> a) { return vmaxnmvq_f##n(a.raw); }                                 \
  AVP_INLINE unsigned bits(MaskOf<T> m) {                                                          \
    static constexpr uint##n##_t kPlaces[] = {1, 2, 4, 8};                                         \
    return unsigned(vaddvq_u##n(Unsigned(m) & vld1q_u##n(kPlaces)));                               \
  }                                                                                                \
  AVP_INLINE Pack<T> select(MaskOf<T> m, Pack<T> a, Pack<T> b) {                                   \
    return vbslq_f##n(Unsigned(m), a.raw, b.raw);                                                  \
  }
AVP_PACK_FUNCTIONS(float, 32, uint32x4_t)
AVP_PACK_FUNCTIONS(double, 64, uint64x2_t)
#undef AVP_PACK_FUNCTIONS

// NEON's tables hold bytes. These are the bytes of the 32-bit words with these numbers.
template <class Words> AVP_INLINE Words bytes_of(Words words) {
  return words * 0x04040404 + 0x03020100;
}

template <class T, int Packs> struct Window {
  uint8x16_t order;

  AVP_INLINE explicit Window(BitsOf<T> index) {
    uint32x4_t words = uint32x4_t(index);
    if constexpr (sizeof(T) == 8)
      words = vtrn1q_u32(words + words, words + words + 1);
    order = uint8x16_t(bytes_of(words));
  }
  AVP_INLINE Pack<T> operator()(const T *from) const {
    const uint8_t *bytes = reinterpret_cast<const uint8_t *>(from);
    if constexpr (Packs == 1)
      return typename Pack<T>::Raw(vqtbl1q_u8(vld1q_u8(bytes), order));
    else
      return typename Pack<T>::Raw(vqtbl2q_u8(vld1q_u8_x2(bytes), order));
  }
};

template <class T> AVP_INLINE IndexOf<T> reordered(IndexOf<T> values, IndexOf<T> order) {
  if constexpr (sizeof(T) == 4)
    return IndexOf<T>(vqtbl1q_u8(uint8x16_t(values), uint8x16_t(bytes_of(order))));
  else
    return IndexOf<T>(vtbl1_u8(uint8x8_t(values), uint8x8_t(bytes_of(order))));
}

} // namespace avp::AVP_TARGET
