// The seam between the extension module and the kernels of one instruction set.
#pragma once
#include "../math/records.h"

namespace avp {

// Runs independent tasks on threads.
class Crew {
public:
  using Task = void (*)(void *context, Long task, int worker);

  virtual int size() const = 0;
  virtual void run(Long tasks, Task task, void *context) = 0;
  // Tasks call this every few milliseconds at most, and return when it is true.
  virtual bool interrupted(int worker) = 0;

protected:
  ~Crew() = default;
};

struct Job {
  Problem problem;
  const View *views;
  void *volume, *projections;
  bool wide;       // the arrays are float64 rather than float32
  bool precise;    // the arithmetic is
  bool backward;   // writes the volume rather than the projections
  bool accumulate; // adds to the volume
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
  void (*project)(const Job &, Crew &);
  void (*list_weights)(const MatrixJob &, Crew &);
};

namespace portable {
extern const InstructionSet kernels;
}
namespace avx2 {
extern const InstructionSet kernels;
}

} // namespace avp
