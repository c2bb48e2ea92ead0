// Upright detectors. Both directions gather; they differ in how a warp finds its prisms.
#pragma once
#include "prisms.h"
#include "tiles.h"
#include "wedge.h"

namespace avp::AVP_TARGET {

static_assert(sizeof(UprightView<float>) == 224 && sizeof(UprightView<double>) == 288,
              "_geometry/kernels.py has these sizes");

template <class T>
AVP_KERNEL prepare_upright(Problem p, Layout layout, const View *leaders, UprightView<T> *views) {
  const int family = layout.block() * kThreads + threadIdx.x;
  if (family >= p.views)
    return;
  const View &view = leaders[family];
  const Frame<T> frame = frame_at<T>(view, 0, 0, 0, 0, 0);
  auto largest_term = [&](const Affine<T> &f) {
    return abs(f.c) + abs(f.x) * T(p.cells[0]) + abs(f.y) * T(p.cells[1]);
  };
  const T rounding = sizeof(T) == 4 ? 4e-7 : 1e-15; // of a sum of three products, and a quotient
  const T slack = rounding * (largest_term(frame.u) + T(p.columns) * largest_term(frame.d));
  const Frame<double> exact = frame_at<double>(view, 0, 0, 0, 0, 0);
  views[family] = {{frame.u.x, frame.u.y, frame.u.c, slack},
                   {frame.d.x, frame.d.y, frame.d.c, frame.near_depth},
                   {exact.u.x, exact.u.y, exact.u.c},
                   {exact.d.x, exact.d.y, exact.d.c},
                   Ladders<double>(exact),
                   incline_of<T>(view, 0),
                   frame.near.x,
                   frame.near.y};
}

// Warps that run at the same time take a band of columns in neighbouring views, and share cells in
// the L2 cache.
constexpr int kBand = 32;

template <class T, int Members>
AVP_KERNEL forward_upright(Problem p, Layout layout, const View *, T *cells, T *pixels,
                           const UprightView<T> *views) {
  unsigned task = layout.block() * kWarps + warp_index();
  const int band = min(kBand, int(p.columns));
  int column = peel(task, band);
  const int family = peel(task, int(p.views));
  column += band * peel(task, parts_of(p.columns, band));
  if (column >= p.columns || task >= parts_of(p.rows, kTargets<Members> * kWarp))
    return;
  TargetLine<T, Members, false> line(p, layout, views, cells, task);
  auto cells_in_wedge = [&](int y) {
    const Affine<double> d = views[family].exact_d.at(0, y);
    const Affine<double> u = edge_plane<double>(views[family].exact_u.at(0, y), d, column);
    return Wedge<double>(u, d).cells(u.c, d.c, {0, int(p.cells[0])});
  };
  __shared__ Chunk<Members> chunks[kWarps]; // to spare registers
  Chunk<Members> &chunk = chunks[warp_index()];
  if (lane_index() == 0)
    chunk = Chunk<Members>(layout);
  line.sum(
      int(p.cells[1]), cells_in_wedge,
      [&](int y, int x) { return PrismName{{x, y}, family, column}; },
      [&](const PrismName &name, int m) { return chunk.cell_line_of(p, m, name.site); });
  line.finish([&](int m, int row, T sum) {
    pixels[Long(pixel_line(p, layout.chunk() * Members + m, family, column)) * layout.pixel_pitch +
           row] = sum;
  });
}

template <class T, int Members>
AVP_KERNEL backward_upright(Problem p, Layout layout, const View *, T *cells, T *pixels,
                            const UprightView<T> *views) {
  const SiteTask task(p, layout);
  TargetLine<T, Members, true> line(p, layout, views, pixels, task.stretch);
  task.for_each_site(p, [&](Site site) {
    auto columns_under = [&](int family) {
      const ColumnMap<T> across = views[family].u, deep = views[family].d;
      const Affine<T> u = across.at(T(site.x), T(site.y)), d = deep.at(T(site.x), T(site.y));
      // Rounding must not hide a cell that is just far enough.
      if (d.c < T(0.9) * deep.extra)
        return Range{0, 0};
      const Depth<T> depth(d);
      const Interval<T> span = shadow_of_cell<2>(u, d, depth);
      const T margin = across.extra * depth.inverse;
      return covering(span.low - margin, span.high + margin, all_columns(p));
    };
    line.sum(
        int(p.views), columns_under,
        [&](int family, int column) { return PrismName{site, family, column}; },
        [&](const PrismName &name, int m) {
          return pixel_line(p, only_now(layout.chunk()) * Members + m, name.family, name.column);
        });
    const Chunk<Members> chunk(layout);
    line.finish([&](int m, int z, T sum) {
      if (m < chunk.count)
        cells[Long(chunk.cell_line_of(p, m, site)) * layout.cell_pitch + z] += sum;
    });
  });
}

} // namespace avp::AVP_TARGET
