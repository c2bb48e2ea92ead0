// Upright detectors. Both directions gather; they differ in how a warp finds its prisms.
#pragma once
#include "prisms.h"
#include "tiles.h"
#include "wedge.h"

namespace avp::AVP_TARGET {

static_assert(sizeof(UprightView<float>) == 192 && sizeof(UprightView<double>) == 352,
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
  const Ladders<double> ladders(exact);
  views[family] = {{frame.u.x, frame.u.y, frame.u.c, slack},
                   {frame.d.x, frame.d.y, frame.d.c, frame.near_depth},
                   SplitMap<T>::of(exact.u, p),
                   SplitMap<T>::of(exact.d, p),
                   SplitMap<T>::of(ladders.base, p),
                   SplitMap<T>::of(ladders.step, p),
                   incline_of<T>(view, 0),
                   frame.near.x,
                   frame.near.y};
}

// Warps that run at the same time take a band of columns in neighbouring views, and share cells in
// the L2 cache.
constexpr int kBand = 16;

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
  __shared__ Leg legs[kWarps]; // to spare registers
  Leg &leg = legs[warp_index()];
  if (lane_index() == 0)
    leg = Leg(p, layout, edge_plane(views[family].u.at(0, 0), views[family].d.at(0, 0), T(column)));
  const LineMap *maps = line_maps<Members>(p, layout);
  auto cells_in_wedge = [&](int y) {
    const ColumnMap<T> across = views[family].u;
    const Affine<T> d = views[family].d.at(0, T(y));
    const Affine<T> u = edge_plane(across.at(0, T(y)), d, T(column));
    // Once for the planes, and once for the quotients that find their roots.
    return Wedge<T>(u, d, 2 * across.extra).cells(u.c, d.c, leg.x);
  };
  line.sum(
      leg.y, cells_in_wedge, [&](int y, int x) { return PrismName{{x, y}, family, column}; },
      [&](const PrismName &name, int m) { return maps[m].at(name.site); });
  line.finish([&](int m, int row, T sum) {
    const Long own = pixel_line(p, layout.chunk() * Members + m, family, column);
    store_leg(layout, pixels[own * layout.pixel_pitch + row], sum);
  });
}

// The columns of a flat view that a site may lie under.
template <class T>
AVP_INLINE Range columns_under(const Problem &p, const UprightView<T> &view, Site site) {
  const ColumnMap<T> across = view.u, deep = view.d;
  const Affine<T> u = across.at(T(site.x), T(site.y)), d = deep.at(T(site.x), T(site.y));
  // Rounding must not hide a cell that is just far enough.
  if (d.c < T(0.9) * deep.extra)
    return {0, 0};
  const Depth<T> depth(d);
  const Interval<T> span = shadow_of_cell<2>(u, d, depth);
  const T margin = across.extra * depth.inverse;
  return covering(span.low - margin, span.high + margin, all_columns(p));
}

// The same for the facets of a cylinder, which lie in order.
template <class T>
AVP_INLINE Range facets_under(const UprightView<T> *facets, int count, Site site) {
  auto reach = [](const Affine<T> &f, T slack) { return (abs(f.x) + abs(f.y)) / 2 + slack; };
  auto starts_before = [&](const UprightView<T> &facet) {
    const ColumnMap<T> across = facet.u;
    const Affine<T> left = across.at(T(site.x), T(site.y));
    return left.c > -reach(left, across.extra);
  };
  auto ends_after = [&](const UprightView<T> &facet) {
    const ColumnMap<T> across = facet.u, deep = facet.d;
    const Affine<T> d = deep.at(T(site.x), T(site.y));
    const Affine<T> right = edge_plane(across.at(T(site.x), T(site.y)), d, T(1));
    return d.c > 0 && right.c < reach(right, across.extra);
  };
  int end = 0;
  AVP_NO_UNROLL
  for (int step = 1 << (31 - __clz(count)); step > 0; step /= 2)
    if (end + step <= count && starts_before(facets[end + step - 1]))
      end += step;
  int begin = end;
  AVP_NO_UNROLL
  while (begin > 0 && ends_after(facets[begin - 1]))
    --begin;
  return {begin, end};
}

template <class T, int Members>
AVP_KERNEL backward_upright(Problem p, Layout layout, const View *, T *cells, T *pixels,
                            const UprightView<T> *views) {
  const SiteTask task(p, layout);
  TargetLine<T, Members, true> line(p, layout, views, pixels, task.stretch);
  const LineMap *maps = line_maps<Members>(p, layout);
  task.for_each_site(p, [&](Site site) {
    line.sum(
        {0, layout.facets == 1 ? int(p.views) : int(p.views) / layout.facets},
        [&](int family) {
          return layout.facets == 1
                     ? columns_under(p, views[family], site)
                     : facets_under(views + family * layout.facets, layout.facets, site);
        },
        [&](int family, int column) {
          return layout.facets == 1 ? PrismName{site, family, column}
                                    : PrismName{site, family * layout.facets + column, 0};
        },
        [&](const PrismName &name, int m) {
          return pixel_line(p, only_now(layout.chunk()) * Members + m, name.family, name.column);
        });
    line.finish([&](int m, int z, T sum) {
      if (only_now(layout.chunk()) * Members + m < layout.members)
        cells[Long(maps[m].at(site)) * layout.cell_pitch + z] += sum;
    });
  });
}

} // namespace avp::AVP_TARGET
