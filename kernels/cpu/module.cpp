// The extension module. It trusts astra_volproj._backends.cpu to pass addresses that fit the
// problem.
#include "threads.h"
#include <cstdint>
#include <cstring>
#include <nanobind/nanobind.h>

namespace nb = nanobind;
using namespace avp;

namespace {

// Best first.
std::vector<const InstructionSet *> available() {
  std::vector<const InstructionSet *> sets;
#ifdef AVP_WITH_AVX2
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    sets.push_back(&avx2::kernels);
#endif
  sets.push_back(&portable::kernels);
  return sets;
}

const InstructionSet &named(const char *name) {
  for (const InstructionSet *set : available())
    if (std::strcmp(set->name, name) == 0)
      return *set;
  throw nb::value_error("this processor does not have that instruction set");
}

Problem unpack(const nb::bytes &record) {
  if (record.size() != sizeof(Problem))
    throw nb::value_error("the extension does not match the package: reinstall astra_volproj");
  Problem problem;
  std::memcpy(&problem, record.c_str(), sizeof problem);
  return problem;
}

template <class T = void> T *at(std::uintptr_t address) { return reinterpret_cast<T *>(address); }

// Runs without the GIL. Python handles signals on its main thread only, so only that one looks.
template <class Work> void run_released(int threads, bool on_main_thread, Work work) {
  bool signalled = false;
  {
    nb::gil_scoped_release released;
    Threads crew(threads, [&] {
      if (on_main_thread) {
        nb::gil_scoped_acquire held;
        signalled = PyErr_CheckSignals() != 0;
      }
      return signalled;
    });
    work(crew);
  }
  if (signalled)
    throw nb::python_error();
}

} // namespace

NB_MODULE(_astra_volproj_cpu, m) {
  m.attr("view_bytes") = sizeof(View);
  m.def("instruction_sets", [] {
    nb::list names;
    for (const InstructionSet *set : available())
      names.append(set->name);
    return names;
  });
  m.def("project", [](const char *name, const nb::bytes &problem, std::uintptr_t views,
                      std::uintptr_t volume, std::uintptr_t projections, bool wide, bool precise,
                      bool backward, bool accumulate, int threads, bool on_main_thread) {
    const InstructionSet &set = named(name);
    Job job{unpack(problem), at<View>(views), at(volume), at(projections), wide,
            precise,         backward,        accumulate};
    run_released(threads, on_main_thread, [&](Crew &crew) { set.project(job, crew); });
  });
  m.def("list_weights", [](const char *name, const nb::bytes &problem, std::uintptr_t views,
                           std::uintptr_t cursors, std::uintptr_t columns, std::uintptr_t values,
                           bool wide_columns, bool wide_values, int threads, bool on_main_thread) {
    const InstructionSet &set = named(name);
    MatrixJob job{unpack(problem), at<View>(views), at<Long>(cursors), at(columns),
                  at(values),      wide_columns,    wide_values};
    run_released(threads, on_main_thread, [&](Crew &crew) { set.list_weights(job, crew); });
  });
}
