// Resamples a step function on unit intervals (the source) at evenly spaced marks (the target's
// boundaries). Forward the source is a column of cells and the marks are row planes; backward the
// source is a column of pixels and the marks are cell faces.
#pragma once
#include "storage.h"

namespace avp::AVP_TARGET {

// Mark i lies at start + i * step in the source, and its row plane has slope + i * slope_step.
template <class T> struct Marks {
  double start, step;
  int intervals;
  T slope, slope_step;
};

template <class T> class Resampler {
  using V = Pack<T>;
  static constexpr int W = V::size;
  Buffer<T> integrals_, samples_, fractions_;
  Buffer<int> sources_;

public:
  explicit Resampler(Long marks)
      : integrals_(marks), samples_(marks), fractions_(marks), sources_(marks) {}

  // Of `averaged`, from mark i to the next.
  AVP_INLINE const T *integrals() const { return integrals_.data(); }
  // Of `sampled` at mark i, times the slope there.
  AVP_INLINE const T *samples() const { return samples_.data(); }
  // Mark i lies at sources()[i] + fractions()[i].
  AVP_INLINE const T *fractions() const { return fractions_.data(); }
  AVP_INLINE const int *sources() const { return sources_.data(); }

  // Both sources have `size` values, and kMargin zeros on either side.
  template <bool Sloped>
  AVP_INLINE void run(const T *averaged, const T *sampled, int size, const Marks<T> &marks) {
    if (marks.step <= 1)
      run<Sloped, 1>(averaged, sampled, size, marks);
    else if (marks.step <= 2)
      run<Sloped, 2>(averaged, sampled, size, marks);
    else
      run<Sloped, 0>(averaged, sampled, size, marks);
  }

private:
  // A pack of marks spans at most `Packs` packs of the source; 0 stands for any number.
  template <bool Sloped, int Packs>
  AVP_INLINE void run(const T *averaged, const T *sampled, int size, const Marks<T> &marks) {
    T *integrals = integrals_.data(), *samples = samples_.data(), *fractions = fractions_.data();
    int *sources = sources_.data();
    const V step(T(marks.step)), offsets = V::counting() * step, one(1), zero(0);
    const V slope_step(W * marks.slope_step);
    const T below_one = sizeof(T) == 4 ? 1 - 0x1p-21 : 1 - 0x1p-50;
    const int intervals = marks.intervals;
    const double start = marks.start, stride = marks.step;
    V slope = V(marks.slope) + V::counting() * V(marks.slope_step);
    int i = 0;
    for (double mark = 0; i <= intervals; i += W, mark += W, slope = slope + slope_step) {
      // Each pack starts afresh from a double, so rounding does not grow with the height.
      double position = start + mark * stride, whole = floor(position);
      int base = int(whole);
      V at = V(min(T(position - whole), below_one)) + offsets, source = floor(at);
      V fraction = at - source, end = fraction + step, integral, sample;
      if constexpr (Packs > 0) {
        Window<T, Packs> window(source.index());
        int from = min(max(base, -kMargin), size);
        V first = window(averaged + from);
        sample = !Sloped || sampled == averaged ? first : window(sampled + from);
        if (Packs == 1) {
          V over = max(end - one, zero);
          integral = (step - over) * first + over * window(averaged + from + 1);
        } else {
          V head = one - fraction, over = max(end - V(2), zero);
          integral = head * first + (step - head - over) * window(averaged + from + 1) +
                     over * window(averaged + from + 2);
        }
      } else {
        V absolute = source + V(T(base)), from = clamp(absolute, -one, V(T(size)));
        end = end - (from - absolute);
        int index[W];
        store_index<T>(from.index(), index);
        sample = gather(sampled, index);
        integral = (one - fraction) * gather(averaged, index);
        for (int tap = 1, taps = int(min(stride + 2, size + 1.0)); tap < taps; ++tap) {
          store_index<T>(min(from + V(T(tap)), V(T(size))).index(), index);
          integral = integral + clamp(end - V(T(tap)), zero, one) * gather(averaged, index);
        }
      }
      integral.store(integrals + i);
      if (Sloped) {
        (sample * slope).store(samples + i);
        fraction.store(fractions + i);
        store_index<T>(source.index() + base, sources + i);
      }
    }
    zero.store(samples + i);
  }
};

} // namespace avp::AVP_TARGET
