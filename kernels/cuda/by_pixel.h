// Forward projections that gather: a thread owns its pixels and walks their beam through the
// volume. The launcher turns the volume so that beams run along y, and neighbouring threads read
// along x.
#pragma once
#include "../math/line.h"
#include "../math/upright.h"
#include "launch.h"

namespace avp::AVP_TARGET {

// The x of those cells, within `limits`, that may lie between two column planes. The planes are
// given at x = 0; the cells reach `depth` along y.
template <class T>
AVP_INLINE Range cells_between(const Affine<T> &left, const Affine<T> &right, T depth,
                               Range limits) {
  auto reach = [&](const Affine<T> &f) { return (abs(f.x) + depth * abs(f.y)) / 2; };
  T rise = nonzero(left.x), fall = nonzero(right.x);
  Interval<T> centres = Interval<T>{T(limits.begin), T(limits.end - 1)}
                            .where_positive(-(left.c + reach(left)) / rise, rise)
                            .where_positive(-(right.c - reach(right)) / fall, -fall);
  return centres.low > centres.high ? Range{0, 0}
                                    : Range{int(ceil(centres.low)), int(floor(centres.high)) + 1};
}

// Calls visit(frame, i, j) for the columns of cells in one detector column's wedge. The frame is
// renewed for each tile, about the height at which the plane of `row` passes it.
template <class T, class Visit>
AVP_INLINE void for_each_column_in_wedge(const Problem &p, const View &view, int column, int row,
                                         Visit &&visit) {
  constexpr int kTile = 32;
  Box volume = whole_volume(p);
  for (int y = 0; y < volume.y.end; y += kTile) {
    Range ys = volume.y.within({y, y + kTile});
    auto side = [&](int edge) {
      Affine<double> f = edge_plane<double>(view.u, view.d, edge);
      f.c += 0.5 * f.x + (y + 0.5 * ys.size()) * f.y;
      return f;
    };
    Range band = cells_between<double>(side(column), side(column + 1), ys.size() + 0.01, volume.x);
    for (int x = band.begin; x < band.end; x += 2 * kTile) {
      Range xs = band.within({x, x + 2 * kTile});
      int z = 0;
      if (p.kind == kUpright) {
        Affine<double> plane = edge_plane<double>(view.v, view.d, row);
        z = int(clamp(-value_at<double>(plane, xs.middle(), ys.middle(), 0) / plane.z, 0.0,
                      volume.z.end - 1.0));
      }
      Frame<T> frame = frame_at<T>(view, xs.middle(), ys.middle(), z, column, row);
      for (int j = ys.begin - frame.y; j < ys.end - frame.y; ++j) {
        Affine<T> u = about_column(frame.u, T(0), T(j)), d = about_column(frame.d, T(0), T(j));
        Range cells =
            cells_between(u, edge_plane(u, d, T(1)), T(1), {xs.begin - frame.x, xs.end - frame.x});
        for (int i = cells.begin; i < cells.end; ++i)
          if (frame.is_far(about_column(frame.d, T(i), T(j)).c, T(i), T(j), T(0)))
            visit(frame, i, j);
      }
    }
  }
}

template <class T>
AVP_KERNEL forward_flat(Problem p, const View *views, const T *volume, T *staged) {
  for_each_pixel_run(p, 1, [&](int v, int column, Range) {
    T sum = 0;
    for_each_column_in_wedge<T>(p, views[v], column, 0, [&](const Frame<T> &frame, int i, int j) {
      Square<T> square = square_at(frame, int(p.power), T(i), T(j));
      sum += max(square.beyond(0) - square.beyond(1), T(0)) *
             volume[cell_offset(p, frame.x + i, frame.y + j, 0)];
    });
    staged[staged_offset(p, v, 0, column)] = sum;
  });
}

template <class T>
AVP_KERNEL forward_upright(Problem p, const View *views, const T *volume, T *staged) {
  // Each thread has its own sums; they are here because registers cannot be indexed.
  __shared__ T sums[kRun][kThreads];
  for_each_pixel_run(p, kRun, [&](int v, int column, Range rows) {
    for (int r = 0; r < rows.size(); ++r)
      sums[r][threadIdx.x] = 0;
    int middle = rows.middle();
    Range own{rows.begin - middle, rows.end - middle};
    Incline<T> incline = incline_of<T>(views[v], middle);
    for_each_column_in_wedge<T>(
        p, views[v], column, middle, [&](const Frame<T> &frame, int i, int j) {
          Column<T> cells = column_at(frame, incline, int(p.power), T(i), T(j));
          if (cells.edges.low > 0 || cells.edges.high <= 0)
            return;
          const T *values = volume + cell_offset(p, frame.x + i, frame.y + j, frame.z);
          for_each_prism_weight(
              cells, incline, Ladder<T>(frame, T(i), T(j)), T(0),
              {-frame.z, int(p.cells[2]) - frame.z}, own, [&](int k, int r, T weight) {
                sums[r - own.begin][threadIdx.x] += weight * values[k * p.cell_stride[2]];
              });
        });
    for (int r = 0; r < rows.size(); ++r)
      staged[staged_offset(p, v, rows.begin + r, column)] = sums[r][threadIdx.x];
  });
}

template <class T>
AVP_KERNEL forward_lines(Problem p, const View *views, const T *volume, T *staged) {
  for_each_pixel_run(p, 1, [&](int v, int column, Range rows) {
    Bundle<T> bundle;
    bundle.set(p, views[v]);
    staged[staged_offset(p, v, rows.begin, column)] =
        pixel_sum(p, bundle, column, rows.begin, volume);
  });
}

} // namespace avp::AVP_TARGET
