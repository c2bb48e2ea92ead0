// Runs CUDA entry points on the host. Blocks run one after another; a block's threads are fibres
// that switch at barriers, in an order that is shuffled anew each time.
#pragma once
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <numeric>
#include <random>
#include <string>
#include <sys/mman.h>
#include <ucontext.h>
#include <utility>
#include <vector>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(...)
#define __sanitizer_finish_switch_fiber(...)
#endif

#define __global__
#define __launch_bounds__(...)
// Blocks do not overlap in time, so one copy serves. It keeps the last block's values, as a GPU
// may.
#define __shared__ static

struct Dimension {
  unsigned x;
};
static Dimension threadIdx, blockIdx, blockDim, gridDim;

template <class T> T atomicAdd(T *to, T value) { return std::exchange(*to, *to + value); }

namespace harness {

constexpr size_t kStack = 1 << 16, kMostThreads = 1024;
static ucontext_t scheduler, fibres[kMostThreads];
static bool finished[kMostThreads], on_fibres, skipped_barrier;
static std::function<void()> body;
static const void *scheduler_stack;
static size_t scheduler_size;

static void yield() {
  __sanitizer_start_switch_fiber(nullptr, scheduler_stack, scheduler_size);
  swapcontext(&fibres[threadIdx.x], &scheduler);
  __sanitizer_finish_switch_fiber(nullptr, &scheduler_stack, &scheduler_size);
}

static void fibre() {
  __sanitizer_finish_switch_fiber(nullptr, &scheduler_stack, &scheduler_size);
  for (;; yield()) {
    body();
    finished[threadIdx.x] = true;
  }
}

// False if some threads of a block left while others waited at a barrier.
static bool run(unsigned blocks, unsigned threads, unsigned seed) {
  static char *stacks = static_cast<char *>(mmap(
      nullptr, kStack * kMostThreads, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  for (unsigned t = 0; t < threads; ++t) {
    getcontext(&fibres[t]);
    fibres[t].uc_stack = {stacks + t * kStack, 0, kStack};
    makecontext(&fibres[t], fibre, 0);
    fibres[t].uc_stack = {}; // or the sanitizer would wipe the stack's guards at every switch
  }
  std::mt19937 random(seed);
  auto shuffled = [&](unsigned count) {
    std::vector<unsigned> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random);
    return order;
  };
  gridDim.x = blocks, blockDim.x = threads;
  for (unsigned block : shuffled(blocks)) {
    blockIdx.x = block;
    std::fill_n(finished, threads, false);
    bool started = skipped_barrier = false;
    for (unsigned done = 0; done < threads;) {
      on_fibres = true;
      for (unsigned t : shuffled(threads)) {
        threadIdx.x = t;
        if (!on_fibres) {
          body(), ++done;
          continue;
        }
        __sanitizer_start_switch_fiber(nullptr, stacks + t * kStack, kStack);
        swapcontext(&scheduler, &fibres[t]);
        __sanitizer_finish_switch_fiber(nullptr, nullptr, nullptr);
        done += finished[t];
        // If the block's first thread met no barrier, the others need no fibre.
        on_fibres = started || !finished[t], started = true;
      }
      if (skipped_barrier || (done != 0 && done != threads))
        return false;
    }
  }
  return true;
}

// A parameter as NumPy would name its type, after a star for a pointer.
template <class T> std::string describe() {
  if constexpr (std::is_pointer_v<T>)
    return "*" + describe<std::remove_cv_t<std::remove_pointer_t<T>>>();
  else
    return (std::is_floating_point_v<T> ? "f"
            : std::is_integral_v<T>     ? "i"
                                        : "V") +
           std::to_string(sizeof(T));
}

template <class... Parameters> const char *signature(void (*)(Parameters...)) {
  static std::string text = ((describe<Parameters>() + " ") + ...);
  return text.c_str();
}

template <class... Parameters, size_t... I>
void set_body(void (*kernel)(Parameters...), void **arguments, std::index_sequence<I...>) {
  body = [=] { kernel(*static_cast<Parameters *>(arguments[I])...); };
}

template <class... Parameters>
bool launch(void (*kernel)(Parameters...), unsigned blocks, unsigned threads, unsigned seed,
            void **arguments) {
  set_body(kernel, arguments, std::index_sequence_for<Parameters...>());
  return run(blocks, threads, seed);
}

} // namespace harness

static void __syncthreads() {
  if (harness::on_fibres)
    harness::yield();
  else
    harness::skipped_barrier = true;
}
