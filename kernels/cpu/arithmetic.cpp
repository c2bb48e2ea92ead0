// Binds the solvers' arithmetic. Every array is checked here, since users' functions make some.
#include "arithmetic.h"
#include "binding.h"

namespace avp {
namespace {

// The arrays of one call, which the caller keeps alive. All are like the first.
class Operands {
public:
  explicit Operands(nb::handle first) : like_(describe(first, 0)) {}

  Long count() const { return like_.bytes / (like_.type == 'd' ? 8 : 4); }

  // Calls work(a number of the arrays' type).
  template <class Work> auto with_type(Work work) const {
    return like_.type == 'd' ? work(0.0) : work(0.0f);
  }

  // Null for None.
  template <class T> const T *input(nb::handle array) const {
    return array.is_none() ? nullptr : address<T>(array, 0);
  }
  template <class T> const T *required(nb::handle array) const { return address<T>(array, 0); }
  template <class T> T *output(nb::handle array) const { return address<T>(array, PyBUF_WRITABLE); }

private:
  struct Description {
    void *first;
    Long bytes;
    char type;
  };
  const Description like_;

  static Description describe(nb::handle array, int flags) {
    Py_buffer buffer;
    if (PyObject_GetBuffer(array.ptr(), &buffer, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) != 0)
      throw nb::python_error();
    // A mark may spell out this machine's order of bytes.
    const char *type = buffer.format + std::strspn(buffer.format, PY_LITTLE_ENDIAN ? "@=<" : "@=>");
    const Description found{buffer.buf, buffer.len, *type};
    const bool aligned = reinterpret_cast<uintptr_t>(buffer.buf) % buffer.itemsize == 0;
    PyBuffer_Release(&buffer);
    if (!aligned || (found.type != 'f' && found.type != 'd'))
      throw nb::type_error("the solvers' arrays must be plain float32 or float64");
    return found;
  }

  template <class T> T *address(nb::handle array, int flags) const {
    const Description found = describe(array, flags);
    if (found.bytes != like_.bytes || found.type != like_.type)
      throw nb::value_error("the solvers' arrays must agree in their size and type");
    return static_cast<T *>(found.first);
  }
};

// Too short to need a look for Ctrl-C.
template <class Work> void run(int threads, Work work) { run_released(threads, false, work); }

// Terms are (factor, array) or (factor, array, array).
void combine(nb::handle out, nb::tuple terms, nb::handle lower, nb::handle upper, double least,
             double most, double negligible, int threads) {
  const Operands arrays(out);
  arrays.with_type([&](auto zero) {
    using T = decltype(zero);
    portable::Combination<T> sum{{},      arrays.input<T>(lower), arrays.input<T>(upper), T(least),
                                 T(most), T(negligible)};
    for (nb::handle term : terms)
      sum.terms.push_back({T(nb::cast<double>(term[0])), arrays.required<T>(term[1]),
                           nb::len(term) > 2 ? arrays.input<T>(term[2]) : nullptr});
    T *result = arrays.output<T>(out);
    run(threads, [&](Pool &pool) { portable::combine(pool, arrays.count(), sum, result); });
  });
}

void divide(nb::handle out, nb::handle a, nb::handle b, double least, int threads) {
  const Operands arrays(out);
  arrays.with_type([&](auto zero) {
    using T = decltype(zero);
    const T *above = arrays.required<T>(a), *below = arrays.required<T>(b);
    T *result = arrays.output<T>(out);
    run(threads, [&](Pool &pool) {
      portable::divide(pool, arrays.count(), above, below, T(least), result);
    });
  });
}

double dot(nb::handle a, nb::handle b, nb::handle weights, int threads) {
  const Operands arrays(a);
  return arrays.with_type([&](auto zero) {
    using T = decltype(zero);
    const T *left = arrays.required<T>(a), *right = arrays.required<T>(b);
    const T *factors = arrays.input<T>(weights);
    double sum = 0;
    run(threads,
        [&](Pool &pool) { sum = portable::dot(pool, arrays.count(), left, right, factors); });
    return sum;
  });
}

nb::tuple extremes(nb::handle a, int threads) {
  const Operands arrays(a);
  return arrays.with_type([&](auto zero) {
    using T = decltype(zero);
    const T *values = arrays.required<T>(a);
    portable::Extremes<T> found;
    run(threads, [&](Pool &pool) { found = portable::extremes(pool, arrays.count(), values); });
    return found.has_nan ? nb::make_tuple(NAN, NAN) : nb::make_tuple(found.least, found.most);
  });
}

void step_variation(const nb::bytes &record, nb::handle point, nb::handle mask, nb::handle lower,
                    nb::handle upper, nb::handle x, nb::list flows, int sweeps, int threads) {
  const Operands arrays(point);
  const Variation v = unpack<Variation>(record);
  if (v.counts[0] * v.counts[1] * v.counts[2] != arrays.count() || Long(flows.size()) != v.axes)
    throw nb::value_error("the arrays do not fit the step of total variation");
  arrays.with_type([&](auto zero) {
    using T = decltype(zero);
    VariationArrays<T> all{arrays.required<T>(point), arrays.input<T>(mask), arrays.input<T>(lower),
                           arrays.input<T>(upper),    arrays.output<T>(x),   {}};
    for (int axis = 0; axis < std::min<Long>(v.axes, 3); ++axis)
      all.flows[axis] = arrays.output<T>(flows[axis]);
    run(threads, [&](Pool &pool) { portable::step_variation(pool, v, all, sweeps); });
  });
}

} // namespace

void def_arithmetic(nb::module_ &m) {
  const nb::arg given;
  const auto optional = nb::arg().none();
  m.def("combine", combine, given, given, optional, optional, given, given, given, given);
  m.def("divide", divide);
  m.def("dot", dot, given, given, optional, given);
  m.def("extremes", extremes);
  m.def("step_variation", step_variation, given, given, optional, optional, optional, given, given,
        given, given);
}

} // namespace avp
