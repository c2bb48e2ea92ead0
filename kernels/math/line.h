// The baseline: path lengths of thin rays. Every use computes a ray's crossing of a grid plane
// with the same operations, so the forward and back projections have the very same weights.
#pragma once
#include "view.h"

namespace avp::AVP_TARGET {

// A multiply-add that is rounded the same way wherever it is inlined.
#if defined(AVP_CUDA) || defined(__FMA__) || defined(__ARM_FEATURE_FMA)
AVP_INLINE float multiply_add(float a, float b, float c) { return AVP_BUILTIN(fmaf)(a, b, c); }
AVP_INLINE double multiply_add(double a, double b, double c) { return AVP_BUILTIN(fma)(a, b, c); }
#else
template <class T> AVP_INLINE T multiply_add(T a, T b, T c) { return a * b + c; }
#endif

// A ray's progress along one axis.
template <class T> struct Course {
  T origin, rate, inverse; // the inverse is 0 for a ray that keeps its coordinate

  AVP_INLINE T reaches(int plane) const { return multiply_add(T(plane) - origin, inverse, T(0)); }

  // When the ray is among these cells. A ray within a grid plane counts for the higher cell.
  AVP_INLINE Interval<T> among(Range cells, Interval<T> when) const {
    if (inverse == 0)
      return T(cells.begin) <= origin && origin < T(cells.end) ? when : Interval<T>{0, 0};
    T a = reaches(cells.begin), b = reaches(cells.end);
    return {max(when.low, min(a, b)), min(when.high, max(a, b))};
  }
  AVP_INLINE int step() const { return inverse < 0 ? -1 : 1; }
  AVP_INLINE T leaves(int cell) const {
    return inverse == 0 ? huge<T>() : reaches(cell + (inverse > 0));
  }
  AVP_INLINE int cell_at(T time, Range cells) const {
    int cell = int(clamp(floor(origin + time * rate), T(cells.begin), T(cells.end - 1)));
    while (cells.holds(cell + step()) && leaves(cell) <= time)
      cell += step();
    while (inverse != 0 && cells.holds(cell - step()) && leaves(cell - step()) > time)
      cell -= step();
    return cell;
  }
};

template <class T> struct Ray {
  Course<T> x, y, z;
  T start, gain; // a weight is the gain times the time spent in the cell

  AVP_INLINE Interval<T> inside(const Box &box) const {
    return z.among(box.z, y.among(box.y, x.among(box.x, {start, huge<T>()})));
  }
};

// The rays of one view, on a grid `rays` times as fine as the pixels.
template <class T> struct Bundle {
  T origin[3][3], direction[3][3], edge[3];
  T start, gain, across, up;

  AVP_INLINE void set(const Problem &p, const View &view) {
    double fine = 1.0 / double(p.rays), fine_up = p.dimensions == 2 ? 0 : fine;
    // Counting from the detector's middle keeps the numbers small.
    double column = 0.5 * double(p.columns), row = 0.5 * double(p.rows);
    for (int axis = 0; axis < 3; ++axis) {
      auto centre = [&](T(&to)[3][3], const double (&from)[3][3]) {
        to[0][axis] = T(from[0][axis] + column * from[1][axis] + row * from[2][axis]);
        to[1][axis] = T(from[1][axis] * fine);
        to[2][axis] = T(from[2][axis] * fine_up);
      };
      centre(origin, view.origin);
      centre(direction, view.direction);
      edge[axis] = T(p.edge[axis]);
    }
    start = T(view.start);
    gain = T(view.gain * fine * (p.dimensions == 2 ? 1 : fine));
    across = T(0.5 - column * double(p.rays));
    up = T(0.5 - row * double(p.rays));
  }

  AVP_INLINE Ray<T> ray(int fine_column, int fine_row) const {
    T s = T(fine_column) + across, t = T(fine_row) + up, square = 0;
    auto course = [&](int axis) {
      auto at = [&](const T(&f)[3][3]) {
        return multiply_add(s, f[1][axis], multiply_add(t, f[2][axis], f[0][axis]));
      };
      T rate = at(direction), length = rate * edge[axis];
      square = multiply_add(length, length, square);
      // A smaller rate is the rounding of an angle on an axis.
      bool moves = abs(rate) > T(1e-13);
      return Course<T>{at(origin), moves ? rate : 0, moves ? 1 / rate : 0};
    };
    Course<T> x = course(0), y = course(1), z = course(2);
    return {x, y, z, start, gain * sqrt(square)};
  }
};

AVP_INLINE int rays_up(const Problem &p) { return p.dimensions == 2 ? 1 : int(p.rays); }

// The fine columns (f = u) or rows (f = v) whose rays may meet the box.
AVP_INLINE Range rays_reaching(const Affine<double> &f, const Affine<double> &d, const Box &box,
                               Long pixels, int rays) {
  Interval<double> span = shadow(f, d, box);
  // The margin covers the rounding of a float32 ray.
  return covering(span.low * rays - 0.01, span.high * rays + 0.01, {0, int(pixels) * rays});
}

// Calls visit(offset, time) for the cells of `box` along the ray.
template <class T, class Visit>
AVP_INLINE void for_each_cell_on(const Problem &p, const Ray<T> &ray, const Box &box,
                                 Visit &&visit) {
  Interval<T> when = ray.inside(box);
  if (!(when.low < when.high))
    return;
  T now = when.low;
  int x = ray.x.cell_at(now, box.x), y = ray.y.cell_at(now, box.y), z = ray.z.cell_at(now, box.z);
  T next_x = ray.x.leaves(x), next_y = ray.y.leaves(y), next_z = ray.z.leaves(z);
  Long offset = cell_offset(p, x, y, z);
  for (;;) {
    T next = min(next_x, min(next_y, next_z));
    visit(offset, min(next, when.high) - now);
    if (next >= when.high)
      return;
    now = next;
    auto advance = [&](const Course<T> &course, int &cell, T &leaves, Long stride) {
      cell += course.step();
      offset += course.step() * stride;
      leaves = course.reaches(cell + (course.inverse > 0));
    };
    if (next == next_x)
      advance(ray.x, x, next_x, p.cell_stride[0]);
    else if (next == next_y)
      advance(ray.y, y, next_y, p.cell_stride[1]);
    else
      advance(ray.z, z, next_z, p.cell_stride[2]);
  }
}

// Calls visit(ray) for each ray of one pixel.
template <class T, class Visit>
AVP_INLINE void for_each_ray(const Problem &p, const Bundle<T> &bundle, int column, int row,
                             Visit &&visit) {
  for (int up = 0; up < rays_up(p); ++up)
    for (int across = 0; across < p.rays; ++across)
      visit(bundle.ray(column * int(p.rays) + across, row * rays_up(p) + up));
}

template <class T>
AVP_INLINE T pixel_sum(const Problem &p, const Bundle<T> &bundle, int column, int row,
                       const T *volume) {
  T total = 0;
  for_each_ray(p, bundle, column, row, [&](const Ray<T> &ray) {
    T sum = 0;
    for_each_cell_on(p, ray, whole_volume(p),
                     [&](Long cell, T time) { sum += time * volume[cell]; });
    total += ray.gain * sum;
  });
  return total;
}

} // namespace avp::AVP_TARGET
