// How work is laid over a launch. Every kernel strides over its work, so any grid size is right.
#pragma once
#include "../math/view.h"

namespace avp::AVP_TARGET {

constexpr int kThreads = 128; // per block
constexpr int kRun = 32;      // slices or rows that one thread takes

// Promising one block per multiprocessor makes the compiler take registers rather than spill.
#define AVP_KERNEL __global__ void __launch_bounds__(kThreads, 1)

AVP_INLINE Long parts_of(Long count, Long size) { return (count + size - 1) / size; }

// Kernels work on a staged copy of a batch of views. Its rows are contiguous across the views.
AVP_INLINE Long staged_offset(const Problem &p, Long view, int row, int column) {
  return (row * p.views + view) * p.columns + column;
}

// Calls visit(view, column, rows) with neighbouring columns on neighbouring threads.
template <class Visit>
AVP_INLINE void for_each_pixel_run(const Problem &p, int run, Visit &&visit) {
  Long width = p.views * p.columns, runs = width * parts_of(p.rows, run);
  for (Long i = Long(blockIdx.x) * kThreads + threadIdx.x; i < runs;
       i += Long(gridDim.x) * kThreads) {
    int first = int(i / width) * run;
    visit(int(i % width / p.columns), int(i % p.columns), all_rows(p).within({first, first + run}));
  }
}

} // namespace avp::AVP_TARGET
