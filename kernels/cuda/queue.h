// Hands a warp its work in full batches, however unevenly the lanes find it.
#pragma once
#include "launch.h"

namespace avp::AVP_TARGET {

// How many of the lanes in a ballot come before this one.
AVP_INLINE int lanes_before(unsigned ballot) { return __popc(ballot & ((1u << lane_index()) - 1)); }

struct Candidate {
  int line, k;
};

// Calls work(batch, count) until it has had every k in candidates(line), for all `lines`.
template <int Batch, class Candidates, class Work>
AVP_INLINE void in_batches(Range lines, Candidates &&candidates, Work &&work) {
  __shared__ Candidate queues[kWarps][kWarp + Batch];
  Candidate *queue = queues[warp_index()];
  const int lane = lane_index();
  Range pending{0, 0};
  for (int queued = 0, next = lines.begin;;) {
    while (queued < Batch) {
      if (unsigned offers = __ballot_sync(kAllLanes, !pending.empty())) {
        if (!pending.empty())
          queue[queued + lanes_before(offers)] = {next - kWarp + lane, pending.begin++};
        queued += __popc(offers);
      } else if (next < lines.end) {
        pending = next + lane < lines.end ? candidates(next + lane) : Range{0, 0};
        next += kWarp;
      } else {
        break;
      }
    }
    if (queued == 0)
      return;
    __syncwarp();
    const int count = min(queued, Batch);
    queued -= count;
    work(queue + queued, count);
    __syncwarp();
  }
}

} // namespace avp::AVP_TARGET
