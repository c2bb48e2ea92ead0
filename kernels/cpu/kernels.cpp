// Compiled once for each instruction set, which AVP_TARGET names.
#include "column_sweep.h"
#include "flat_sweep.h"
#include "leaning_sweep.h"
#include "matrix.h"
#include "thin_sweep.h"
#include "tilted_sweep.h"

#define AVP_QUOTE(name) #name
#define AVP_NAME(name) AVP_QUOTE(name)

namespace avp::AVP_TARGET {

template <class T, class Sweep> void project_with(const Job &job, Pool &pool) {
  (job.backward ? backward<T, Sweep> : forward<T, Sweep>)(job, pool);
}

template <class T> void project_as(const Job &job, Pool &pool) {
  switch (job.problem.kind) {
  case kFlat:
    return project_with<T, FlatSweep<T>>(job, pool);
  case kUpright:
    if (job.problem.cells[2] <= ThinSweep<T>::kMostSlices)
      return project_with<T, ThinSweep<T>>(job, pool);
    return project_with<T, ColumnSweep<T>>(job, pool);
  case kLeaning:
    if constexpr (sizeof(T) == 4)
      return project_with<T, LeaningSweep>(job, pool);
    [[fallthrough]];
  case kTilted:
    return project_with<T, TiltedSweep<T>>(job, pool);
  case kLines:
    return (job.backward ? backward_lines<T> : forward_lines<T>)(job, pool);
  case kJoseph:
    return (job.backward ? backward_joseph<T> : forward_joseph<T>)(job, pool);
  }
}

static void project(const Job &job, Pool &pool) {
  (job.precise ? project_as<double> : project_as<float>)(job, pool);
}

const InstructionSet kernels{AVP_NAME(AVP_TARGET), project, list_weights};

} // namespace avp::AVP_TARGET
