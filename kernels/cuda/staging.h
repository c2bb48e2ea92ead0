// Copies between the caller's arrays and the staged ones.
#pragma once
#include "launch.h"

namespace avp::AVP_TARGET {

// The positions along a line that one warp copies: enough to pay for a column's gain and bounds.
constexpr int kStretch = 8 * kWarp;

// The upright kernels sum terms of both signs, so a true zero may round to just below it. Staging
// notes which items have a negative value, and the others' results are kept from having one.
template <class T> AVP_INLINE T keep_sign(T value, bool may_be_negative) {
  return value < 0 && !may_be_negative ? T(0) : value;
}

// Lane l of a warp has line l of the `count` that start at `lines`. Staging, outer(i) gives its
// value at position i; otherwise outer(i, value) takes it. Both sides are read or written in runs.
template <bool Stage, class T, class Outer>
AVP_INLINE void exchange_lines(T *lines, int count, int pitch, Range positions, Outer &&outer) {
  __shared__ T squares[kWarps][kWarp][kWarp + 1];
  auto &square = squares[warp_index()];
  const int lane = lane_index();
  for (int first = positions.begin; first < positions.end; first += kWarp) {
    int length = min(positions.end - first, kWarp);
    if constexpr (Stage) {
      for (int i = 0; i < length && lane < count; ++i)
        square[lane][i] = outer(first + i);
      __syncwarp();
    }
    T *staged = lines + first + lane;
    for (int line = 0; line < count && lane < length; ++line, staged += pitch)
      if (Stage)
        *staged = square[line][lane];
      else
        square[line][lane] = *staged;
    __syncwarp();
    if constexpr (!Stage) {
      for (int i = 0; i < length && lane < count; ++i)
        outer(first + i, square[lane][i]);
      __syncwarp();
    }
  }
}

// A warp's share of `lines` lines: 32 of them, and a stretch of their positions.
struct LineTask {
  int first, count;
  Range positions;

