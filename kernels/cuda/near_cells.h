// Adds the cells near the source, which the other kernels leave out.
#pragma once
#include "../math/near.h"
#include "launch.h"

namespace avp::AVP_TARGET {

constexpr int kNearMembers = 8; // in a chunk

// A block takes a band of one view's columns, and one in `most` of its near cells. The arithmetic
// is float64 for any T, and has the registers for that.
template <class T, bool Backward>
__global__ void __launch_bounds__(kThreads, 2)
    project_near(Problem p, Layout layout, const View *leaders, T *cells, T *pixels, int most) {
  unsigned task = layout.block();
  const int share = peel(task, most);
  const int column = peel(task, parts_of(p.columns, kThreads)) * kThreads + threadIdx.x;
  const int family = task;
  const View &view = leaders[family];
  const Box near = near_box(view);
  if (near.empty() || column >= p.columns)
    return;
  const int first = layout.chunk() * kNearMembers;
  const int count = min(layout.members - first, kNearMembers);
  for (int cell = share; cell < near.x.size() * near.y.size() * near.z.size(); cell += most) {
    unsigned number = cell;
    Site site;
    site.x = near.x.begin + peel(number, near.x.size());
    site.y = near.y.begin + peel(number, near.y.size());
    const int z = near.z.begin + number;
    double sums[kNearMembers] = {};
    auto apply = [&](int, int row, double weight) {
      for (int m = 0; m < count; ++m) {
        T *pixel = pixels + staged_pixel(p, layout, first + m, family, column, row);
        if (Backward)
          sums[m] += weight * *pixel;
        else
          atomicAdd(pixel, T(weight * cells[staged_cell(p, layout, first + m, site, z)]));
      }
    };
    for_each_near_weight(p, view, site.x, site.y, z, {column, column + 1}, apply);
    for (int m = 0; m < count && Backward; ++m)
      if (sums[m] != 0)
        atomicAdd(cells + staged_cell(p, layout, first + m, site, z), T(sums[m]));
  }
}

} // namespace avp::AVP_TARGET
