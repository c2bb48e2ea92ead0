// Explicit weights for any geometry, with neighbouring cells along x in the lanes.
#pragma once
#include "../math/flat.h"
#include "../math/tilted.h"
#include "division.h"
#include "panel.h"

namespace avp::AVP_TARGET {

// Calls visit(x, y, z, column, row, weight, lanes) for packs of cells that start at x. Columns and
// rows count from the detector's corner.
template <class T, int Dimensions, class Visit>
AVP_INLINE void for_each_pack_weight(const Problem &p, const View &view, const Box &box,
                                     Range columns, Worker &worker, Visit &&visit) {
  using V = Pack<T>;
  Frame<T> frame = frame_about<T>(p, view, box);
  bool all_columns = columns.size() == p.columns;
  for (int z = box.z.begin; z < box.z.end; ++z)
    for (int y = box.y.begin; y < box.y.end; ++y)
      for (int x = box.x.begin; x < box.x.end; x += V::size) {
        // A cell to spare keeps all that a wider band would have added to these columns.
        const Box around{{x - 1, x + V::size + 1}, {y - 1, y + 2}, {z - 1, z + 2}};
        if (!all_columns && !may_reach(view.u, view.d, columns, around))
          continue;
        V i = V(T(x - frame.x)) + V::counting(), j(T(y - frame.y)), k(T(z - frame.z));
        MaskOf<T> live = i < V(T(box.x.end - frame.x));
        auto emit = [&](V column, V row, V weight, MaskOf<T> lanes) AVP_LAMBDA {
          worker.spend(V::size);
          column = column + V(T(frame.column));
          lanes &= (column >= V(T(columns.begin))) & (column < V(T(columns.end)));
          visit(x, y, z, column, row + V(T(frame.row)), weight, lanes);
        };
        if constexpr (Dimensions == 2)
          for_each_flat_weight(p, frame, i, j, live, emit);
        else
          for_each_tilted_weight(p, frame, i, j, k, live, emit);
      }
}

// Projects part of a brick that is contiguous along x. Sweeps fall back on this where they do not
// apply.
template <bool Backward, int Dimensions, class T>
void sweep_cells(const Problem &p, const View &view, const Brick<T> &brick, const Box &box,
                 const Panel<T> &panel, Worker &worker) {
  using V = Pack<T>;
  for_each_pack_weight<T, Dimensions>(
      p, view, box, panel.columns, worker,
      [&](int x, int y, int z, V column, V row, V weight, MaskOf<T> lanes) AVP_LAMBDA {
        IndexOf<T> columns = select(lanes, column - V(T(panel.columns.begin)), V(0)).index();
        IndexOf<T> rows = select(lanes, row, V(0)).index();
        T *cells = brick.at(x, y, z);
        for (unsigned set = bits(lanes); set; set &= set - 1) {
          int lane = __builtin_ctz(set);
          T *pixel = panel.data + (columns[lane] * panel.pitch + rows[lane]) * brick.width;
          apply_weight<Backward>(weight[lane], cells + lane * brick.width, pixel, brick.width);
        }
      });
}

} // namespace avp::AVP_TARGET
