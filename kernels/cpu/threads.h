// Threads live for one call only. So there is no pool to share between callers or to lose in a
// fork.
#pragma once
#include "job.h"
#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace avp {

class Threads final : public Crew {
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kPatience{50};

public:
  // `should_stop` is asked now and then, on the calling thread only.
  Threads(int size, std::function<bool()> should_stop)
      : size_(std::max(size, 1)), should_stop_(std::move(should_stop)) {}

  int size() const override { return size_; }

  bool interrupted(int worker) override {
    if (worker == 0 && ++calls_ % 32 == 0)
      ask();
    return stopped_.load(std::memory_order_relaxed);
  }

  void run(Long tasks, Task task, void *context) override {
    std::atomic<Long> next{0};
    std::mutex mutex;
    std::condition_variable done;
    std::exception_ptr failure;
    size_t finished = 0;
    auto work = [&](int worker) {
      try {
        for (Long i; !stopped_ && (i = next++) < tasks;)
          task(context, i, worker);
      } catch (...) {
        std::lock_guard lock(mutex);
        failure = std::current_exception(), stopped_ = true;
      }
      std::lock_guard lock(mutex);
      ++finished, done.notify_one();
    };
    std::vector<std::thread> helpers;
    helpers.reserve(size_);
    try {
      for (int worker = 1; worker < std::min<Long>(size_, tasks); ++worker)
        helpers.emplace_back(work, worker);
    } catch (const std::system_error &) {
      // The system has no more threads to give; those we have do all the work.
    }
    work(0);
    for (bool waiting = true; waiting; ask()) {
      std::unique_lock lock(mutex);
      waiting = !done.wait_for(lock, kPatience, [&] { return finished > helpers.size(); });
    }
    for (std::thread &helper : helpers)
      helper.join();
    if (failure)
      std::rethrow_exception(failure);
  }

private:
  int size_;
  std::function<bool()> should_stop_;
  Clock::time_point asked_ = Clock::now();
  alignas(64) unsigned calls_ = 0;
  alignas(64) std::atomic<bool> stopped_{false};

  void ask() {
    if (stopped_ || Clock::now() - asked_ < kPatience)
      return;
    if (should_stop_())
      stopped_ = true;
    asked_ = Clock::now();
  }
};

} // namespace avp
