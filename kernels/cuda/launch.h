// What every kernel is told, and where the members of a family lie in the staged arrays.
// astra_volproj/_backends/cuda/layout.py mirrors these records and constants.
#pragma once
#include "../math/turns.h"

namespace avp::AVP_TARGET {

constexpr int kWarp = 32, kWarps = 4, kThreads = kWarp * kWarps;
constexpr unsigned kAllLanes = ~0u;

// Four blocks leave a thread 128 registers, and a multiprocessor 16 warps. Float64 needs twice the
// registers, and is too slow to need the warps.
#define AVP_KERNEL __global__ void __launch_bounds__(kThreads, sizeof(T) == 4 ? 4 : 2)

// Kernels work on staged copies. In 3D these are lines along z, or along a detector column, with
// this many zeros between them, so that a few neighbours can be read without a test.
constexpr int kGap = 3;

// Kernels take a family's members a few at a time: a chunk. Only in 2D are they interleaved.
struct Layout : Pattern {
  int cell_pitch, pixel_pitch; // from line to line; 1 in 2D
  int tile[3];                 // the cells that a block takes, in the kernels that go by tiles
  int orbits; // whether a task takes all the turned images of its tile, so that it alone adds there
  int facets; // of each cylinder, if they lie in order as its source sees them; or else 1
  int leg, legs; // going forward: see Leg in wedge.h
  // A large grid is launched in parts, which start here.
  int first_block, first_chunk;

  AVP_INLINE int turn_of(int member) const { return turn_at(*this, member); }
  AVP_INLINE int item_of(int member) const { return member / turns; }
  AVP_INLINE bool swaps() const { return turn_codes & 0x44444444; }
  AVP_INLINE unsigned block() const { return first_block + blockIdx.x; }
  AVP_INLINE int chunk() const { return first_chunk + blockIdx.y; }

  // Where a member's value lies in an array of `places` values for each.
  AVP_INLINE Long interleaved(int member, Long place, Long places) const {
    return (member / side_by_side * places + place) * side_by_side + member % side_by_side;
  }
};

AVP_INLINE int lane_index() { return threadIdx.x % kWarp; }
AVP_INLINE int warp_index() { return threadIdx.x / kWarp; }
AVP_INLINE int parts_of(Long count, int size) { return (unsigned(count) + size - 1) / size; }

// Takes the fastest coordinate off a task's number.
AVP_INLINE int peel(unsigned &task, int count) {
  int coordinate = task % count;
  task /= count;
  return coordinate;
}

AVP_INLINE int inverse_of(int turn) {
  bool quarter = turn == (kSwap | kFlipX) || turn == (kSwap | kFlipY);
  return quarter ? turn ^ (kFlipX | kFlipY) : turn;
}

// A 3D volume is staged once for each item. This is the line that a member has where its leader
// has `site`.
AVP_INLINE int cell_line(const Problem &p, int item, int turn, Site site) {
  site = turned(p, turn, site);
  return (item * int(p.cells[1]) + site.y) * int(p.cells[0]) + site.x;
}

// A 2D volume is small, and is staged once for each member, already turned.
AVP_INLINE Long staged_cell(const Problem &p, const Layout &layout, int member, Site site, int z) {
  if (p.dimensions == 2)
    return layout.interleaved(member, site.y * p.cells[0] + site.x, p.cells[0] * p.cells[1]);
  return Long(cell_line(p, layout.item_of(member), layout.turn_of(member), site)) *
             layout.cell_pitch +
         z;
}

AVP_INLINE Long staged_pixel(const Problem &p, const Layout &layout, int member, int family,
                             int column, int row) {
  Long place = (family * p.columns + column) * layout.pixel_pitch + row;
  return layout.interleaved(member, place, p.views * p.columns * layout.pixel_pitch);
}

// The members of this block's chunk. The staged pixels have room for whole chunks. In the staged
// cells, places past the last member repeat it, and are not written.
template <int Members> class Chunk {
  int first_item_;
  unsigned codes_; // a byte for each member, to spare registers: its turn, and its item

public:
  int first, count;

  Chunk() = default;
  AVP_INLINE explicit Chunk(const Layout &layout)
      : first(only_now(layout.chunk()) * Members), count(min(layout.members - first, Members)) {
    static_assert(Members <= 4);
    first_item_ = layout.item_of(first);
    codes_ = 0;
    for (int m = 0; m < Members; ++m) {
      int member = first + min(m, count - 1);
      codes_ |= (layout.turn_of(member) + 8 * (layout.item_of(member) - first_item_)) << 8 * m;
    }
  }
  AVP_INLINE int cell_line_of(const Problem &p, int m, Site site) const {
    int code = only_now(codes_) >> 8 * m;
    return cell_line(p, first_item_ + (code >> 3 & 31), code & 7, site);
  }
};

// A member's line of cells, from its leader's site.
struct alignas(16) LineMap {
  int first, per_x, per_y;

  AVP_INLINE int at(Site site) const { return first + per_x * site.x + per_y * site.y; }
};

// For each member of the chunk. They are in shared memory, to spare registers.
template <int Members> AVP_INLINE const LineMap *line_maps(const Problem &p, const Layout &layout) {
  __shared__ LineMap all_maps[kWarps][Members];
  LineMap *maps = all_maps[warp_index()];
  if (const int m = lane_index(); m < Members) {
    const Chunk<Members> chunk(layout);
    auto line = [&](int x, int y) { return chunk.cell_line_of(p, m, {x, y}); };
    maps[m] = {line(0, 0), line(1, 0) - line(0, 0), line(0, 1) - line(0, 0)};
  }
  __syncwarp();
  return maps;
}

AVP_INLINE int pixel_line(const Problem &p, int member, int family, int column) {
  return (member * int(p.views) + family) * int(p.columns) + column;
}

} // namespace avp::AVP_TARGET
