// Cells close to the source, where the depth factor cannot be expanded and a cell may lie partly
// behind the source. By the divergence theorem about the source, a weight is a sum over the cell's
// faces, each clipped to the beam. Always in double precision.
#pragma once
#include "flat.h"
#include "tilted.h"

namespace avp::AVP_TARGET {

// The mean of 1 / d along a segment.
AVP_INLINE double mean_inverse(double a, double b) {
  double low = max(min(a, b), 1e-200), growth = (max(a, b) - low) / low;
  return (growth > 1e-14 ? AVP_BUILTIN(log1p)(growth) / growth : 1) / low;
}

// The mean of 1 / d^2 over a triangle: a second divided difference of the logarithm.
AVP_INLINE double mean_inverse_square(double a, double b, double c) {
  double low = min(a, min(b, c)), high = max(a, max(b, c)), middle = clamp(c, min(a, b), max(a, b));
  // At this spread the difference keeps 1e-11, and the mean's square is as good.
  if (high - low > 1e-5 * high)
    return 2 * (mean_inverse(low, middle) - mean_inverse(middle, high)) / (high - low);
  double mean = max((a + b + c) / 3, 1e-100);
  return 1 / (mean * mean);
}

struct FacePoint {
  double s, t;
};

// A convex polygon in one face of a cell.
struct FacePolygon {
  FacePoint corners[12] = {{0, 0}, {1, 0}, {1, 1}, {0, 1}};
  int count = 4;

  AVP_INLINE void keep_positive(double c, double s, double t) {
    if (c + min(s, 0.0) + min(t, 0.0) > 0)
      return;
    FacePolygon whole = *this;
    count = 0;
    for (int i = 0; i < whole.count && count < 11; ++i) {
      FacePoint from = whole.corners[i], to = whole.corners[i + 1 < whole.count ? i + 1 : 0];
      double a = c + s * from.s + t * from.t, b = c + s * to.s + t * to.t;
      if (a > 0)
        corners[count++] = from;
      if ((a > 0) != (b > 0)) {
        double share = a / (a - b);
        corners[count++] = {from.s + share * (to.s - from.s), from.t + share * (to.t - from.t)};
      }
    }
  }
};

// f in coordinates about a cell's lowest corner, with the axes as an array.
struct CellAffine {
  double c, rate[3];

  AVP_INLINE CellAffine(const Affine<double> &f, const int (&cell)[3], double sign = 1)
      : c(sign * value_at<double>(f, cell[0], cell[1], cell[2])),
        rate{sign * f.x, sign * f.y, sign * f.z} {}
};

AVP_INLINE double near_weight(const Problem &p, const View &view, const int (&cell)[3], int column,
                              int row) {
  CellAffine planes[4] = {{edge_plane<double>(view.u, view.d, column), cell},
                          {edge_plane<double>(view.u, view.d, column + 1), cell, -1},
                          {edge_plane<double>(view.v, view.d, row), cell},
                          {edge_plane<double>(view.v, view.d, row + 1), cell, -1}};
  CellAffine d(view.d, cell);
  int dimensions = int(p.dimensions);
  bool chord = p.power == dimensions - 1;
  double sum = 0;
  for (int axis = 0; axis < dimensions; ++axis)
    for (int side = 0; side < 2; ++side) {
      double height = (cell[axis] + side - view.source[axis]) * (2 * side - 1);
      // A face through the source carries no flux, and its integral would diverge.
      if (abs(height) < 1e-11)
        continue;
      int s = (axis + 1) % dimensions, t = (axis + 2) % 3;
      double base = d.c + side * d.rate[axis];
      if (dimensions == 2) {
        Interval<double> part{0, 1};
        for (int i = 0; i < 2; ++i) {
          double rate = nonzero(planes[i].rate[s]);
          part = part.where_positive(-(planes[i].c + side * planes[i].rate[axis]) / rate, rate);
        }
        if (part.length() > 0)
          sum += height * part.length() *
                 (chord ? mean_inverse(base + part.low * d.rate[s], base + part.high * d.rate[s])
                        : 0.5);
        continue;
      }
      bool missed = false;
      for (const CellAffine &plane : planes)
        missed |=
            plane.c + side * plane.rate[axis] + max(plane.rate[s], 0.0) + max(plane.rate[t], 0.0) <=
            0;
      if (missed)
        continue;
      FacePolygon polygon;
      for (const CellAffine &plane : planes)
        polygon.keep_positive(plane.c + side * plane.rate[axis], plane.rate[s], plane.rate[t]);
      auto depth = [&](FacePoint at) { return base + at.s * d.rate[s] + at.t * d.rate[t]; };
      for (int i = 2; i < polygon.count; ++i) {
        FacePoint a = polygon.corners[0], b = polygon.corners[i - 1], c = polygon.corners[i];
        double area = ((b.s - a.s) * (c.t - a.t) - (b.t - a.t) * (c.s - a.s)) / 2;
        sum +=
            height * area * (chord ? mean_inverse_square(depth(a), depth(b), depth(c)) : 1.0 / 3);
      }
    }
  if (!chord && p.power != 0) {
    // Fan-beam FBP's 1 / d^2 has no finite integral at the source, so it is sampled.
    double depth = max(d.c + (d.rate[0] + d.rate[1]) / 2, half_spread(view.d));
    sum /= depth * depth;
  }
  return max(sum, 0.0);
}

// Calls visit(column, row, weight) for the pixels under one cell of a near box, within `columns`.
// The cell's own depth picks the method, so no weight depends on how the box was drawn.
template <class Visit>
AVP_INLINE void for_each_near_weight(const Problem &p, const View &view, int x, int y, int z,
                                     Range columns, Visit &&visit) {
  Box box = single_cell(x, y, z);
  if (!in_sight(p, view, columns, box))
    return;
  if (value_at(view.d, x + 0.5, y + 0.5, z + 0.5) > view.near_depth) {
    Frame<double> frame = frame_about<double>(p, view, box);
    frame.near = {};
    auto emit = [&](double column, double row, double weight, bool live) {
      if (live && columns.holds(frame.column + int(column)))
        visit(frame.column + int(column), frame.row + int(row), weight);
    };
    if (p.dimensions == 2)
      for_each_flat_weight(p, frame, 0.0, 0.0, true, emit);
    else
      for_each_tilted_weight(p, frame, 0.0, 0.0, 0.0, true, emit);
    return;
  }
  const int cell[3] = {x, y, z};
  columns = columns_reached(view, box, columns);
  for (int column = columns.begin; column < columns.end; ++column) {
    Range rows = p.dimensions == 2 ? all_rows(p) : rows_reached(p, view, box, column);
    for (int row = rows.begin; row < rows.end; ++row)
      visit(column, row, near_weight(p, view, cell, column, row));
  }
}

} // namespace avp::AVP_TARGET
