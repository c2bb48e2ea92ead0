// The extension module. It trusts astra_volproj._backends.cpu to pass addresses that fit the
// problem.
#include "../math/facet.h"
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

template <class Record> Record unpack(const nb::bytes &bytes) {
  if (bytes.size() != sizeof(Record))
    throw nb::value_error("the extension does not match the package: reinstall astra_volproj");
  Record record;
  std::memcpy(&record, bytes.c_str(), sizeof record);
  return record;
}

template <class T = void> T *at(std::uintptr_t address) { return reinterpret_cast<T *>(address); }

// Runs without the GIL. Python handles signals on its main thread only, so only that one looks.
template <class Work> void run_released(int threads, bool on_main_thread, Work work) {
  bool signalled = false;
  {
    nb::gil_scoped_release released;
    Threads pool(threads, [&] {
      if (on_main_thread) {
        nb::gil_scoped_acquire held;
        signalled = PyErr_CheckSignals() != 0;
      }
      return signalled;
    });
    try {
      work(pool);
    } catch (const Threads::Stopped &) {
    }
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
  m.def("mark_near_cells", [](const nb::bytes &record, std::uintptr_t views) {
    const Problem problem = unpack<Problem>(record);
    for (Long i = 0; i < problem.views; ++i)
      portable::mark_near_cells(problem, at<View>(views)[i]);
  });
  // Replaces each view by the facet of one of its columns.
  m.def("take_facets", [](const nb::bytes &record, std::uintptr_t views, std::uintptr_t columns) {
    const Problem problem = unpack<Problem>(record);
    for (Long i = 0; i < problem.views; ++i)
      at<View>(views)[i] = portable::facet_of(problem, at<View>(views)[i], at<int>(columns)[i]);
  });
  m.def("project", [](const char *name, const nb::bytes &problem, const nb::bytes &pattern,
                      std::uintptr_t leaders, std::uintptr_t members, std::uintptr_t volume,
                      std::uintptr_t projections, bool wide, bool precise, bool backward,
                      bool accumulate, int threads, bool on_main_thread) {
    const InstructionSet &set = named(name);
    Job job{unpack<Problem>(problem),
            unpack<Pattern>(pattern),
            at<View>(leaders),
            at<Member>(members),
            at(volume),
            at(projections),
            wide,
            precise,
            backward,
            accumulate};
    run_released(threads, on_main_thread, [&](Pool &pool) { set.project(job, pool); });
  });
  m.def("list_weights", [](const char *name, const nb::bytes &problem, std::uintptr_t views,
                           std::uintptr_t cursors, std::uintptr_t columns, std::uintptr_t values,
                           bool wide_columns, bool wide_values, int threads, bool on_main_thread) {
    const InstructionSet &set = named(name);
    MatrixJob job{unpack<Problem>(problem),
                  at<View>(views),
                  at<Long>(cursors),
                  at(columns),
                  at(values),
                  wide_columns,
                  wide_values};
    run_released(threads, on_main_thread, [&](Pool &pool) { set.list_weights(job, pool); });
  });
}
