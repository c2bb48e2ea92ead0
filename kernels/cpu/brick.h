// A brick is a box of cells that stays in the cache while many views pass over it.
#pragma once
#include "../math/turns.h"
#include "interleave.h"

namespace avp::AVP_TARGET {

// The volume cut into bricks. The cut does not depend on the number of threads, which fixes the
// order of every sum.
struct Tiling {
  int size[3];
  Long count[3];
  Box volume;

  Tiling(const Problem &p, int x, int y, int z) : size{x, y, z}, volume(whole_volume(p)) {
    for (int axis = 0; axis < 3; ++axis) {
      count[axis] = divide_up(p.cells[axis], size[axis]);
      // Rows are whole packs.
      size[axis] = int(round_up(divide_up(p.cells[axis], count[axis]), axis == 0 ? 8 : 1));
    }
  }
  Long bricks() const { return count[0] * count[1] * count[2]; }
  Box operator[](Long brick) const {
    auto side = [&](int axis, Long i) {
      return Range{int(i) * size[axis], int(i + 1) * size[axis]};
    };
    return volume.within({side(0, brick % count[0]), side(1, brick / count[0] % count[1]),
                          side(2, brick / count[0] / count[1])});
  }
};

// A copy of what each member has where the leader has `box`. It is contiguous along x, or along z
// with a margin of zeros between columns.
template <class T> class Brick {
public:
  Box box{};
  const int width;                // members side by side
  const Long per_x, per_y, per_z; // in cells

  Brick(const Tiling &tiling, bool along_z, int width)
      : width(width), per_x(along_z ? round_up(tiling.size[2], 8) + kMargin / width : 1),
        per_y(per_x * tiling.size[0]), per_z(along_z ? 1 : per_y * tiling.size[1]),
        count_(width * (along_z ? per_y * tiling.size[1] : per_z * tiling.size[2])),
        cells_(count_) {}

  AVP_INLINE T *at(int x, int y, int z) const {
    return cells_.data() + width * ((x - box.x.begin) * per_x + (y - box.y.begin) * per_y +
                                    (z - box.z.begin) * per_z);
  }
  void start(const Box &cells) {
    box = cells;
    clear(cells_.data(), count_);
  }
  // Returns whether any value is not zero.
  bool load(const Job &job, const Box &cells) {
    if (cells.x.size() != box.x.size() || cells.y.size() != box.y.size() ||
        cells.z.size() != box.z.size())
      start(cells);
    box = cells;
    exchange<kLoad>(job);
    for (Long i = 0; i < count_; i += Pack<T>::size)
      if (any(Pack<T>::load(cells_.data() + i).raw != 0))
        return true;
    return false;
  }
  template <Transfer Kind> void exchange(const Job &job) const {
    const Problem &p = job.problem;
    with_array<T>(job, job.volume, [&](auto *volume) {
      Strided<std::remove_pointer_t<decltype(volume)>> members[kMostMembers] = {};
      for (int m = 0; m < job.pattern.members; ++m) {
        auto offset = [&](int right, int up) {
          Site site =
              turned(p, turn_at(job.pattern, m), Site{box.x.begin + right, box.y.begin + up});
          return cell_offset(p, site.x, site.y, box.z.begin);
        };
        members[m] = {volume + m / job.pattern.turns * job.pattern.volume_stride + offset(0, 0),
                      {offset(1, 0) - offset(0, 0), offset(0, 1) - offset(0, 0), p.cell_stride[2]}};
      }
      transfer<Kind>(width, cells_.data(), {per_x, per_y, per_z}, members,
                     {box.x.size(), box.y.size(), box.z.size()});
    });
  }

private:
  Long count_;
  Buffer<T> cells_;
};

} // namespace avp::AVP_TARGET
