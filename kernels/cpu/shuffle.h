// Moves between "one pack per quantity" and "a few neighbouring values per lane".
#pragma once
#include "../math/records.h"
#include "simd.h"

namespace avp::AVP_TARGET {

#ifndef __AVX2__
// The compiler finds each processor's own shuffles for these.
AVP_INLINE void transpose(Pack<float> (&p)[4]) {
  using Raw = Pack<float>::Raw;
  auto low = [](Pack<float> a, Pack<float> b) { return Raw{a[0], b[0], a[1], b[1]}; };
  auto high = [](Pack<float> a, Pack<float> b) { return Raw{a[2], b[2], a[3], b[3]}; };
  Raw a = low(p[0], p[2]), b = low(p[1], p[3]), c = high(p[0], p[2]), d = high(p[1], p[3]);
  p[0] = low(a, b);
  p[1] = high(a, b);
  p[2] = low(c, d);
  p[3] = high(c, d);
}

AVP_INLINE void transpose(Pack<double> (&p)[2]) {
  Pack<double>::Raw low{p[0][0], p[1][0]}, high{p[0][1], p[1][1]};
  p[0] = low;
  p[1] = high;
}
#endif

// to[index[lane] + tap] += taps[tap][lane]. It may add zeros up to tap 3.
template <int Taps, class T>
AVP_INLINE void add_runs(T *to, const int *index, const Pack<T> (&taps)[Taps]) {
  constexpr int W = Pack<T>::size;
  AVP_UNROLL
  for (int first = 0; first < Taps; first += W) {
    Pack<T> runs[W];
    for (int tap = 0; tap < W; ++tap)
      runs[tap] = first + tap < Taps ? taps[first + tap] : Pack<T>(0);
    transpose(runs);
    AVP_UNROLL
    for (int lane = 0; lane < W; ++lane) {
      T *at = to + index[lane] + first;
      (Pack<T>::load(at) + runs[lane]).store(at);
    }
  }
}

// taps[tap][lane] = from[index[lane] + tap]. It may read up to tap 3.
template <int Taps, class T>
AVP_INLINE void load_runs(const T *from, const int *index, Pack<T> (&taps)[Taps]) {
  constexpr int W = Pack<T>::size;
  AVP_UNROLL
  for (int first = 0; first < Taps; first += W) {
    Pack<T> runs[W];
    AVP_UNROLL
    for (int lane = 0; lane < W; ++lane)
      runs[lane] = Pack<T>::load(from + index[lane] + first);
    transpose(runs);
    for (int tap = 0; tap < W && first + tap < Taps; ++tap)
      taps[first + tap] = runs[tap];
  }
}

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
    for (; done_height + W <= height; done_height += W)
      for (int j = 0; j < done_width; j += W) {
        V square[W];
        AVP_UNROLL
        for (int k = 0; k < W; ++k)
          square[k] = V::load(from + done_height + (j + k) * from_across);
        transpose(square);
        AVP_UNROLL
        for (int k = 0; k < W; ++k)
          put(to + (done_height + k) * to_down + j, square[k]);
      }
  for (int i = 0; i < height; ++i)
    for (int j = i < done_height ? done_width : 0; j < width; ++j) {
      T &at = to[i * to_down + j * to_across];
      S value = from[i * from_down + j * from_across];
      at = T(Add ? at + value : value);
    }
}

} // namespace avp::AVP_TARGET
