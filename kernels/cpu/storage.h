// The kernels' working copies: a brick of cells, and panels of detector columns.
#pragma once
#include "../math/view.h"
#include "job.h"
#include "shuffle.h"
#include <new>

namespace avp::AVP_TARGET {

// Spare elements around a working copy, so that whole packs may be read and written at its ends.
constexpr int kMargin = 32;

constexpr Long divide_up(Long a, Long b) { return (a + b - 1) / b; }
constexpr Long round_up(Long a, Long b) { return divide_up(a, b) * b; }

template <class T> AVP_INLINE void clear(T *from, Long count) {
  __builtin_memset(from, 0, count * sizeof(T));
}

// Aligned memory with a margin of zeros at each end.
template <class T> class Buffer {
public:
  // Aligned by hand: glibc's aligned allocations fragment its heaps when repeated.
  explicit Buffer(Long count)
      : memory_(::operator new((count + 2 * kMargin) * sizeof(T) + kAlignment)),
        data_(reinterpret_cast<T *>(round_up(reinterpret_cast<Long>(memory_), kAlignment)) +
              kMargin) {
    clear(data_ - kMargin, kMargin), clear(data_ + count, kMargin);
  }
  Buffer(const Buffer &) = delete;
  ~Buffer() { ::operator delete(memory_); }
  AVP_INLINE T *data() const { return data_; }

private:
  static constexpr Long kAlignment = 64;
  void *memory_;
  T *data_;
};

template <class Work> void run_tasks(Crew &crew, Long tasks, Work work) {
  crew.run(
      tasks,
      [](void *context, Long task, int worker) { (*static_cast<Work *>(context))(task, worker); },
      &work);
}

// Part `part` of `parts` nearly equal parts of `count` things.
AVP_INLINE Range share(Long count, Long parts, Long part) {
  return {int(count * part / parts), int(count * (part + 1) / parts)};
}

// The volume cut into bricks. The cut depends on nothing but the volume's shape, which fixes the
// order of every sum.
struct Tiling {
  int size[3];
  Long count[3];
  Box volume;

  Tiling(const Problem &p, int x, int y, int z) : size{x, y, z}, volume(whole_volume(p)) {
    for (int axis = 0; axis < 3; ++axis) {
      count[axis] = divide_up(p.cells[axis], size[axis]);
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

// Calls work with a pointer to the caller's array, which may be narrower than the arithmetic.
template <class T, class Work> AVP_INLINE void with_array(const Job &job, void *array, Work work) {
  if (sizeof(T) == 4 || !job.wide)
    work(static_cast<float *>(array));
  else
    work(static_cast<T *>(array));
}

// A copy of some cells, contiguous along x, or along z with a margin of zeros between columns.
template <class T> class Brick {
public:
  Box box{};

  Brick(const Tiling &tiling, bool along_z)
      : x_(along_z ? round_up(tiling.size[2], 8) + kMargin : 1), y_(x_ * tiling.size[0]),
        z_(along_z ? 1 : y_ * tiling.size[1]),
        count_(along_z ? y_ * tiling.size[1] : z_ * tiling.size[2]), cells_(count_) {}

  AVP_INLINE T *at(int x, int y, int z) const {
    return cells_.data() + (x - box.x.begin) * x_ + (y - box.y.begin) * y_ + (z - box.z.begin) * z_;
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
    const Long *stride = job.problem.cell_stride;
    for_each_plane(job, [&](T *ours, auto *theirs) {
      copy_plane<false>(ours, z_, x_, theirs, stride[2], stride[0], box.z.size(), box.x.size());
    });
    for (Long i = 0; i < count_; i += Pack<T>::size)
      if (any(Pack<T>::load(cells_.data() + i).raw != 0))
        return true;
    return false;
  }
  template <bool Add> void store(const Job &job) const {
    const Long *stride = job.problem.cell_stride;
    for_each_plane(job, [&](T *ours, auto *theirs) {
      copy_plane<Add>(theirs, stride[2], stride[0], ours, z_, x_, box.z.size(), box.x.size());
    });
  }

private:
  Long x_, y_, z_, count_;
  Buffer<T> cells_;

  template <class Work> void for_each_plane(const Job &job, Work work) const {
    with_array<T>(job, job.volume, [&](auto *volume) {
      for (int y = box.y.begin; y < box.y.end; ++y)
        work(at(box.x.begin, y, box.z.begin),
             volume + cell_offset(job.problem, box.x.begin, y, box.z.begin));
    });
  }
};

// Some columns of one view, each contiguous.
template <class T> struct Panel {
  T *data;
  Range columns;
  Long pitch;

  AVP_INLINE T *column(int c) const { return data + (c - columns.begin) * pitch; }

  // Multiplies by the pixels' gains, which are exactly zero for beams that miss the volume.
  void apply_gains(const Problem &p, const View &view) const {
    using V = Pack<T>;
    Box volume = whole_volume(p);
    Range seen = columns_reached(view, volume, columns);
    for (int c = columns.begin; c < columns.end; ++c) {
      T *pixels = column(c);
      Range rows = !seen.holds(c)
                       ? Range{0, 0}
                       : (p.dimensions == 2 ? Range{0, 1} : rows_reached(p, view, volume, c));
      if (rows.empty())
        rows = {0, 0};
      for (int row = 0; row < rows.begin; ++row)
        pixels[row] = 0;
      if (!rows.empty()) {
        PixelGain<T> gain(p, view, c);
        int row = rows.begin;
        for (; row + V::size <= rows.end; row += V::size)
          (V::load(pixels + row) * gain(V(T(row)) + V::counting())).store(pixels + row);
        for (; row < rows.end; ++row)
          pixels[row] *= gain(T(row));
      }
      for (Long row = rows.end; row < pitch; ++row)
        pixels[row] = 0;
    }
  }
  void load(const Job &job, const View &view) const {
    const Problem &p = job.problem;
    with_array<T>(job, job.projections, [&](auto *projections) {
      copy_plane<false>(data, 1, pitch, projections + pixel_offset(p, view, 0, columns.begin),
                        p.row_stride, p.column_stride, int(p.rows), columns.size());
    });
    apply_gains(p, view);
  }
  void store(const Job &job, const View &view) const {
    const Problem &p = job.problem;
    apply_gains(p, view);
    with_array<T>(job, job.projections, [&](auto *projections) {
      copy_plane<false>(projections + pixel_offset(p, view, 0, columns.begin), p.row_stride,
                        p.column_stride, data, 1, pitch, int(p.rows), columns.size());
    });
  }
};

} // namespace avp::AVP_TARGET
