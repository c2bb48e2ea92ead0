// What the parts of the extension module share.
#pragma once
#include "threads.h"
#include <cstring>
#include <nanobind/nanobind.h>

namespace nb = nanobind;

namespace avp {

template <class Record> Record unpack(const nb::bytes &bytes) {
  if (bytes.size() != sizeof(Record))
    throw nb::value_error("the extension does not match the package: reinstall astra_volproj");
  Record record;
  std::memcpy(&record, bytes.c_str(), sizeof record);
  return record;
}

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

void def_arithmetic(nb::module_ &);
void def_resampling(nb::module_ &);

} // namespace avp
