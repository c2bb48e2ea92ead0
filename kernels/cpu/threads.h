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
#include <thread>
#include <vector>

namespace avp {

class Threads final : public Pool {
  using Clock = std::chrono::steady_clock;
  // Too short to notice after Ctrl-C, and long enough to leave Python's other threads in peace.
  static constexpr std::chrono::milliseconds kPatience{50};
  static constexpr Long kIdle = -1;

public:
  // Leaves a task, and then `run`.
  struct Stopped {};

  // `should_stop` is asked now and then, on the calling thread only.
  Threads(int size, std::function<bool()> should_stop)
      : running_(std::max(size, 1), kIdle), should_stop_(std::move(should_stop)) {}

  int size() const override { return int(running_.size()); }

  void throw_if_stopped(Worker &worker) override {
    if (worker.number == 0)
      ask();
    if (stopped_.load(std::memory_order_relaxed))
      throw Stopped{};
  }

  void run(Long tasks, Task task, void *context) override {
    Long next = 0;
    std::exception_ptr failure;
    auto take_next = [&](int number) {
      std::lock_guard lock(mutex_);
      running_[number] = next < tasks && !stopped_ ? next++ : kIdle;
      if (waiting_ > 0)
        progress_.notify_all();
      return running_[number];
    };
    auto work = [&](int number) {
      Worker worker(*this, number);
      for (Long own; (own = take_next(number)) != kIdle;)
        try {
          task(context, own, worker);
        } catch (const Stopped &) {
        } catch (...) {
          std::lock_guard lock(mutex_);
          failure = std::current_exception();
          stopped_ = true;
        }
    };
    // Each thread starts two more. One that started them all would take longer than a small job.
    std::function<void(int)> lead = [&](int number) {
      std::thread helpers[2];
      try {
        for (int i = 0; i < 2 && 2 * number + 1 + i < std::min<Long>(size(), tasks); ++i)
          helpers[i] = std::thread(std::cref(lead), 2 * number + 1 + i);
      } catch (const std::exception &) {
        // The system has no more threads to give; those we have do all the work.
      }
      work(number);
      if (number == 0)
        wait_while_running(0, [](Long) { return true; });
      for (std::thread &helper : helpers)
        if (helper.joinable())
          helper.join();
    };
    lead(0);
    if (failure)
      std::rethrow_exception(failure);
    ask();
    if (stopped_)
      throw Stopped{};
  }

  void wait_for_earlier(Worker &worker, Conflict conflicts, void *context) override {
    const Long own = running_[worker.number];
    wait_while_running(worker.number,
                       [&](Long other) { return other < own && conflicts(context, other); });
  }

private:
  std::vector<Long> running_; // each worker's task
  int waiting_ = 0;
  std::mutex mutex_; // guards those two
  std::condition_variable progress_;
  std::function<bool()> should_stop_;
  Clock::time_point asked_ = Clock::now();
  std::atomic<bool> stopped_{false};

  template <class Matters> void wait_while_running(int number, Matters matters) {
    auto clear = [&] {
      return std::none_of(running_.begin(), running_.end(),
                          [&](Long task) { return task != kIdle && matters(task); });
    };
    for (;;) {
      {
        std::unique_lock lock(mutex_);
        ++waiting_;
        bool done = progress_.wait_for(lock, kPatience, clear);
        --waiting_;
        if (done)
          return;
      }
      if (number == 0)
        ask();
    }
  }

  void ask() {
    if (stopped_ || Clock::now() - asked_ < kPatience)
      return;
    if (should_stop_())
      stopped_ = true;
    asked_ = Clock::now();
  }
};

} // namespace avp
