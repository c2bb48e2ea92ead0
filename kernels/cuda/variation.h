// The two halves of total variation's proximal step, with a thread for each cell.
#pragma once
#include "../math/variation.h"
#include "launch.h"

namespace avp::AVP_TARGET {

// The addresses come one by one, so that CuPy sees the arrays.
template <class T, bool kAscends>
AVP_KERNEL step_variation(Variation v, const T *point, const T *mask, const T *lower,
                          const T *upper, T *x, T *flows_x, T *flows_y, T *flows_z) {
  const Long cell = Long(blockIdx.x) * kThreads + threadIdx.x;
  const Long layer = v.counts[0] * v.counts[1];
  if (cell >= layer * v.counts[2])
    return;
  const VariationStep<T> step(v, {point, mask, lower, upper, x, {flows_x, flows_y, flows_z}});
  const Long strides[3] = {1, v.counts[0], layer};
  const Long line = cell / v.counts[0], slice = cell / layer;
  const Long place[3] = {cell - line * v.counts[0], line - slice * v.counts[1], slice};
  Long neighbours[3];
  AVP_UNROLL
  for (int a = 0; a < 3; ++a)
    neighbours[a] = place[a] == (kAscends ? v.counts[a] - 1 : 0) ? 0 : strides[a];
  if (!kAscends)
    step.template move_cell<true>(v.axes, cell, neighbours);
  else if (mask)
    step.template ascend_flows<true>(v.axes, cell, neighbours);
  else
    step.template ascend_flows<false>(v.axes, cell, neighbours);
}

} // namespace avp::AVP_TARGET
