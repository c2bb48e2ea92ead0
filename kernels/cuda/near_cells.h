// Adds the cells near the source, which the other kernels leave out. A block takes one cell in one
// view, and its threads share the columns under it.
#pragma once
#include "../math/near.h"
#include "launch.h"

namespace avp::AVP_TARGET {

// No view's near box has more than `most` cells.
template <class T, bool Backward>
AVP_KERNEL project_near(Problem p, const View *views, T *volume, T *staged, Long most) {
  for (Long task = blockIdx.x; task < p.views * most; task += gridDim.x) {
    Long v = task / most, n = task % most;
    Box near = near_box(views[v]);
    if (near.empty() || n >= Long(near.x.size()) * near.y.size() * near.z.size())
      continue;
    int x = near.x.begin + int(n % near.x.size()),
        y = near.y.begin + int(n / near.x.size() % near.y.size());
    int z = near.z.begin + int(n / near.x.size() / near.y.size());
    if (!in_sight(p, views[v], all_columns(p), single_cell(x, y, z)))
      continue;
    T *cell = volume + cell_offset(p, x, y, z);
    Range columns = columns_reached(views[v], single_cell(x, y, z), all_columns(p));
    double sum = 0;
    for (int own = columns.begin + threadIdx.x; own < columns.end; own += kThreads)
      for_each_near_weight(p, views[v], x, y, z, {own, own + 1},
                           [&](int column, int row, double weight) {
                             T *pixel = staged + staged_offset(p, v, row, column);
                             if (Backward)
                               sum += weight * *pixel;
                             else
                               atomicAdd(pixel, T(weight * *cell));
                           });
    if (sum != 0)
      atomicAdd(cell, T(sum));
  }
}

} // namespace avp::AVP_TARGET
