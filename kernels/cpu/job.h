// The seam between the extension module and the kernels of one instruction set.
#pragma once
#include "../math/records.h"

namespace avp {

class Pool;

// One of a pool's threads.
class Worker {
public:
  Pool &pool;
  const int number;

  Worker(Pool &pool, int number) : pool(pool), number(number) {}

  // Counts work, in units of about one weight. Throws to end the task if the job has been stopped.
  __attribute__((always_inline)) inline void spend(Long work);

private:
  // A few milliseconds at most, and enough to hide the cost of reading the clock.
  static constexpr Long kWorkPerCheck = 20'000;
  Long credit_ = kWorkPerCheck;
};

// Runs tasks on threads. Tasks start in the order of their numbers.
class Pool {
public:
  using Task = void (*)(void *context, Long task, Worker &);
  using Conflict = bool (*)(void *context, Long other_task);

  virtual int size() const = 0;
  virtual void run(Long tasks, Task task, void *context) = 0;
  // Returns once no task before the worker's own, that conflicts with it, is still running.
  virtual void wait_for_earlier(Worker &, Conflict conflicts, void *context) = 0;
  virtual void throw_if_stopped(Worker &) = 0;

protected:
  ~Pool() = default;
};

void Worker::spend(Long work) {
  if (__builtin_expect((credit_ -= work) < 0, 0)) {
    credit_ = kWorkPerCheck;
    pool.throw_if_stopped(*this);
  }
}

// Families with one pattern, and as many batch items as fit side by side.
struct Job {
  Problem problem; // its views are the leaders
  Pattern pattern;
  const View *leaders;
  const Member *members; // by family, and then by turn
  void *volume, *projections;
  bool wide;       // the arrays are float64 rather than float32
  bool precise;    // the arithmetic is
  bool backward;   // writes the volume rather than the projections
  bool accumulate; // adds to the volume, as it must if there are several turns
};

// A sparse matrix in the making; the problem's strides give its row and column numbers.
struct MatrixJob {
  Problem problem;
  const View *views;
  Long *cursors; // per row: counts the entries, or points at the next free one
  void *columns; // null while counting
  void *values;
  bool wide_columns, wide_values;
};

struct InstructionSet {
  const char *name;
  void (*project)(const Job &, Pool &);
  void (*list_weights)(const MatrixJob &, Pool &);
};

namespace portable {
extern const InstructionSet kernels;
}
namespace avx2 {
extern const InstructionSet kernels;
}

} // namespace avp
