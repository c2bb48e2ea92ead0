// SIMD lanes for the mathematics, on the compiler's own vectors.
#pragma once
#include "../../math/lanes.h"
#include <type_traits>

namespace avp::AVP_TARGET {

#ifdef __AVX2__
constexpr int kPackBytes = 32;
#else
constexpr int kPackBytes = 16;
#endif

template <class T, int Size> struct Vector {
  typedef T Type __attribute__((vector_size(Size * sizeof(T))));
};

template <class T> struct Pack {
  static constexpr int size = kPackBytes / sizeof(T);
  using Raw = typename Vector<T, size>::Type;
  using Index = typename Vector<int, size>::Type;
  using Mask = decltype(Raw{} < Raw{});
  Raw raw;

  Pack() = default;
  AVP_INLINE Pack(Raw lanes) : raw(lanes) {}
  AVP_INLINE explicit Pack(T value) : raw(value - Raw{}) {}

  AVP_INLINE static Pack load(const T *from) {
    Raw lanes;
    __builtin_memcpy(&lanes, from, sizeof lanes);
    return lanes;
  }
  AVP_INLINE void store(T *to) const { __builtin_memcpy(to, &raw, sizeof raw); }
  AVP_INLINE static Pack counting() {
    static constexpr T numbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
  }
  AVP_INLINE static Pack from_index(Index i) { return __builtin_convertvector(i, Raw); }
  AVP_INLINE Index index() const { return __builtin_convertvector(raw, Index); }
  AVP_INLINE T operator[](int lane) const { return raw[lane]; }

  AVP_INLINE friend Pack operator+(Pack a, Pack b) { return a.raw + b.raw; }
  AVP_INLINE friend Pack operator-(Pack a, Pack b) { return a.raw - b.raw; }
  AVP_INLINE friend Pack operator*(Pack a, Pack b) { return a.raw * b.raw; }
  AVP_INLINE friend Pack operator/(Pack a, Pack b) { return a.raw / b.raw; }
  AVP_INLINE friend Pack operator-(Pack a) { return -a.raw; }
  AVP_INLINE friend Mask operator<(Pack a, Pack b) { return a.raw < b.raw; }
  AVP_INLINE friend Mask operator>(Pack a, Pack b) { return a.raw > b.raw; }
  AVP_INLINE friend Mask operator<=(Pack a, Pack b) { return a.raw <= b.raw; }
  AVP_INLINE friend Mask operator>=(Pack a, Pack b) { return a.raw >= b.raw; }

  AVP_INLINE Mask sign() const { return Mask(raw) & Mask(Pack(T(-0.0)).raw); }
  AVP_INLINE friend Pack times_sign(Pack a, Pack b) { return Raw(Mask(a.raw) ^ b.sign()); }
  AVP_INLINE friend Pack select_by_sign(Pack sign, Pack plus, Pack minus) {
    return Mask(sign.raw) < 0 ? minus.raw : plus.raw;
  }
  AVP_INLINE friend Pack abs(Pack a) { return Raw(Mask(a.raw) & ~Mask(Pack(T(-0.0)).raw)); }
  AVP_INLINE friend Pack copysign(Pack a, Pack b) { return Raw(Mask(abs(a).raw) | b.sign()); }
};

// Unsigned integers as wide as the lanes.
template <class T> using Word = std::conditional_t<sizeof(T) == 4, unsigned, unsigned long long>;
template <class T> using BitsOf = typename Vector<Word<T>, Pack<T>::size>::Type;
template <class T> using MaskOf = typename Pack<T>::Mask;
template <class T> using IndexOf = typename Pack<T>::Index;

template <class T> AVP_INLINE T largest(Pack<T> a) {
  T most = a[0];
  for (int lane = 1; lane < Pack<T>::size; ++lane)
    most = max(most, a[lane]);
  return most;
}

template <class T> AVP_INLINE void store_index(IndexOf<T> i, int *to) {
  __builtin_memcpy(to, &i, sizeof i);
}
template <class T> AVP_INLINE IndexOf<T> load_index(const int *from) {
  IndexOf<T> i;
  __builtin_memcpy(&i, from, sizeof i);
  return i;
}

template <class T> AVP_INLINE Pack<T> gather(const T *from, const int *index) {
  typename Pack<T>::Raw lanes;
  for (int lane = 0; lane < Pack<T>::size; ++lane)
    lanes[lane] = from[index[lane]];
  return lanes;
}

} // namespace avp::AVP_TARGET
