// Moves between "one pack per quantity" and "a few neighbouring values per lane".
#pragma once
#include "pack.h"

namespace avp::AVP_TARGET {

// to[index[lane] + tap] += taps[tap][lane]. It may add zeros up to tap 3.
template <int Taps, class T>
AVP_INLINE void add_runs(T *to, const int *index, const Pack<T> (&taps)[Taps]) {
  for (int lane = 0; lane < Pack<T>::size; ++lane)
    for (int tap = 0; tap < Taps; ++tap)
      to[index[lane] + tap] += taps[tap][lane];
}

// taps[tap][lane] = from[index[lane] + tap]. It may read up to tap 3.
template <int Taps, class T>
AVP_INLINE void load_runs(const T *from, const int *index, Pack<T> (&taps)[Taps]) {
  for (int tap = 0; tap < Taps; ++tap)
    taps[tap] = gather(from + tap, index);
}

template <class T> AVP_INLINE void transpose(Pack<T> (&square)[Pack<T>::size]) {
  for (int i = 0; i < Pack<T>::size; ++i)
    for (int j = 0; j < i; ++j) {
      T kept = square[i][j];
      square[i].raw[j] = square[j][i], square[j].raw[i] = kept;
    }
}

#ifdef __AVX2__
// Transposes the 4 x 4 block in each half.
AVP_INLINE void transpose_halves(Pack<float> *p) {
  __m256 a = _mm256_unpacklo_ps(p[0].raw, p[1].raw), b = _mm256_unpackhi_ps(p[0].raw, p[1].raw);
  __m256 c = _mm256_unpacklo_ps(p[2].raw, p[3].raw), d = _mm256_unpackhi_ps(p[2].raw, p[3].raw);
  p[0] = _mm256_shuffle_ps(a, c, 0x44), p[1] = _mm256_shuffle_ps(a, c, 0xee);
  p[2] = _mm256_shuffle_ps(b, d, 0x44), p[3] = _mm256_shuffle_ps(b, d, 0xee);
}

AVP_INLINE void transpose(Pack<float> (&p)[8]) {
  transpose_halves(p), transpose_halves(p + 4);
  AVP_UNROLL
  for (int i = 0; i < 4; ++i) {
    __m256 low = p[i].raw, high = p[i + 4].raw;
    p[i] = _mm256_permute2f128_ps(low, high, 0x20),
    p[i + 4] = _mm256_permute2f128_ps(low, high, 0x31);
  }
}

AVP_INLINE void transpose(Pack<double> (&p)[4]) {
  __m256d a = _mm256_unpacklo_pd(p[0].raw, p[1].raw), b = _mm256_unpackhi_pd(p[0].raw, p[1].raw);
  __m256d c = _mm256_unpacklo_pd(p[2].raw, p[3].raw), d = _mm256_unpackhi_pd(p[2].raw, p[3].raw);
  p[0] = _mm256_permute2f128_pd(a, c, 0x20), p[1] = _mm256_permute2f128_pd(b, d, 0x20);
  p[2] = _mm256_permute2f128_pd(a, c, 0x31), p[3] = _mm256_permute2f128_pd(b, d, 0x31);
}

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
AVP_INLINE void add_runs(double *to, const int *index, const Pack<double> (&taps)[Taps]) {
  Pack<double> runs[4];
  for (int tap = 0; tap < 4; ++tap)
    runs[tap] = tap < Taps ? taps[tap] : Pack<double>(0);
  transpose(runs);
  AVP_UNROLL
  for (int lane = 0; lane < 4; ++lane)
    (Pack<double>::load(to + index[lane]) + runs[lane]).store(to + index[lane]);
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

template <int Taps>
AVP_INLINE void load_runs(const double *from, const int *index, Pack<double> (&taps)[Taps]) {
  Pack<double> runs[4];
  AVP_UNROLL
  for (int lane = 0; lane < 4; ++lane)
    runs[lane] = Pack<double>::load(from + index[lane]);
  transpose(runs);
  for (int tap = 0; tap < Taps; ++tap)
    taps[tap] = runs[tap];
}
#endif

// Copies, or adds, a height x width array into one with other strides or another precision.
template <bool Add, class T, class S>
void copy_plane(T *to, Long to_down, Long to_across, const S *from, Long from_down,
                Long from_across, int height, int width) {
  using V = Pack<T>;
  constexpr int W = V::size;
  auto put = [](T *at, V value) { (Add ? V::load(at) + value : value).store(at); };
  if (to_down == 1 && to_across != 1)
    return copy_plane<Add>(to, to_across, 1, from, from_across, from_down, width, height);
  int done_height = 0, done_width = width / W * W;
  if constexpr (sizeof(T) != sizeof(S))
    done_width = 0;
  else if (to_across == 1 && from_across == 1)
    for (; done_height < height; ++done_height)
      for (int j = 0; j < done_width; j += W)
        put(to + done_height * to_down + j, V::load(from + done_height * from_down + j));
  else if (to_across == 1 && from_down == 1)
    for (int i = 0; i + W <= height; done_height = i += W)
      for (int j = 0; j < done_width; j += W) {
        V square[W];
        AVP_UNROLL
        for (int k = 0; k < W; ++k)
          square[k] = V::load(from + i + (j + k) * from_across);
        transpose(square);
        AVP_UNROLL
        for (int k = 0; k < W; ++k)
          put(to + (i + k) * to_down + j, square[k]);
      }
  for (int i = 0; i < height; ++i)
    for (int j = i < done_height ? done_width : 0; j < width; ++j) {
      T &at = to[i * to_down + j * to_across];
      S value = from[i * from_down + j * from_across];
      at = T(Add ? at + value : value);
    }
}

} // namespace avp::AVP_TARGET
