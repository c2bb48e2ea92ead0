// Binds the resampling of detectors. It trusts the arrays to fit the record.
#include "../math/resampling.h"
#include "binding.h"
#include <nanobind/ndarray.h>

namespace avp {
namespace {

using Array = nb::ndarray<nb::ro, nb::device::cpu>;

template <bool Transposed, class T>
void resample_rows(const Resampling &r, const UprightRays *views, T *real, T *upright) {
  const Long *counts = r.upright.counts;
  for (Long view = 0; view < counts[2]; ++view)
    for (Long row = 0; row < counts[1]; ++row)
      for (Long column = 0; column < counts[3]; ++column)
        portable::resample_pixel<Transposed>(r, views, row, view, column, real, upright,
                                             [](T &pixel, T share) { pixel += share; });
}

void resample(const nb::bytes &record, Array rays, Array real, Array upright, bool transposed) {
  const Resampling r = unpack<Resampling>(record);
  const auto *views = static_cast<const UprightRays *>(rays.data());
  auto run = [&](auto zero) {
    using T = decltype(zero);
    auto first = [](const Array &array) {
      return static_cast<T *>(const_cast<void *>(array.data()));
    };
    nb::gil_scoped_release released;
    (transposed ? resample_rows<true, T> : resample_rows<false, T>)(r, views, first(real),
                                                                    first(upright));
  };
  real.itemsize() == 8 ? run(0.0) : run(0.0f);
}

nb::tuple real_heights(const nb::bytes &record, const nb::bytes &rays, int first, int last) {
  constexpr int kSteps = 32; // along a cylinder's row the height changes slowly
  const Resampling r = unpack<Resampling>(record);
  double low = r.real.all_rows, high = 0;
  for (Long view = 0; view < r.real.counts[2]; ++view) {
    UprightRays own;
    std::memcpy(&own, rays.c_str() + view * sizeof own, sizeof own);
    for (int row : {first, last})
      for (int step = 0; step <= kSteps; ++step) {
        const double column = double(r.upright.counts[3] - 1) * step / kSteps;
        const double height = portable::real_place(r, own, row, column).row;
        low = portable::min(low, height);
        high = portable::max(high, height);
      }
  }
  return nb::make_tuple(low, high);
}

} // namespace

void def_resampling(nb::module_ &m) {
  m.def("resample", resample);
  m.def("real_heights", real_heights);
}

} // namespace avp
