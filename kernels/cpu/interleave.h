// Copies between the caller's arrays, one for each member, and a working copy that has the members
// side by side.
#pragma once
#include "buffer.h"
#include "shuffle.h"

namespace avp::AVP_TARGET {

// A member's part of one of the caller's arrays, as three axes. Null if there is no such member.
template <class S> struct Strided {
  S *first;
  Long strides[3];
};

enum Transfer { kLoad, kStore, kAdd };

template <class S>
AVP_INLINE void prefetch_plane(const Strided<S> &member, int k, const int (&sizes)[3]) {
  constexpr int kLine = 64 / sizeof(S);
  // A member that is turned by a quarter has its rows along axis 1.
  const int along = member.strides[1] == 1 || member.strides[1] == -1, across = 1 - along;
  for (int row = 0; row < sizes[across]; ++row) {
    const S *first = member.first + k * member.strides[2] + row * member.strides[across];
    for (int i = 0; i < sizes[along] + kLine - 1; i += kLine)
      __builtin_prefetch(first + min(i, sizes[along] - 1) * member.strides[along]);
  }
}

// The copy's strides are in cells or pixels. Axis 0 is the one that the caller has contiguous.
template <Transfer Kind, int Width, class T, class S>
void transfer_members(T *copy, const Long (&strides)[3], const Strided<S> *members,
                      const int (&sizes)[3]) {
  // Absent members read zeros, and write to a place of no consequence.
  S nowhere = 0;
  Strided<S> theirs[Width];
  for (int m = 0; m < Width; ++m)
    theirs[m] = members[m].first ? members[m] : Strided<S>{&nowhere, {}};
  for (int k = 0; k < sizes[2]; ++k) {
    // A step along the last axis goes far, where no prefetcher looks. Two steps hide the wait.
    for (int m = 0; m < Width && k + 2 < sizes[2]; ++m)
      prefetch_plane(theirs[m], k + 2, sizes);
    for (int j = 0; j < sizes[1]; ++j) {
      // Four at a time leaves their pointers and strides in registers.
      for (int four = 0; four < Width; four += 4) {
        T *ours = copy + (k * strides[2] + j * strides[1]) * Width + four;
        S *at[4];
        Long step[4];
        AVP_UNROLL
        for (int m = 0; m < 4; ++m) {
          const Strided<S> &member = theirs[four + m];
          at[m] = member.first + k * member.strides[2] + j * member.strides[1];
          step[m] = member.strides[0];
        }
        for (int i = 0; i < sizes[0]; ++i, ours += strides[0] * Width) {
          if (Kind == kLoad)
            *side_by_side<4>(ours) = Values<T, 4>{T(at[0][i * step[0]]), T(at[1][i * step[1]]),
                                                  T(at[2][i * step[2]]), T(at[3][i * step[3]])};
          AVP_UNROLL
          for (int m = 0; m < 4 && Kind != kLoad; ++m) {
            S &value = at[m][i * step[m]];
            value = S(Kind == kAdd ? value + ours[m] : ours[m]);
          }
        }
      }
    }
  }
}

template <Transfer Kind, class T, class S>
void transfer_one(T *copy, const Long (&strides)[3], const Strided<S> &member,
                  const int (&sizes)[3]) {
  const Long *theirs = member.strides;
  // A transposition takes a pack of planes at a time, and meanwhile fetches the next ones.
  const bool transposes = strides[2] == 1 && theirs[0] == 1 && sizes[2] > 1;
  const int step = transposes ? Pack<T>::size : sizes[2];
  for (int k = 0; k < sizes[2]; k += step) {
    const int planes = min(step, sizes[2] - k);
    for (int next = k + step; next < min(k + 2 * step, sizes[2]); ++next)
      prefetch_plane(member, next, sizes);
    for (int j = 0; j < sizes[1]; ++j) {
      T *ours = copy + k * strides[2] + j * strides[1];
      S *plane = member.first + k * theirs[2] + j * theirs[1];
      if (Kind == kLoad)
        copy_plane<false>(ours, strides[2], strides[0], plane, theirs[2], theirs[0], planes,
                          sizes[0]);
      else
        copy_plane<Kind == kAdd>(plane, theirs[2], theirs[0], ours, strides[2], strides[0], planes,
                                 sizes[0]);
    }
  }
}

template <Transfer Kind, class T, class S>
void transfer(int width, T *copy, const Long (&strides)[3], const Strided<S> *members,
              const int (&sizes)[3]) {
  if (width == 1)
    return transfer_one<Kind>(copy, strides, *members, sizes);
  with_shared_width(
      width, [&](auto shared) { transfer_members<Kind, shared>(copy, strides, members, sizes); });
}

// Turns a pack with one place in each lane into vectors with the members in their lanes, for one
// place or, if a pack has room, for two.
template <class T, int Width> struct Widening {
  static constexpr int kPlaces = 1;
  using Wide = Values<T, Width>;

  // Which place each lane should have.
  AVP_INLINE static IndexOf<T> order() { return Pack<T>::counting().index(); }
  AVP_INLINE static unsigned in_order(unsigned lanes) { return lanes; }
  AVP_INLINE static T factor(Pack<T> factors, int n) { return factors[n]; }
  AVP_INLINE static Wide fetch(const T *from, const int *offsets, int n) {
    return *reinterpret_cast<const Wide *>(from + offsets[n]);
  }
};

#ifdef __AVX2__
template <> struct Widening<float, 4> {
  static constexpr int kPlaces = 2;
  using Wide = Pack<float>::Raw;

  // Shuffles within each half are the quick ones.
  AVP_INLINE static IndexOf<float> order() { return IndexOf<float>{0, 2, 4, 6, 1, 3, 5, 7}; }
  AVP_INLINE static unsigned in_order(unsigned lanes) {
    static constexpr unsigned char kEvenBits[] = {0,  1,  4,  5,  16, 17, 20, 21,
                                                  64, 65, 68, 69, 80, 81, 84, 85};
    return kEvenBits[lanes & 15] + 2 * kEvenBits[lanes >> 4];
  }
  AVP_INLINE static Wide factor(Pack<float> factors, int n) {
    return _mm256_permutevar_ps(factors.raw, _mm256_set1_epi32(n));
  }
  AVP_INLINE static Wide fetch(const float *from, const int *offsets, int n) {
    return _mm256_loadu2_m128(from + offsets[n + 4], from + offsets[n]);
  }
};
#endif

} // namespace avp::AVP_TARGET
