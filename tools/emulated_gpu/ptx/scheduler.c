// Runs a grid block by block. Each thread has a stack of its own, and runs until it needs others.
// Blocks, warps and lanes go in a shuffled order, so that no kernel can rely on one.
#include "ptx/thread.h"
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { kStackBytes = (256 << 10) + 320 }; // uneven, so that the stacks spread over the cache

typedef void (*Kernel)(Thread *);

// swapcontext would make a system call each time.
void switch_stack(void **save, void *resume) __attribute__((visibility("hidden")));
void enter_thread(void) __attribute__((visibility("hidden")));
__asm__(".pushsection .text\n"
        "switch_stack:\n"
        "  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "  mov %rsp, (%rdi); mov %rsi, %rsp\n"
        "  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
        "  ret\n"
        "enter_thread:\n"
        "  mov %r15, %rdi; mov %r14, %rsi; call *%r13\n"
        ".popsection");

static uint32_t next_random(Block *block) {
  block->random = block->random * 1664525 + 1013904223;
  return block->random >> 16;
}

// Place i of a permutation of `count` things: a prime step visits each once.
static uint64_t shuffled(uint64_t i, uint64_t count, uint32_t seed) {
  return (seed + (seed >> 8 & 1 ? i : count - 1 - i) * 2147483647ull) % count;
}

static void suspend(Thread *thread) {
  switch_stack(&thread->stack, thread->block->scheduler_stack);
}

static void run_thread(Thread *thread, Kernel kernel) {
  kernel(thread);
  thread->state = kDone;
  suspend(thread);
}

static void start_thread(Thread *thread, Block *block, uint32_t number, Kernel kernel) {
  const uint32_t *size = block->launch->block;
  void **frame = (void **)(block->stacks + (number + 1ul) * kStackBytes) - 7;
  // As switch_stack pops them: r15, r14, r13, three more registers, and where to return.
  frame[0] = thread, frame[1] = kernel, frame[2] = run_thread, frame[6] = enter_thread;
  *thread = (Thread){
      .block = block,
      .index = {number % size[0], number / size[0] % size[1], number / size[0] / size[1]},
      .lane = number % 32,
      .warp = number / 32,
      .suspend = suspend,
      .stack = frame,
  };
}

static void release(Thread *warp, uint32_t members, uint64_t *values) {
  for (uint32_t rest = members; rest; rest &= rest - 1) {
    Thread *thread = warp + __builtin_ctz(rest);
    values[thread->lane] = thread->offered;
    thread->members = members, thread->received = values, thread->state = kReady;
  }
}

// Completes the exchanges whose lanes have all arrived. Returns whether there was one.
static int complete_exchanges(Thread *warp, int lanes, uint64_t *values) {
  int completed = 0;
  for (int first = 0; first < lanes; ++first) {
    if (warp[first].state != kInExchange)
      continue;
    uint32_t mask = warp[first].mask, arrived = 0, live = 0;
    for (int lane = 0; lane < lanes; ++lane) {
      arrived |= (uint32_t)(warp[lane].state == kInExchange && warp[lane].mask == mask) << lane;
      live |= (uint32_t)(warp[lane].state != kDone) << lane;
    }
    if (arrived == (mask & live))
      release(warp, arrived, values), completed = 1;
  }
  return completed;
}

// The active lanes are taken to be all that can reach the instruction, the earliest one first.
static int complete_active_mask(Thread *warp, int lanes, uint64_t *values) {
  uint32_t site = ~0u, members = 0;
  for (int lane = 0; lane < lanes; ++lane)
    if (warp[lane].state == kAtActiveMask && warp[lane].site <= site) {
      members = (warp[lane].site == site ? members : 0) | 1u << lane;
      site = warp[lane].site;
    }
  release(warp, members, values);
  return members != 0;
}

static int run_warp_to_barrier(Thread *warp, int lanes) {
  uint64_t values[32];
  do {
    uint32_t random = next_random(warp->block);
    for (uint32_t i = 0; i < 32; ++i) {
      uint32_t lane = (i * (random >> 5 | 1) + random) % 32;
      if (lane >= lanes)
        continue;
      Thread *thread = warp + lane;
      if (thread->state == kReady)
        switch_stack(&thread->block->scheduler_stack, thread->stack);
      if (thread->state == kFailed)
        return 0;
    }
  } while (complete_exchanges(warp, lanes, values) || complete_active_mask(warp, lanes, values));
  return 1;
}

// A thread sleeps until all others of its block have had a turn. Returns whether one did.
static int wake(Thread *threads, int count) {
  int woken = 0;
  for (Thread *thread = threads; thread < threads + count; ++thread)
    if (thread->state == kAsleep)
      thread->state = kReady, woken = 1;
  return woken;
}

static void run_block(Block *block, Thread *threads, int count) {
  do {
    do {
      uint32_t warps = (count + 31) / 32, seed = next_random(block);
      for (uint32_t i = 0; i < warps; ++i) {
        int first = 32 * shuffled(i, warps, seed);
        if (!run_warp_to_barrier(threads + first, count - first < 32 ? count - first : 32))
          return;
      }
      block->barriers += 1;
    } while (wake(threads, count));
    block->barrier_threads = block->barrier_ayes = 0;
    uint32_t site = 0;
    for (Thread *thread = threads; thread < threads + count; ++thread) {
      if (thread->state == kDone)
        continue;
      if (thread->state != kAtBarrier || (block->barrier_threads && thread->site != site)) {
        strcpy(block->launch->error, thread->state == kAtBarrier
                                         ? "threads wait at different barriers"
                                         : "lanes wait for others that never come");
        return;
      }
      site = thread->site, thread->state = kReady;
      block->barrier_threads += 1, block->barrier_ayes += thread->offered;
    }
  } while (block->barrier_threads);
}

// A failure leaves its reason in launch->error.
void run_grid(Launch *launch, Kernel kernel, const uint64_t *variables) {
  int count = launch->block[0] * launch->block[1] * launch->block[2];
  size_t stack_bytes = (size_t)count * kStackBytes;
  Block block = {.launch = launch, .variables = variables};
  block.stacks = mmap(0, stack_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (block.stacks == MAP_FAILED) {
    strcpy(launch->error, "no memory for the threads' stacks");
    return;
  }
  block.stacks_end = block.stacks + stack_bytes;
  block.shared = malloc(launch->shared_bytes + 1);
  Thread *threads = malloc(count * sizeof(Thread));
  const uint32_t *grid = launch->grid, host_control = __builtin_ia32_stmxcsr();
  __builtin_ia32_ldmxcsr(kFloatControl);
  uint64_t blocks = (uint64_t)grid[0] * grid[1] * grid[2];
  uint32_t seed = next_random(&block);
  for (uint64_t done = 0; done < blocks && !*launch->error; ++done) {
    uint64_t n = shuffled(done, blocks, seed);
    block.number = n + 1;
    block.index[0] = n % grid[0], block.index[1] = n / grid[0] % grid[1];
    block.index[2] = n / grid[0] / grid[1];
    memset(block.shared, 0xff, launch->shared_bytes); // NaN shows a read before a write
    for (int i = 0; i < count; ++i)
      start_thread(threads + i, &block, i, kernel);
    run_block(&block, threads, count);
  }
  __builtin_ia32_ldmxcsr(host_control);
  for (uint64_t i = 0; i < launch->allocation_count; ++i)
    free(launch->allocations[i].writers);
  free(threads), free(block.shared), munmap(block.stacks, stack_bytes);
}
