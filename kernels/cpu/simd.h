// Packs on the instruction set that this file is compiled for. Each set supplies
// - min, max, floor, sqrt and select;
// - bits(mask): one bit for each lane;
// - Window<T, Packs>(index)(from): from[index] for indices below Packs * size, without a gather;
// - reordered<T>(values, order): values[order].
#pragma once
#if defined(__AVX2__)
#include "simd/avx2.h"
#elif defined(__aarch64__)
#include "simd/neon.h"
#else
#include "simd/plain.h"
#endif

namespace avp::AVP_TARGET {

template <> AVP_INLINE bool any(MaskOf<float> m) { return bits(m) != 0; }
template <> AVP_INLINE bool any(MaskOf<double> m) { return bits(m) != 0; }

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
  store_index<T>(reordered<T>(values, load_index<T>(kSetLanes.of[set])), list);
  return list + kSetLanes.count[set];
}

} // namespace avp::AVP_TARGET
