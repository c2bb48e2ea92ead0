// The line model. Both directions gather. The chunk is the batch item: rays within a grid plane
// would break any symmetry.
#pragma once
#include "../math/line.h"
#include "tiles.h"

namespace avp::AVP_TARGET {

// The problem's cell strides are those of the staged volume.
template <class T>
AVP_KERNEL forward_lines(Problem p, Layout layout, const View *views, T *cells, T *pixels) {
  unsigned task = layout.block() * kThreads + threadIdx.x;
  const int row = peel(task, int(p.rows)), column = peel(task, int(p.columns)), view = task;
  if (view >= p.views)
    return;
  Bundle<T> bundle;
  bundle.set(p, views[view]);
  const T *volume = cells + staged_cell(p, layout, layout.chunk(), {0, 0}, 0);
  pixels[staged_pixel(p, layout, layout.chunk(), view, column, row)] =
      pixel_sum(p, bundle, column, row, volume);
}

template <class T>
AVP_KERNEL backward_lines(Problem p, Layout layout, const View *views, T *cells, T *pixels) {
  using Prepared = PreparedView<T, Bundle<T>>;
  const int across = int(p.rays), up = rays_up(p);
  const T *item = pixels + staged_pixel(p, layout, layout.chunk(), 0, 0, 0);
  gather_by_tiles<T, 1, Bundle<T>>(
      p, layout, views, cells,
      [&](const View &view, const Tile &, Prepared &own) { own.extra.set(p, view); },
      [&](int view, const Prepared &prepared, Site site, int z, T(&sums)[1]) {
        const Frame<T> &frame = prepared.frame;
        const Box cell = single_cell(site.x, site.y, z);
        T i = T(site.x - frame.x), j = T(site.y - frame.y), k = T(z - frame.z);
        Affine<T> d = about_cell(frame.d, i, j, k);
        // The rays in the cell's shadow, with a margin for their rounding.
        auto under = [&](const Affine<T> &f, int origin, Long count, int rays) {
          Range all{-origin * rays, (int(count) - origin) * rays};
          if (d.c > frame.near_depth) {
            Interval<T> span = shadow_of_cell<3>(about_cell(f, i, j, k), d, Depth<T>(d));
            // Wide enough for the rounding of a float32 ray.
            T margin = T(0.01) * (1 + span.length());
            all = covering((span.low - margin) * T(rays) + T(0.5),
                           (span.high + margin) * T(rays) - T(0.5), all);
          }
          return Range{all.begin + origin * rays, all.end + origin * rays};
        };
        if (d.c <= frame.near_depth && near_box(views[view]).within(cell).empty())
          return;
        Range columns = under(frame.u, frame.column, p.columns, across);
        Range rows = p.dimensions == 2 ? Range{0, 1} : under(frame.v, frame.row, p.rows, up);
        for (int column = columns.begin; column < columns.end; ++column) {
          const T *line = item + (view * p.columns + column / across) * layout.pixel_pitch;
          for (int row = rows.begin; row < rows.end; ++row) {
            Ray<T> ray = prepared.extra.ray(column, row);
            if (T time = ray.inside(cell).length(); time > 0)
              sums[0] += time * ray.gain * line[row / up];
          }
        }
      });
}

} // namespace avp::AVP_TARGET
