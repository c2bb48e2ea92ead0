// The solvers' own arithmetic, on contiguous arrays. Memory limits its speed, so the compiler's
// vectors are enough. Tasks do not depend on the number of threads, and so no result does.
#pragma once
#include "../math/variation.h"
#include "job.h"
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#ifdef __clang__
#define AVP_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define AVP_INDEPENDENT _Pragma("GCC ivdep")
#endif

namespace avp::portable {

constexpr Long kNumbersPerTask = 1 << 16; // some tens of microseconds, which hides taking a task
constexpr int kStretch = 512;             // numbers that stay in the L1 cache between two loops

inline Long tasks_for(Long count, Long per_task = kNumbersPerTask) {
  return (count + per_task - 1) / per_task;
}

// Calls work(task, first, last) on parts of a range.
template <class Work> void in_parts(Pool &pool, Long count, Long per_task, Work work) {
  auto part = [&](Long task) {
    work(task, task * per_task, std::min(count, (task + 1) * per_task));
  };
  pool.run(
      tasks_for(count, per_task),
      [](void *context, Long task, Worker &) { (*static_cast<decltype(part) *>(context))(task); },
      &part);
}

template <class T> struct Term {
  T factor;
  const T *a, *b; // b may be null
};

template <class T> struct Combination {
  std::vector<Term<T>> terms;
  const T *lower, *upper; // each may be null
  T least, most;
  T negligible; // smaller magnitudes become zero
};

template <class T> void combine_stretch(const Combination<T> &c, Long first, int count, T *out) {
  T sums[kStretch];
  std::fill_n(sums, count, T(0));
  for (const auto [factor, a, b] : c.terms)
    if (b)
      for (int i = 0; i < count; ++i)
        sums[i] += factor * (a[first + i] * b[first + i]);
    else
      for (int i = 0; i < count; ++i)
        sums[i] += factor * a[first + i];
  // The comparisons pass a NaN on.
  if (const T negligible = c.negligible; negligible > 0)
    for (int i = 0; i < count; ++i)
      sums[i] = std::abs(sums[i]) < negligible ? 0 : sums[i];
  if (const T *lower = c.lower)
    for (int i = 0; i < count; ++i)
      sums[i] = std::max(sums[i], lower[first + i]);
  if (const T *upper = c.upper)
    for (int i = 0; i < count; ++i)
      sums[i] = std::min(sums[i], upper[first + i]);
  const T least = c.least, most = c.most;
  for (int i = 0; i < count; ++i)
    out[first + i] = std::min(std::max(sums[i], least), most);
}

// The sum of the terms, within bounds. `out` may be one of the arrays.
template <class T> void combine(Pool &pool, Long count, const Combination<T> &c, T *out) {
  in_parts(pool, count, kNumbersPerTask, [&](Long, Long first, Long last) {
    for (; first < last; first += kStretch)
      combine_stretch(c, first, std::min<Long>(kStretch, last - first), out);
  });
}

// a / b where b is above `least`, and zero elsewhere.
template <class T> void divide(Pool &pool, Long count, const T *a, const T *b, T least, T *out) {
  in_parts(pool, count, kNumbersPerTask, [=](Long, Long first, Long last) {
    AVP_INDEPENDENT
    for (Long i = first; i < last; ++i) {
      const T ratio = a[i] / b[i];
      out[i] = b[i] > least ? ratio : 0;
    }
  });
}

// The sum of value(i), in lanes that the compiler may not make up itself.
template <class Value> double sum_over(Long first, Long last, Value value) {
  constexpr int kLanes = 8;
  double lanes[kLanes] = {};
  for (; first + kLanes <= last; first += kLanes)
    for (int lane = 0; lane < kLanes; ++lane)
      lanes[lane] += value(first + lane);
  for (; first < last; ++first)
    lanes[0] += value(first);
  return std::accumulate(lanes, lanes + kLanes, 0.0);
}

// In float64. `weights` may be null.
template <class T> double dot(Pool &pool, Long count, const T *a, const T *b, const T *weights) {
  std::vector<double> sums(tasks_for(count));
  in_parts(pool, count, kNumbersPerTask, [&](Long task, Long first, Long last) {
    auto plain = [=](Long i) { return double(a[i]) * b[i]; };
    auto weighted = [=](Long i) { return plain(i) * weights[i]; };
    sums[task] = weights ? sum_over(first, last, weighted) : sum_over(first, last, plain);
  });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

template <class T> struct Extremes {
  T least = std::numeric_limits<T>::infinity(), most = -least;
  bool has_nan = false;

  void include(const Extremes &other) {
    least = std::min(least, other.least);
    most = std::max(most, other.most);
    has_nan |= other.has_nan;
  }
};

template <class T> Extremes<T> extremes_between(const T *first, const T *last) {
  typedef T Lanes __attribute__((vector_size(16), aligned(sizeof(T)), may_alias));
  constexpr int kLanes = sizeof(Lanes) / sizeof(T);
  Extremes<T> found;
  Lanes least = Lanes{} + found.least, most = -least;
  auto nan = least != least;
  for (; first + kLanes <= last; first += kLanes) {
    const Lanes values = *reinterpret_cast<const Lanes *>(first);
    least = values < least ? values : least;
    most = values > most ? values : most;
    nan |= values != values;
  }
  for (int lane = 0; lane < kLanes; ++lane)
    found.include({least[lane], most[lane], nan[lane] != 0});
  for (; first < last; ++first)
    found.include({*first, *first, *first != *first});
  return found;
}

template <class T> Extremes<T> extremes(Pool &pool, Long count, const T *a) {
  std::vector<Extremes<T>> parts(tasks_for(count));
  in_parts(pool, count, kNumbersPerTask, [&](Long task, Long first, Long last) {
    parts[task] = extremes_between(a + first, a + last);
  });
  Extremes<T> found;
  for (const Extremes<T> &part : parts)
    found.include(part);
  return found;
}

// Calls visit(cell, neighbours) for every cell, with the distances to the next cells or the last.
template <bool kAhead, class Visit> void visit_cells(Pool &pool, const Variation &v, Visit visit) {
  const Long width = v.counts[0], rows = v.counts[1], slices = v.counts[2];
  const Long lines_per_task = std::max<Long>(kNumbersPerTask / width, 1);
  in_parts(pool, rows * slices, lines_per_task, [&](Long, Long first, Long last) {
    const Visit own = visit; // which no store can change, so that its numbers stay in registers
    for (Long line = first; line < last; ++line) {
      const Long row = line % rows == (kAhead ? rows - 1 : 0) ? 0 : width;
      const Long slice = line / rows == (kAhead ? slices - 1 : 0) ? 0 : width * rows;
      const Long start = line * width, end = start + width;
      const Long inner[3] = {1, row, slice}, outer[3] = {0, row, slice};
      AVP_INDEPENDENT
      for (Long cell = start + !kAhead; cell < end - kAhead; ++cell)
        own(cell, inner);
      own(kAhead ? end - 1 : start, outer);
    }
  });
}

template <int kAxes, class T>
void sweep_variation(Pool &pool, const Variation &v, const VariationStep<T> step, bool ascends) {
  using Near = const Long(&)[3];
  if (ascends && step.mask)
    visit_cells<true>(pool, v, [step](Long cell, Near ahead) AVP_LAMBDA {
      step.template ascend_flows<true>(kAxes, cell, ahead);
    });
  else if (ascends)
    visit_cells<true>(pool, v, [step](Long cell, Near ahead) AVP_LAMBDA {
      step.template ascend_flows<false>(kAxes, cell, ahead);
    });
  else if (step.lower || step.upper)
    visit_cells<false>(pool, v, [step](Long cell, Near behind) AVP_LAMBDA {
      step.template move_cell<true>(kAxes, cell, behind);
    });
  else
    visit_cells<false>(pool, v, [step](Long cell, Near behind) AVP_LAMBDA {
      step.template move_cell<false>(kAxes, cell, behind);
    });
}

// x from the flows; and then, so many times, the flows from x and x from the flows.
template <class T>
void step_variation(Pool &pool, const Variation &v, const VariationArrays<T> &arrays, int sweeps) {
  auto sweep = v.axes == 1   ? sweep_variation<1, T>
               : v.axes == 2 ? sweep_variation<2, T>
                             : sweep_variation<3, T>;
  for (int half = 0; half <= 2 * sweeps; ++half)
    sweep(pool, v, {v, arrays}, half % 2);
}

} // namespace avp::portable
