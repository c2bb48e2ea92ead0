// Resamples a detector, with a thread for each upright pixel.
#pragma once
#include "../math/resampling.h"
#include "launch.h"

namespace avp::AVP_TARGET {

template <class T, bool Transposed>
AVP_KERNEL resample_detector(Resampling r, const UprightRays *views, T *real, T *upright) {
  unsigned task = blockIdx.x * kThreads + threadIdx.x;
  const int column = peel(task, int(r.upright.counts[3]));
  const int view = peel(task, int(r.upright.counts[2]));
  if (task < r.upright.counts[1])
    resample_pixel<Transposed>(r, views, task, view, column, real, upright,
                               [](T &pixel, T share) { atomicAdd(&pixel, share); });
}

} // namespace avp::AVP_TARGET
