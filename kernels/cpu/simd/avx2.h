// What packs need beyond arithmetic, in AVX2.
#pragma once
#include "pack.h"
#include <immintrin.h>

namespace avp::AVP_TARGET {

#define AVP_PACK_FUNCTIONS(T, s)                                                                   \
  AVP_INLINE Pack<T> min(Pack<T> a, Pack<T> b) { return _mm256_min_##s(a.raw, b.raw); }            \
  AVP_INLINE Pack<T> max(Pack<T> a, Pack<T> b) { return _mm256_max_##s(a.raw, b.raw); }            \
  AVP_INLINE Pack<T> floor(Pack<T> a) { return _mm256_floor_##s(a.raw); }                          \
  AVP_INLINE Pack<T> sqrt(Pack<T> a) { return _mm256_sqrt_##s(a.raw); }                            \
  AVP_INLINE unsigned bits(MaskOf<T> m) { return _mm256_movemask_##s(Pack<T>::Raw(m)); }           \
  AVP_INLINE Pack<T> select(MaskOf<T> m, Pack<T> a, Pack<T> b) { return m ? a.raw : b.raw; }
AVP_PACK_FUNCTIONS(float, ps)
AVP_PACK_FUNCTIONS(double, pd)
#undef AVP_PACK_FUNCTIONS

template <class T, int Packs> struct Window {
  __m256i order; // of 32-bit words
  __m256 second; // its signs say which lanes look in the second pack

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
};

template <class T> AVP_INLINE IndexOf<T> reordered(IndexOf<T> values, IndexOf<T> order) {
  if constexpr (sizeof(T) == 4)
    return IndexOf<T>(_mm256_permutevar8x32_epi32(__m256i(values), __m256i(order)));
  else
    return IndexOf<T>(_mm_permutevar_ps(__m128(values), __m128i(order)));
}

// Transposes the 4 x 4 block in each half.
AVP_INLINE void transpose_halves(Pack<float> *p) {
  __m256 a = _mm256_unpacklo_ps(p[0].raw, p[1].raw), b = _mm256_unpackhi_ps(p[0].raw, p[1].raw);
  __m256 c = _mm256_unpacklo_ps(p[2].raw, p[3].raw), d = _mm256_unpackhi_ps(p[2].raw, p[3].raw);
  p[0] = _mm256_shuffle_ps(a, c, 0x44);
  p[1] = _mm256_shuffle_ps(a, c, 0xee);
  p[2] = _mm256_shuffle_ps(b, d, 0x44);
  p[3] = _mm256_shuffle_ps(b, d, 0xee);
}

AVP_INLINE void transpose(Pack<float> (&p)[8]) {
  transpose_halves(p);
  transpose_halves(p + 4);
  AVP_UNROLL
  for (int i = 0; i < 4; ++i) {
    __m256 low = p[i].raw, high = p[i + 4].raw;
    p[i] = _mm256_permute2f128_ps(low, high, 0x20);
    p[i + 4] = _mm256_permute2f128_ps(low, high, 0x31);
  }
}

AVP_INLINE void transpose(Pack<double> (&p)[4]) {
  __m256d a = _mm256_unpacklo_pd(p[0].raw, p[1].raw), b = _mm256_unpackhi_pd(p[0].raw, p[1].raw);
  __m256d c = _mm256_unpacklo_pd(p[2].raw, p[3].raw), d = _mm256_unpackhi_pd(p[2].raw, p[3].raw);
  p[0] = _mm256_permute2f128_pd(a, c, 0x20);
  p[1] = _mm256_permute2f128_pd(b, d, 0x20);
  p[2] = _mm256_permute2f128_pd(a, c, 0x31);
  p[3] = _mm256_permute2f128_pd(b, d, 0x31);
}

// As in shuffle.h, for packs that hold two runs.
template <int Taps>
AVP_INLINE void add_runs(float *to, const int *index, const Pack<float> (&taps)[Taps]) {
  Pack<float> runs[4];
  for (int tap = 0; tap < 4; ++tap)
    runs[tap] = tap < Taps ? taps[tap] : Pack<float>(0);
  transpose_halves(runs);
  AVP_UNROLL
  for (int lane = 0; lane < 4; ++lane) {
    float *low = to + index[lane], *high = to + index[lane + 4];
    _mm_storeu_ps(low, _mm_loadu_ps(low) + _mm256_castps256_ps128(runs[lane].raw));
    _mm_storeu_ps(high, _mm_loadu_ps(high) + _mm256_extractf128_ps(runs[lane].raw, 1));
  }
}

template <int Taps>
AVP_INLINE void load_runs(const float *from, const int *index, Pack<float> (&taps)[Taps]) {
  Pack<float> runs[4];
  AVP_UNROLL
  for (int lane = 0; lane < 4; ++lane)
    runs[lane] = _mm256_loadu2_m128(from + index[lane + 4], from + index[lane]);
  transpose_halves(runs);
  for (int tap = 0; tap < Taps; ++tap)
    taps[tap] = runs[tap];
}

} // namespace avp::AVP_TARGET
