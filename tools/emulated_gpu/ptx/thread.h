// What translated kernels and the scheduler share.
#pragma once
#include "launch.h"

// The host's MXCSR while a kernel runs. CuPy has subnormal float32 flushed to zero; having the
// processor do that, for float64 too, makes the translation half as long.
enum { kFloatControl = 0x9fc0 };

typedef enum { kReady, kInExchange, kAtActiveMask, kAtBarrier, kAsleep, kDone, kFailed } State;

typedef struct {
  Launch *launch;
  const uint64_t *variables; // the addresses of the module's global and constant variables
  uint32_t index[3];
  char *shared, *stacks, *stacks_end;
  uint32_t barrier_threads, barrier_ayes; // at the last barrier
  uint32_t number, barriers; // its place in the grid, from 1, and how many it has passed
  uint32_t random;
  Allocation *recent;
  void *scheduler_stack;
} Block;

typedef struct Thread {
  Block *block;
  uint32_t index[3], lane, warp;
  void (*suspend)(struct Thread *);
  void *stack;
  // What it waits for,
  State state;
  uint32_t site, mask;
  uint64_t offered;
  // and what it got: the lanes that took part, and what each offered.
  uint32_t members;
  const uint64_t *received;
} Thread;
