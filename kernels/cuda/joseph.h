// The Joseph model, with a thread for each pixel or cell. It is not tuned: a GPU has ASTRA's own.
#pragma once
#include "../math/joseph.h"
#include "launch.h"

namespace avp::AVP_TARGET {

// The problem's cell strides are those of the staged volume.
template <class T>
AVP_KERNEL forward_joseph(Problem p, Layout layout, const View *views, T *cells, T *pixels) {
  unsigned task = layout.block() * kThreads + threadIdx.x;
  const int row = peel(task, int(p.rows)), column = peel(task, int(p.columns)), view = task;
  if (view >= p.views)
    return;
  const T *volume = cells + staged_cell(p, layout, layout.chunk(), {0, 0}, 0);
  pixels[staged_pixel(p, layout, layout.chunk(), view, column, row)] =
      JosephRays<T>(p, views[view]).sum(column, row, volume);
}

template <class T>
AVP_KERNEL backward_joseph(Problem p, Layout layout, const View *views, T *cells, T *pixels) {
  const Long task = Long(layout.block()) * kThreads + threadIdx.x;
  unsigned site = unsigned(task / p.cells[2]);
  const int z = int(task % p.cells[2]), x = peel(site, int(p.cells[0])), y = site;
  if (y >= p.cells[1])
    return;
  T sum = 0;
  for (int view = 0; view < p.views; ++view) {
    const T *own = pixels + staged_pixel(p, layout, layout.chunk(), view, 0, 0);
    auto pixel = [&](int column, int row) { return own[Long(column) * layout.pixel_pitch + row]; };
    sum += JosephRow<T>(p, views[view], y, z).at(x, pixel);
  }
  cells[staged_cell(p, layout, layout.chunk(), {x, y}, z)] += sum;
}

} // namespace avp::AVP_TARGET
