// A model of ASTRA's CUDA pair. Forward, a ray steps from one mid-plane of cells to the next and
// interpolates within each (Joseph's method). Backward, each cell's centre interpolates on the
// detector. The two are not each other's transpose.
#pragma once
#include "line.h"

namespace avp::AVP_TARGET {

// Calls visit(i, j, weight) for the neighbours of (s, t) in a width x height array. Its values lie
// at whole numbers, and fall to zero one step beyond it.
template <class T, class Visit>
AVP_INLINE void for_each_neighbour(T s, T t, int width, int height, Visit &&visit) {
  auto visit_all = [&](int i, int j, int corners, bool checked) AVP_LAMBDA {
    const T right = s - T(i), up = t - T(j);
    AVP_UNROLL
    for (int corner = 0; corner < 4; ++corner) {
      const int across = corner & 1, along = corner >> 1;
      const bool inside =
          unsigned(i + across) < unsigned(width) && unsigned(j + along) < unsigned(height);
      if (corner < corners && (!checked || inside))
        visit(i + across, j + along, (across ? right : 1 - right) * (along ? up : 1 - up));
    }
  };
  // The first two cases are the usual ones, in 2D and in 3D.
  const bool between = s >= 0 && s < T(width - 1);
  if (between && t == 0)
    visit_all(int(s), 0, 2, false);
  else if (between && t > 0 && t < T(height - 1))
    visit_all(int(s), int(t), 4, false);
  else if (s > T(-1) && s < T(width) && t > T(-1) && t < T(height))
    visit_all(s < 0 ? -1 : int(s), t < 0 ? -1 : int(t), 4, true);
}

// The rays of one view.
template <class T> class JosephRays {
  const Problem &p;
  const View &view_;
  Bundle<T> bundle_;

public:
  AVP_INLINE JosephRays(const Problem &problem, const View &view) : p(problem), view_(view) {
    bundle_.set(p, view);
    // Along y, ASTRA's parallel rays take a cell's height for its length.
    if (!p.divergent && view.march == 1)
      bundle_.edge[2] = bundle_.edge[1];
  }

  // Calls visit(length, cells) for each step, where cells(f) calls f(cell offset, weight).
  template <class Visit> AVP_INLINE void for_each_step(int column, int row, Visit &&visit) const {
    const int axis = view_.march < 0 ? fan_axis(column) : int(view_.march);
    for_each_ray(p, bundle_, column, row, [&](const Ray<T> &ray) {
      if (axis == 0)
        march<0, 1, 2>(ray.x, ray.y, ray.z, ray.gain, visit);
      else if (axis == 1)
        march<1, 0, 2>(ray.y, ray.x, ray.z, ray.gain, visit);
      else
        march<2, 0, 1>(ray.z, ray.x, ray.y, ray.gain, visit);
    });
  }

  AVP_INLINE T sum(int column, int row, const T *volume) const {
    T total = 0;
    // Each step has its own sum, so that it need not wait for the last one's.
    for_each_step(column, row, [&](T length, auto cells) AVP_LAMBDA {
      T sum = 0;
      cells([&](Long cell, T weight) AVP_LAMBDA { sum += weight * volume[cell]; });
      total += length * sum;
    });
    return total;
  }

private:
  // ASTRA tests the pixel's low edge, moved half a cell along x and y. In 2D, y is mirrored.
  AVP_INLINE int fan_axis(int column) const {
    const auto &way = view_.direction;
    const double x = way[0][0] + column * way[1][0] + view_.half_cell;
    const double y = way[0][1] + column * way[1][1] - view_.half_cell;
    return abs(x) >= abs(y) ? 0 : 1;
  }

  // Along axis M, interpolating along A and B.
  template <int M, int A, int B, class Visit>
  AVP_INLINE void march(const Course<T> &m, const Course<T> &a, const Course<T> &b, T gain,
                        Visit &&visit) const {
    if (m.inverse == 0)
      return;
    const int width = int(p.cells[A]), height = int(p.cells[B]);
    const Interval<T> when =
        b.among({-1, height + 1}, a.among({-1, width + 1}, {-huge<T>(), huge<T>()}));
    if (when.low >= when.high)
      return;
    const T one = m.origin + when.low * m.rate, other = m.origin + when.high * m.rate;
    const Range planes = covering(min(one, other), max(one, other), {0, int(p.cells[M])});
    const T length = gain * abs(m.inverse);
    for (int plane = planes.begin; plane < planes.end; ++plane) {
      const T time = (T(plane) + T(0.5) - m.origin) * m.inverse;
      const T s = a.origin - T(0.5) + time * a.rate, t = b.origin - T(0.5) + time * b.rate;
      const Long first = p.first_cell + plane * p.cell_stride[M];
      visit(length, [&](auto take) AVP_LAMBDA {
        for_each_neighbour(s, t, width, height, [&](int i, int j, T weight) AVP_LAMBDA {
          take(first + i * p.cell_stride[A] + j * p.cell_stride[B], weight);
        });
      });
    }
  }
};

// One view's part in the back projection of a row of cells along x.
template <class T> class JosephRow {
  const Problem &p;
  T u_[2], v_[2], d_[2]; // at the row's middle, and from cell to cell
  T gain_;

public:
  AVP_INLINE JosephRow(const Problem &problem, const View &view, int y, int z)
      : p(problem), gain_(T(view.back_gain)) {
    auto along = [&](const Affine<double> &f, T(&to)[2]) {
      to[0] = T(value_at(f, double(p.cells[0] / 2) + 0.5, y + 0.5, z + 0.5));
      to[1] = T(f.x);
    };
    along(view.u, u_);
    along(view.v, v_);
    along(view.d, d_);
  }

  // pixel(column, row) reads the view.
  template <class Pixel> AVP_INLINE T at(int x, Pixel &&pixel) const {
    const T i = T(x - int(p.cells[0] / 2)), per_depth = 1 / (d_[0] + i * d_[1]);
    const T column = (u_[0] + i * u_[1]) * per_depth - T(0.5);
    const T row = p.dimensions == 2 ? T(0) : (v_[0] + i * v_[1]) * per_depth - T(0.5);
    const T magnified = p.dimensions == 2 ? per_depth : per_depth * per_depth;
    T sum = 0;
    for_each_neighbour(column, row, int(p.columns), int(p.rows),
                       [&](int c, int r, T weight) { sum += weight * pixel(c, r); });
    // A cell level with the source falls on no pixel, and its magnification is infinite.
    return sum == 0 ? sum : gain_ * magnified * sum;
  }
};

} // namespace avp::AVP_TARGET
