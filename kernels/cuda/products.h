// Dot products, in float64. Each block leaves its part, and the host adds those in a fixed order.
#pragma once
#include "launch.h"

namespace avp::AVP_TARGET {

// A second row of blocks takes the other three arrays. Weights may be null.
template <class T>
AVP_KERNEL sum_products(const T *a, const T *b, const T *weights, Long count, const T *other_a,
                        const T *other_b, const T *other_weights, Long other_count, double *parts) {
  if (blockIdx.y)
    a = other_a, b = other_b, weights = other_weights, count = other_count;
  double sum = 0;
  for (Long i = blockIdx.x * kThreads + threadIdx.x; i < count; i += gridDim.x * kThreads)
    sum += double(a[i]) * (weights ? double(b[i]) * weights[i] : b[i]);
  for (int apart = 1; apart < kWarp; apart *= 2)
    sum += __shfl_xor_sync(kAllLanes, sum, apart);
  __shared__ double sums[kWarps];
  if (lane_index() == 0)
    sums[warp_index()] = sum;
  __syncthreads();
  if (threadIdx.x == 0) {
    for (int warp = 1; warp < kWarps; ++warp)
      sum += sums[warp];
    parts[blockIdx.y * gridDim.x + blockIdx.x] = sum;
  }
}

} // namespace avp::AVP_TARGET
