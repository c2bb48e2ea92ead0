// The extension module. It trusts astra_volproj._backends.cpu to pass arrays that fit the problem.
#include "../math/facet.h"
#include "binding.h"
#include "rehearsal.h"
#ifdef AVP_WITH_AVX2
#include <cpuid.h>
#endif

using namespace avp;

namespace {

#ifdef AVP_WITH_AVX2
// __builtin_cpu_supports needs a run-time library that zig's builds leave uninitialised.
bool has_avx2_and_fma() {
  unsigned a, b, c, d;
  const unsigned needed = bit_OSXSAVE | bit_AVX | bit_FMA;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed)
    return false;
  asm volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  const bool system_saves_registers = (a & 6) == 6;
  return system_saves_registers && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#endif

// Best first.
std::vector<const InstructionSet *> available() {
  std::vector<const InstructionSet *> sets;
#ifdef AVP_WITH_AVX2
  static const bool usable = has_avx2_and_fma(); // asking can take a virtual machine 0.1 ms
  if (usable)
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

// The first element of a NumPy array, which the caller keeps alive; or null for 0.
template <class T = void> T *at(nb::handle array) {
  if (nb::isinstance<nb::int_>(array))
    return nullptr;
  Py_buffer buffer;
  if (PyObject_GetBuffer(array.ptr(), &buffer, PyBUF_STRIDES) != 0)
    throw nb::python_error();
  T *first = static_cast<T *>(buffer.buf);
  PyBuffer_Release(&buffer);
  return first;
}

// Defines a function that takes a job, a number of threads, and one more argument.
template <class Last = bool, class Work>
void def_projecting(nb::module_ &m, const char *function, Work work) {
  m.def(function,
        [work](const char *name, const nb::bytes &problem, const nb::bytes &pattern,
               nb::handle leaders, nb::handle members, nb::handle volume, nb::handle projections,
               bool wide, bool precise, bool backward, bool accumulate, int threads, Last last) {
          const Job job{unpack<Problem>(problem),
                        unpack<Pattern>(pattern),
                        at<View>(leaders),
                        at<Member>(members),
                        at(volume),
                        at(projections),
                        wide,
                        precise,
                        backward,
                        accumulate};
          return work(named(name), job, threads, last);
        });
}

} // namespace

NB_MODULE(_astra_volproj_cpu, m) {
  m.attr("view_bytes") = sizeof(View);
  def_arithmetic(m);
  def_resampling(m);
  m.def("instruction_sets", [] {
    nb::list names;
    for (const InstructionSet *set : available())
      names.append(set->name);
    return names;
  });
  m.def("mark_near_cells", [](const nb::bytes &record, nb::handle views) {
    const Problem problem = unpack<Problem>(record);
    View *table = at<View>(views);
    for (Long i = 0; i < problem.views; ++i)
      portable::mark_near_cells(problem, table[i]);
  });
  // Replaces each view by the facet of one of its columns.
  m.def("take_facets", [](const nb::bytes &record, nb::handle views, nb::handle columns) {
    const Problem problem = unpack<Problem>(record);
    View *table = at<View>(views);
    const int *chosen = at<int>(columns);
    for (Long i = 0; i < problem.views; ++i)
      table[i] = portable::facet_of(problem, table[i], chosen[i]);
  });
  def_projecting(m, "project",
                 [](const InstructionSet &set, const Job &job, int threads, bool on_main_thread) {
                   run_released(threads, on_main_thread,
                                [&](Pool &pool) { set.project(job, pool); });
                 });
  def_projecting<double>(
      m, "rehearse",
      [](const InstructionSet &set, const Job &job, int threads, double start_seconds) {
        Rehearsal pool(threads, start_seconds);
        return pool.seconds_for([&] { set.project(job, pool); });
      });
  m.def("list_weights", [](const char *name, const nb::bytes &problem, nb::handle views,
                           nb::handle cursors, nb::handle columns, nb::handle values,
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
