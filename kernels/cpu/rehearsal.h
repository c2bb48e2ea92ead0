// For the benchmark: how long a job would take on more cores than the machine has. Its tasks run
// one after another and are timed, each on the clock of the worker that would be free first. It
// sees nothing of the caches and memory that real cores share.
#pragma once
#include "job.h"
#include <algorithm>
#include <chrono>
#include <utility>
#include <vector>

namespace avp {

class Rehearsal final : public Pool {
  using Clock = std::chrono::steady_clock;

public:
  // `start_seconds` is what it takes to start a thread.
  Rehearsal(int size, double start_seconds) : size_(size), start_seconds_(start_seconds) {}

  int size() const override { return size_; }
  void throw_if_stopped(Worker &) override {}

  // Of the job's tasks. Each counts with the shortest of its times, as one interruption of this
  // process would else hold up all the cores.
  template <class Work> double seconds_for(Work job) {
    for (int repeat = 0; repeat < 3; ++repeat) {
      laps_ = 0;
      seconds_ = 0;
      job();
    }
    return seconds_;
  }

  void run(Long tasks, Task task, void *context) override {
    seats_.assign(std::min<Long>(size_, tasks), {});
    // As Threads starts them: each starts two more, one after the other.
    for (size_t number = 1; number < seats_.size(); ++number) {
      Seat &starter = seats_[(number - 1) / 2];
      seats_[number].free = starter.free += start_seconds_;
    }
    for (Long number = 0; number < tasks; ++number) {
      Seat &seat = *std::min_element(seats_.begin(), seats_.end());
      Worker worker(*this, int(&seat - seats_.data()));
      lap_ = Clock::now();
      task(context, number, worker);
      seat = {seat.free + lap(), number};
    }
    if (tasks > 0)
      seconds_ += std::max_element(seats_.begin(), seats_.end())->free;
  }

  void wait_for_earlier(Worker &worker, Conflict conflicts, void *context) override {
    Seat &own = seats_[worker.number];
    own.free += lap();
    for (const Seat &other : seats_)
      if (other.task >= 0 && other.free > own.free && conflicts(context, other.task))
        own.free = other.free;
  }

private:
  struct Seat {
    double free = 0; // from when on
    Long task = -1;  // its latest

    bool operator<(const Seat &other) const { return free < other.free; }
  };

  const int size_;
  const double start_seconds_;
  std::vector<Seat> seats_;
  Clock::time_point lap_;
  std::vector<double> shortest_; // of each lap
  size_t laps_ = 0;
  double seconds_ = 0;

  double lap() {
    const Clock::time_point begun = std::exchange(lap_, Clock::now());
    const double seconds = std::chrono::duration<double>(lap_ - begun).count();
    if (laps_ == shortest_.size())
      shortest_.push_back(seconds);
    shortest_[laps_] = std::min(shortest_[laps_], seconds);
    return shortest_[laps_++];
  }
};

} // namespace avp