  AVP_INLINE LineTask(const Layout &layout, Long lines, int length) {
    unsigned task = layout.block() * kWarps + warp_index();
    first = peel(task, parts_of(lines, kWarp)) * kWarp;
    count = min(int(lines) - first, kWarp);
    positions = {int(task) * kStretch, min(int(task + 1) * kStretch, length)};
  }
  AVP_INLINE int own() const { return first + min(lane_index(), count - 1); }
};

// A 3D volume. The chunk is the item.
template <class T, bool Stage>
AVP_KERNEL exchange_cells(Problem p, Layout layout, T *volume, T *cells, int *negative, int add) {
  const int item = layout.chunk(), width = int(p.cells[0]), height = int(p.cells[2]);
  const Long sites = p.cells[0] * p.cells[1];
  LineTask task(layout, sites, Stage ? layout.cell_pitch : height);
  T *lines = cells + (item * sites + task.first) * layout.cell_pitch;
  T *column = volume + item * layout.volume_stride +
              cell_offset(p, task.own() % width, task.own() / width, 0);
  if constexpr (Stage) {
    T least = 0;
    exchange_lines<true>(lines, task.count, layout.cell_pitch, task.positions, [&](int z) {
      T value = z < height ? column[z * p.cell_stride[2]] : T(0);
      least = min(least, value);
      return value;
    });
    if (least < 0)
      negative[item] = 1;
  } else {
    bool may_be_negative = negative[item];
    exchange_lines<false>(lines, task.count, layout.cell_pitch, task.positions,
                          [&](int z, T value) {
                            T &cell = column[z * p.cell_stride[2]];
                            cell = keep_sign(value, may_be_negative) + (add ? cell : T(0));
                          });
  }
}

// A 2D volume. Staging, the chunk is a set of interleaved members; otherwise it is the item.
template <class T, bool Stage>
AVP_KERNEL exchange_planes(Problem p, Layout layout, T *volume, T *cells, int add) {
  // A warp takes 8 x 4 cells, so that it reads and writes runs under every turn.
  unsigned task = layout.block() * kWarps + warp_index();
  Site site;
  site.x = peel(task, parts_of(p.cells[0], 8)) * 8 + lane_index() % 8;
  site.y = task * 4 + lane_index() / 8;
  if (site.x >= p.cells[0] || site.y >= p.cells[1])
    return;
  if constexpr (Stage) {
    int member = layout.chunk() * layout.side_by_side;
    T *staged = cells + staged_cell(p, layout, member, site, 0);
    for (int m = 0; m < layout.side_by_side; ++m, ++member) {
      Site from = turned(p, layout.turn_of(member), site);
      Long at = layout.item_of(member) * layout.volume_stride + cell_offset(p, from.x, from.y, 0);
      staged[m] = member < layout.members ? volume[at] : T(0);
    }
  } else {
    T &cell = volume[layout.chunk() * layout.volume_stride + cell_offset(p, site.x, site.y, 0)];
    T sum = add ? cell : T(0);
    for (int turn = 0; turn < layout.turns; ++turn) {
      Site from = turned(p, inverse_of(layout.turn_of(turn)), site);
      sum += cells[staged_cell(p, layout, layout.chunk() * layout.turns + turn, from, 0)];
    }
    cell = sum;
  }
}

// Applies the pixels' gains on the way, which all members share. A warp takes `share` members.
template <class T, bool Stage, int Dimensions>
AVP_KERNEL exchange_pixels(Problem p, Layout layout, const View *leaders, const Member *members,
                           T *projections, T *pixels, int *negative, int add, int share) {
  const int rows = int(p.rows), columns = int(p.columns);
  LineTask task(layout, p.views * p.columns, Stage ? layout.pixel_pitch : rows);
  if (task.positions.empty())
    return;
  const int family = task.own() / columns, column = task.own() % columns;
  const View &view = leaders[family];
  // Beams that miss the volume are exactly zero. Thin lines carry their own gain.
  Range seen = all_rows(p);
  if (!p.rays && Dimensions == 3)
    seen = rows_reached(p, view, whole_volume(p), column);
  else if (!p.rays && !may_reach(view.u, view.d, {column, column + 1}, whole_volume(p)))
    seen = {0, 0};
  PixelGain<T> gain(p, view, column);
  auto weighted = [&](int row, T value) { return p.rays ? value : gain(T(row)) * value; };

  const int end = min((layout.chunk() + 1) * share, layout.members);
  for (int number = layout.chunk() * share; number < end; ++number) {
    const Member member = members[family * layout.turns + number % layout.turns];
    const int item = layout.item_of(number);
    T *theirs = projections + item * layout.projection_stride + member.view * p.view_stride +
                (member.first_column + member.column_step * column) * p.column_stride;
    T least = 0;
    auto read = [&](int row) {
      if (!member.column_step || !seen.holds(row))
        return T(0);
      least = min(least, theirs[row * p.row_stride]);
      return weighted(row, theirs[row * p.row_stride]);
    };
    const bool may_be_negative = Stage || Dimensions == 2 || negative[item];
    auto write = [&](int row, T value) {
      T &pixel = theirs[row * p.row_stride];
      value = seen.holds(row) ? weighted(row, keep_sign(value, may_be_negative)) : T(0);
      if (member.column_step)
        pixel = value + (add ? pixel : T(0));
    };
    if constexpr (Dimensions == 3) {
      T *lines = pixels + (number * p.views * p.columns + task.first) * layout.pixel_pitch;
      if constexpr (Stage)
        exchange_lines<true>(lines, task.count, layout.pixel_pitch, task.positions, read);
      else
        exchange_lines<false>(lines, task.count, layout.pixel_pitch, task.positions, write);
      if (least < 0)
        negative[item] = 1;
    } else if (lane_index() < task.count) {
      T &staged = pixels[layout.interleaved(number, task.own(), p.views * p.columns)];
      if (Stage)
        staged = read(0);
      else
        write(0, staged);
    }
  }
}

} // namespace avp::AVP_TARGET
