// Compiled once for each instruction set, which AVP_TARGET names.
#include "column_sweep.h"
#include "flat_sweep.h"
#include "matrix.h"
#include "thin_sweep.h"
#include "tilted_sweep.h"

#define AVP_QUOTE(name) #name
#define AVP_NAME(name) AVP_QUOTE(name)

namespace avp::AVP_TARGET {

template <class T, class Sweep> void project_with(const Job &job, Crew &crew) {
  (job.backward ? backward<T, Sweep> : forward<T, Sweep>)(job, crew);
}

template <class T> void project_as(const Job &job, Crew &crew) {
  switch (job.problem.kind) {
  case kFlat:
    return project_with<T, FlatSweep<T>>(job, crew);
  case kUpright:
    if (job.problem.cells[2] <= ThinSweep<T>::kMostSlices)
      return project_with<T, ThinSweep<T>>(job, crew);
    return project_with<T, ColumnSweep<T>>(job, crew);
  case kTilted:
    return project_with<T, TiltedSweep<T>>(job, crew);
  case kLines:
    return (job.backward ? backward_lines<T> : forward_lines<T>)(job, crew);
  }
}

static void project(const Job &job, Crew &crew) {
  (job.precise ? project_as<double> : project_as<float>)(job, crew);
}

const InstructionSet kernels{AVP_NAME(AVP_TARGET), project, list_weights};

} // namespace avp::AVP_TARGET
