// SIMD lanes for the mathematics: AVX2 where the file is compiled for it, else 16-byte vectors,
// which the compiler maps to SSE2, NEON or plain code.
#pragma once
#include "../math/lanes.h"
#include <type_traits>
#ifdef __AVX2__
#include <immintrin.h>
#endif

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
  AVP_INLINE friend Pack abs(Pack a) { return Raw(Mask(a.raw) & ~Mask(Pack(T(-0.0)).raw)); }
  AVP_INLINE friend Pack copysign(Pack a, Pack b) { return Raw(Mask(abs(a).raw) | b.sign()); }
};

// Unsigned integers as wide as the lanes.
template <class T> using Word = std::conditional_t<sizeof(T) == 4, unsigned, unsigned long long>;
template <class T> using BitsOf = typename Vector<Word<T>, Pack<T>::size>::Type;
template <class T> using MaskOf = typename Pack<T>::Mask;
template <class T> using IndexOf = typename Pack<T>::Index;

#ifdef __AVX2__
#define AVP_PACK_FUNCTIONS(T, s)                                                                   \
  AVP_INLINE Pack<T> min(Pack<T> a, Pack<T> b) { return _mm256_min_##s(a.raw, b.raw); }            \
  AVP_INLINE Pack<T> max(Pack<T> a, Pack<T> b) { return _mm256_max_##s(a.raw, b.raw); }            \
  AVP_INLINE Pack<T> floor(Pack<T> a) { return _mm256_floor_##s(a.raw); }                          \
  AVP_INLINE Pack<T> sqrt(Pack<T> a) { return _mm256_sqrt_##s(a.raw); }                            \
  AVP_INLINE unsigned bits(MaskOf<T> m) { return _mm256_movemask_##s(Pack<T>::Raw(m)); }           \
  AVP_INLINE Pack<T> select(MaskOf<T> m, Pack<T> a, Pack<T> b) { return m ? a.raw : b.raw; }
#else
template <class T> AVP_INLINE Pack<T> floor_by_rounding(Pack<T> a) {
  Pack<T> whole(T(1LL << (sizeof(T) == 4 ? 23 : 52))), shift = copysign(whole, a);
  Pack<T> rounded = (a + shift) - shift;
  rounded = rounded.raw > a.raw ? rounded.raw - 1 : rounded.raw;
  return abs(a) < whole ? rounded.raw : a.raw;
}

#define AVP_PACK_FUNCTIONS(T, s)                                                                   \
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
#endif
AVP_PACK_FUNCTIONS(float, ps)
AVP_PACK_FUNCTIONS(double, pd)
#undef AVP_PACK_FUNCTIONS

template <> AVP_INLINE bool any(MaskOf<float> m) { return bits(m) != 0; }
template <> AVP_INLINE bool any(MaskOf<double> m) { return bits(m) != 0; }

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

// Looks up from[index] for indices below Packs * size, without a gather.
template <class T, int Packs> struct Window {
#ifdef __AVX2__
  __m256i order;
  __m256 second;

  AVP_INLINE explicit Window(BitsOf<T> index) {
    order = __m256i(index);
    if constexpr (sizeof(T) == 8)
      order = _mm256_shuffle_epi32(order + order, 0xa0) + (1LL << 32);
    second = __m256(_mm256_slli_epi32(order, 28));
  }
  AVP_INLINE Pack<T> operator()(const T *from) const {
    auto pick = [&](int pack) {
      return _mm256_permutevar8x32_ps(__m256(Pack<T>::load(from + pack * Pack<T>::size).raw),
                                      order);
    };
    return typename Pack<T>::Raw(Packs == 1 ? pick(0) : _mm256_blendv_ps(pick(0), pick(1), second));
  }
#else
  int order[Pack<T>::size];

  AVP_INLINE explicit Window(BitsOf<T> index) {
    store_index<T>(__builtin_convertvector(index, IndexOf<T>), order);
  }
  AVP_INLINE Pack<T> operator()(const T *from) const { return gather(from, order); }
#endif
};

// For each mask, the numbers of its set lanes.
struct SetLanes {
  int of[1 << Pack<float>::size][Pack<float>::size] = {};
  unsigned char count[1 << Pack<float>::size] = {};

  constexpr SetLanes() {
    for (int mask = 0; mask < 1 << Pack<float>::size; ++mask)
      for (int lane = 0; lane < Pack<float>::size; ++lane)
        if (mask >> lane & 1)
          of[mask][count[mask]++] = lane;
  }
};
alignas(64) inline constexpr SetLanes kSetLanes;

// Appends the values of the set lanes, and returns the list's new end. Writes a whole pack.
template <class T> AVP_INLINE int *append(int *list, unsigned set, IndexOf<T> values) {
  IndexOf<T> order = load_index<T>(kSetLanes.of[set]);
#ifdef __AVX2__
  if constexpr (sizeof(T) == 4)
    values = IndexOf<T>(_mm256_permutevar8x32_epi32(__m256i(values), __m256i(order)));
  else
    values = IndexOf<T>(_mm_permutevar_ps(__m128(values), __m128i(order)));
  store_index<T>(values, list);
#else
  for (int lane = 0; lane < Pack<T>::size; ++lane)
    list[lane] = values[order[lane]];
#endif
  return list + kSetLanes.count[set];
}

// Calls work(std::integral_constant<int, n>) for 1 <= n <= 4, so that loops over n unroll.
template <class Work> AVP_INLINE void with_count(int n, Work &&work) {
  if (n == 2)
    work(std::integral_constant<int, 2>());
  else if (n == 3)
    work(std::integral_constant<int, 3>());
  else if (n == 1)
    work(std::integral_constant<int, 1>());
  else
    work(std::integral_constant<int, 4>());
}

template <class Work> AVP_INLINE void with_flag(bool flag, Work &&work) {
  if (flag)
    work(std::true_type());
  else
    work(std::false_type());
}

} // namespace avp::AVP_TARGET
