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

// The copy's strides are in cells or pixels. Axis 0 is the one that the caller has contiguous.
template <Transfer Kind, int Width, class T, class S>
void transfer_members(T *copy, const Long (&strides)[3], const Strided<S> *members,
                      const int (&sizes)[3]) {
  // Absent members read zeros, and write to a place of no consequence.
  S nowhere = 0;
  Strided<S> theirs[Width];
  for (int m = 0; m < Width; ++m)
    theirs[m] = members[m].first ? members[m] : Strided<S>{&nowhere, {}};
  for (int k = 0; k < sizes[2]; ++k)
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

template <Transfer Kind, class T, class S>
void transfer(int width, T *copy, const Long (&strides)[3], const Strided<S> *members,
              const int (&sizes)[3]) {
  if (width > 1)
    return with_shared_width(
        width, [&](auto shared) { transfer_members<Kind, shared>(copy, strides, members, sizes); });
  const Long *theirs = members->strides;
  for (int j = 0; j < sizes[1]; ++j) {
    T *ours = copy + j * strides[1];
    S *plane = members->first + j * theirs[1];
    if (Kind == kLoad)
      copy_plane<false>(ours, strides[2], strides[0], plane, theirs[2], theirs[0], sizes[2],
                        sizes[0]);
    else
      copy_plane<Kind == kAdd>(plane, theirs[2], theirs[0], ours, strides[2], strides[0], sizes[2],
                               sizes[0]);
  }
}

constexpr int kMostMembers = 8;

} // namespace avp::AVP_TARGET
