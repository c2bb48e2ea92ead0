// Divides the volume among the tasks of the kernels in which threads own cells.
#pragma once
#include "../math/frame.h"
#include "launch.h"

namespace avp::AVP_TARGET {

// Tiles are laid outwards from the volume's centre, so every turn maps tiles onto tiles. The images
// of tile (a, b) of the first quadrant are its orbit. The members of a family add to all of them.
struct Orbit {
  int a, b;

  // The cells of the image under a turn. An odd volume's middle line goes with the far half.
  AVP_INLINE Box image(const Problem &p, int width, int length, int turn, Range z) const {
    auto side = [](int cells, int size, int number, bool flipped) {
      int half = cells / 2, begin = half + number * size, end = begin + size;
      return flipped ? Range{cells - end, cells - begin}.within({0, half})
                     : Range{begin, min(end, cells)};
    };
    return {side(int(p.cells[0]), width, turn & kSwap ? b : a, turn & kFlipX),
            side(int(p.cells[1]), length, turn & kSwap ? a : b, turn & kFlipY), z};
  }

  // Takes the image off a task's number, unless tasks have whole orbits. Returns their turns.
  AVP_INLINE Range turns_of(const Layout &layout, unsigned &task) const {
    if (!layout.orbits) {
      int turn = peel(task, kSwap);
      return {turn, turn + 1};
    }
    if (!layout.swaps() || a == b)
      return {0, kSwap};
    return {0, a > b ? 2 * kSwap : 0};
  }
};

AVP_INLINE int tiles_in_half(Long cells, int size) { return parts_of(cells - cells / 2, size); }

// Warps that run at the same time take a square of cell columns, and share pixels in the L2 cache.
constexpr int kSquare = 8;

// A warp's task: one stretch of a cell column, or of its whole orbit.
struct SiteTask {
  Orbit orbit;
  Range turns;
  int stretch;

  AVP_INLINE SiteTask(const Problem &p, const Layout &layout) {
    unsigned task = layout.block() * kWarps + warp_index();
    orbit.a = peel(task, kSquare);
    orbit.b = peel(task, kSquare);
    orbit.a += kSquare * peel(task, tiles_in_half(p.cells[0], kSquare));
    orbit.b += kSquare * peel(task, tiles_in_half(p.cells[1], kSquare));
    turns = orbit.turns_of(layout, task);
    stretch = task;
  }

  template <class Work> AVP_INLINE void for_each_site(const Problem &p, Work &&work) const {
    for (int turn = turns.begin; turn < turns.end; ++turn)
      if (const Box box = orbit.image(p, 1, 1, turn, {0, 1}); !box.empty())
        work(Site{box.x.begin, box.y.begin});
  }
};

// Views whose frames a block prepares at once.
constexpr int kRound = 64;

template <class T, class Extra> struct alignas(16) PreparedView {
  Frame<T> frame;
  bool seen;
  Extra extra;
};

// The cells of a tile. Neighbouring threads have neighbouring z, as their shadows are then alike.
struct Tile {
  Box box;
  int size[3];

  AVP_INLINE int slots() const { return size[0] * size[1] * size[2]; }

  // Calls visit(site, z, inside) equally often in every thread. The sizes are powers of two.
  template <class Visit> AVP_INLINE void for_each_cell(Visit &&visit) const {
    const int z_bits = __ffs(size[2]) - 1, x_bits = __ffs(size[0]) - 1;
    for (int first = 0; first < slots(); first += kThreads) {
      int slot = first + threadIdx.x, z = box.z.begin + (slot & (size[2] - 1));
      Site site{box.x.begin + (slot >> z_bits & (size[0] - 1)),
                box.y.begin + (slot >> (z_bits + x_bits))};
      visit(site, z, site.x < box.x.end && site.y < box.y.end && z < box.z.end);
    }
  }
};

// For each of the block's tiles and each round of views, one thread per view does all that needs
// float64, and calls prepare(view, tile, prepared). Then all call work(tile, families, prepared).
template <class T, class Extra, class Prepare, class Work>
AVP_INLINE void for_each_round(const Problem &p, const Layout &layout, const View *leaders,
                               Prepare &&prepare, Work &&work) {
  __shared__ PreparedView<T, Extra> round[kRound];
  __shared__ Tile tiles[2 * kSwap]; // by turn, and empty if not this block's
  if (const int turn = threadIdx.x; turn < 2 * kSwap) {
    const int width = layout.tile[0], length = layout.tile[1], height = layout.tile[2];
    unsigned task = layout.block();
    Orbit orbit;
    orbit.a = peel(task, tiles_in_half(p.cells[0], width));
    orbit.b = peel(task, tiles_in_half(p.cells[1], length));
    const bool taken = orbit.turns_of(layout, task).holds(turn);
    const Range z{int(task) * height, taken ? min(int(task + 1) * height, int(p.cells[2])) : 0};
    tiles[turn] = {orbit.image(p, width, length, turn, z), {width, length, height}};
  }
  __syncthreads();
  _Pragma("unroll 1") for (const Tile &tile : tiles) {
    for (int first = 0; first < p.views && !tile.box.empty(); first += kRound) {
      const Range families{first, min(first + kRound, int(p.views))};
      __syncthreads();
      if (threadIdx.x < families.size()) {
        const View &view = leaders[first + threadIdx.x];
        PreparedView<T, Extra> &own = round[threadIdx.x];
        own.seen = in_sight(p, view, all_columns(p), tile.box);
        if (own.seen) {
          own.frame = frame_about<T>(p, view, tile.box);
          prepare(view, tile, own);
        }
      }
      __syncthreads();
      work(tile, families, round - first);
    }
  }
}

// Back projection by tiles: gather(family, prepared, site, z, sums) adds one view to one cell.
template <class T, int Members, class Extra, class Prepare, class Gather>
AVP_INLINE void gather_by_tiles(const Problem &p, const Layout &layout, const View *leaders,
                                T *cells, Prepare &&prepare, Gather &&gather) {
  for_each_round<T, Extra>(
      p, layout, leaders, prepare,
      [&](const Tile &tile, Range families, const PreparedView<T, Extra> *prepared) {
        tile.for_each_cell([&](Site site, int z, bool inside) {
          T sums[Members] = {};
          for (int family = families.begin; family < families.end && inside; ++family)
            if (prepared[family].seen)
              gather(family, prepared[family], site, z, sums);
          const int first = only_now(layout.chunk()) * Members;
          AVP_UNROLL
          for (int m = 0; m < Members; ++m) {
            if (inside && first + m < layout.members)
              cells[staged_cell(p, layout, first + m, site, z)] += sums[m];
            // Under the next turn, this may be another thread's cell.
            if (layout.orbits)
              __syncthreads();
          }
        });
      });
}

} // namespace avp::AVP_TARGET
