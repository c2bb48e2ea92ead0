// 2D. Both directions gather, and apply each weight to members that lie side by side.
#pragma once
#include "../math/flat.h"
#include "tiles.h"
#include "wedge.h"

namespace avp::AVP_TARGET {

// The staged values of a chunk's members, in a 2D array of `places` for each.
template <class T, int Members> struct Interleaved {
  static constexpr int kSide = Members < 4 ? Members : 4; // as many as one load takes
  struct alignas(kSide * sizeof(T)) Values {
    T of[kSide];
  };
  Values *first;
  Long places;

  AVP_INLINE Interleaved(const Layout &layout, T *staged, Long places)
      : first(reinterpret_cast<Values *>(staged) + layout.chunk() * (Members / kSide) * places),
        places(places) {}

  AVP_INLINE void add_weighted(T weight, int place, T (&sums)[Members]) const {
    AVP_UNROLL
    for (int part = 0; part < Members / kSide; ++part) {
      const Values values = (first + part * places)[place];
      AVP_UNROLL
      for (int m = 0; m < kSide; ++m)
        sums[part * kSide + m] += weight * values.of[m];
    }
  }
};

// Rows of cells that share a frame: few enough for float32 to hold a cell of 16 pixels.
constexpr int kRowsPerFrame = 16;

// A lane walks one pixel's wedge, which the launcher has turned to run along y. The warps of a
// block share the way, which gives even a small image enough threads.
template <class T, int Members>
AVP_KERNEL forward_flat(Problem p, Layout layout, const View *leaders, T *cells, T *pixels) {
  __shared__ T parts[kWarps][Members][kWarp];
  unsigned task = layout.block();
  const int column = peel(task, parts_of(p.columns, kWarp)) * kWarp + lane_index(), family = task;
  const int width = int(p.cells[0]), length = int(p.cells[1]);
  const View &view = leaders[family];
  const Interleaved<T, Members> values(layout, cells, p.cells[0] * p.cells[1]);
  const Frame<T> corner = frame_at<T>(view, 0, 0, 0, column, 0);
  const Wedge<T> wedge(corner.u, corner.d);
  const bool has_near_cells = !corner.near.empty();
  T sums[Members] = {};
  for (int y = warp_index() * kRowsPerFrame; y < length && column < p.columns;
       y += kWarps * kRowsPerFrame) {
    const int middle = y + kRowsPerFrame / 2;
    const T on_edge = -(corner.u.c + corner.u.y * T(middle)) * wedge.per_left;
    const Frame<T> frame =
        frame_at<T>(view, int(clamp(on_edge, T(0), T(width))), middle, 0, column, 0);
    const int end = min(y + kRowsPerFrame, length);
    T j = T(y - middle);
    for (int row = y * width + frame.x; row < end * width + frame.x; row += width, j += 1) {
      const Range xs = wedge.cells(about_column(frame.u, T(0), j).c,
                                   about_column(frame.d, T(0), j).c, {-frame.x, width - frame.x});
      T i = T(xs.begin);
      _Pragma("unroll 1") for (int place = row + xs.begin; place < row + xs.end; ++place, i += 1) {
        const Square<T> square = square_at(frame, int(p.power), i, j);
        if (has_near_cells ? frame.is_far(square.d.c, i, j, T(0)) : square.d.c > frame.near_depth)
          values.add_weighted(max(square.beyond(0) - square.beyond(1), T(0)), place, sums);
      }
    }
  }
  AVP_UNROLL
  for (int m = 0; m < Members; ++m)
    parts[warp_index()][m][lane_index()] = sums[m];
  __syncthreads();
  for (int m = warp_index(); m < Members && column < p.columns; m += kWarps) {
    T sum = 0;
    for (int part = 0; part < kWarps; ++part)
      sum += parts[part][m][lane_index()];
    pixels[staged_pixel(p, layout, layout.chunk() * Members + m, family, column, 0)] = sum;
  }
}

template <class T, int Members>
AVP_KERNEL backward_flat(Problem p, Layout layout, const View *leaders, T *cells, T *pixels) {
  using Prepared = PreparedView<T, char>;
  const Interleaved<T, Members> values(layout, pixels, p.views * p.columns);
  gather_by_tiles<T, Members, char>(
      p, layout, leaders, cells, [](const View &, const Tile &, Prepared &) {},
      [&](int family, const Prepared &prepared, Site site, int, T(&sums)[Members]) {
        const Frame<T> &frame = prepared.frame;
        const int origin = family * int(p.columns) + frame.column;
        for_each_flat_weight(p, frame, T(site.x - frame.x), T(site.y - frame.y), true,
                             [&](T column, T, T weight, bool) {
                               values.add_weighted(weight, origin + int(column), sums);
                             });
      });
}

} // namespace avp::AVP_TARGET
