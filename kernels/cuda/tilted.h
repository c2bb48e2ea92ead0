// Any detector. Threads own cells, since a cell's corner values are shared by its pixels.
#pragma once
#include "../math/tilted.h"
#include "tiles.h"

namespace avp::AVP_TARGET {

// A weight is a difference of masses as large as the cell's, so float32 loses the more digits the
// more pixels share the cell. A cell with a shadow of more pixels than this is taken in parts.
constexpr int kWidestPart = 8;

// Calls visit(column, row, weight) for the pixels under a cell, perhaps several times for each.
template <class T, class Visit>
AVP_INLINE void for_each_weight_in_parts(const Problem &p, const Frame<T> &frame, Site site, int z,
                                         Visit &&visit) {
  // Part n lies at x, y and z, which are its three pairs of bits.
  for (int n = 0, parts = 1; n >> 4 < parts; ++n) {
    if ((n & 3) >= parts || (n >> 2 & 3) >= parts)
      continue;
    const T i = T(site.x - frame.x), j = T(site.y - frame.y), k = T(z - frame.z);
    Cube<T> cube = cube_at(frame, int(p.power), i, j, k);
    if (!frame.is_far(cube.d.c, i, j, k))
      return;
    const T widest = max(cube.across.length(), cube.up.length());
    if (sizeof(T) == 4 && widest > kWidestPart) {
      parts = min(parts_of(int(widest), kWidestPart), 4);
      const T size = 1 / T(parts);
      auto centre = [&](int bits) { return (T(bits & 3) + T(0.5)) * size - T(0.5); };
      cube = part_of(cube, size, centre(n), centre(n >> 2), centre(n >> 4));
    }
    for_each_cube_weight(p, frame, cube, true, [&](T column, T row, T weight, bool) {
      visit(int(column), int(row), weight);
    });
    if (parts == 1)
      return;
  }
}

// The pixels whose sums a block collects in shared memory, before it adds them to the staged ones:
// as many as leave room for four blocks.
constexpr int kPatchPixels = 992;

// The staged pixels of a chunk's members in one view, counted from a frame's.
template <class T> struct FramedPixels {
  T *origin;
  int pitch, member_stride;

  AVP_INLINE FramedPixels(const Problem &p, const Layout &layout, T *pixels, int member, int family,
                          const Frame<T> &frame)
      : origin(pixels + Long(pixel_line(p, member, family, frame.column)) * layout.pixel_pitch +
               frame.row),
        pitch(layout.pixel_pitch), member_stride(int(p.views * p.columns) * pitch) {}
  AVP_INLINE T *at(int m, int column, int row) const {
    return origin + (column * pitch + row + m * member_stride);
  }
};

struct PatchBounds {
  int column, row, columns, rows; // the first two relative to the frame
};

template <class T, int Members>
AVP_KERNEL forward_tilted(Problem p, Layout layout, const View *leaders, T *cells, T *pixels) {
  using Prepared = PreparedView<T, PatchBounds>;
  __shared__ T patch[Members][kPatchPixels];
  __shared__ Chunk<Members> chunk; // to spare registers
  if (threadIdx.x == 0)
    chunk = Chunk<Members>(layout);
  for (int i = threadIdx.x; i < Members * kPatchPixels; i += kThreads)
    patch[i / kPatchPixels][i % kPatchPixels] = 0;

  auto bound = [&](const View &view, const Tile &tile, Prepared &own) {
    Interval<double> up = shadow(view.v, view.d, tile.box);
    Range columns = columns_reached(view, tile.box, all_columns(p));
    Range rows = covering(up.low, up.high, all_rows(p));
    int height = clamp(rows.size(), 1, kPatchPixels);
    own.extra = {columns.begin - own.frame.column, rows.begin - own.frame.row,
                 rows.empty() ? 0 : min(columns.size(), kPatchPixels / height), height};
  };
  auto project = [&](const Tile &tile, int family, const Frame<T> &frame,
                     const PatchBounds &bounds) {
    auto add_staged = [&](int m, int column, int row, T value) {
      FramedPixels<T> staged(p, layout, pixels, chunk.first, family, frame);
      atomicAdd(staged.at(m, column, row), value);
    };
    tile.for_each_cell([&](Site site, int z, bool inside) {
      T values[Members];
      bool matters = false;
      AVP_UNROLL
      for (int m = 0; m < Members; ++m) {
        Long at = Long(chunk.cell_line_of(p, m, site)) * layout.cell_pitch + z;
        values[m] = inside && m < chunk.count ? cells[at] : T(0);
        matters |= values[m] != 0;
      }
      auto scatter = [&](int column, int row, T weight) {
        unsigned across = column - bounds.column, up = row - bounds.row;
        if (weight <= 0)
          return;
        if (across < bounds.columns && up < bounds.rows) {
          AVP_UNROLL
          for (int m = 0; m < Members; ++m)
            atomicAdd(&patch[m][across * bounds.rows + up], weight * values[m]);
        } else {
          AVP_UNROLL
          for (int m = 0; m < Members; ++m)
            add_staged(m, column, row, weight * values[m]);
        }
      };
      if (matters)
        for_each_weight_in_parts(p, frame, site, z, scatter);
    });
    __syncthreads();
    for (int i = threadIdx.x; i < bounds.columns * bounds.rows; i += kThreads) {
      AVP_UNROLL
      for (int m = 0; m < Members; ++m) {
        if (patch[m][i] != 0)
          add_staged(m, bounds.column + i / bounds.rows, bounds.row + i % bounds.rows, patch[m][i]);
        patch[m][i] = 0;
      }
    }
    __syncthreads();
  };
  for_each_round<T, PatchBounds>(
      p, layout, leaders, bound, [&](const Tile &tile, Range families, const Prepared *prepared) {
        for (int family = families.begin; family < families.end; ++family)
          if (prepared[family].seen)
            project(tile, family, prepared[family].frame, prepared[family].extra);
      });
}

template <class T, int Members>
AVP_KERNEL backward_tilted(Problem p, Layout layout, const View *leaders, T *cells, T *pixels) {
  using Prepared = PreparedView<T, char>;
  gather_by_tiles<T, Members, char>(
      p, layout, leaders, cells, [](const View &, const Tile &, Prepared &) {},
      [&](int family, const Prepared &prepared, Site site, int z, T(&sums)[Members]) {
        const Frame<T> &frame = prepared.frame;
        const FramedPixels<T> staged(p, layout, pixels, layout.chunk() * Members, family, frame);
        auto gather = [&](int column, int row, T weight) {
          AVP_UNROLL
          for (int m = 0; m < Members; ++m)
            sums[m] += weight * __ldg(staged.at(m, column, row));
        };
        for_each_weight_in_parts(p, frame, site, z, gather);
      });
}

} // namespace avp::AVP_TARGET
