// A panel is a copy of some columns of one family's views. Each column is contiguous.
#pragma once
#include "facets.h"
#include "interleave.h"

namespace avp::AVP_TARGET {

template <class T> struct Panel {
  T *data;
  Range columns;
  Long pitch; // in pixels
  int width;  // members side by side

  AVP_INLINE T *column(int c) const { return data + (c - columns.begin) * pitch * width; }

  // Some columns, numbered from `origin`.
  AVP_INLINE Panel part(Range own, int origin) const {
    return {column(origin + own.begin), own, pitch, width};
  }

  template <Transfer Kind> void exchange(const Job &job, int family) const {
    const Problem &p = job.problem;
    const Pattern &pattern = job.pattern;
    with_array<T>(job, job.projections, [&](auto *projections) {
      Strided<std::remove_pointer_t<decltype(projections)>> members[kMostMembers] = {};
      for (int m = 0; m < pattern.members; ++m) {
        const Member &member = job.members[Long(family) * pattern.turns + m % pattern.turns];
        const Long first = member.first_column + member.column_step * columns.begin;
        if (member.column_step)
          members[m] = {projections + m / pattern.turns * pattern.projection_stride +
                            member.view * p.view_stride + first * p.column_stride,
                        {member.column_step * p.column_stride, 0, p.row_stride}};
      }
      transfer<Kind>(width, data, {pitch, 0, 1}, members, {columns.size(), 1, int(p.rows)});
    });
  }

  // Multiplies by the pixels' gains, which are exactly zero for beams that miss the volume.
  void apply_gains(const FlatParts &parts, int slot, const View &leader) const {
    const Problem &p = parts.problem();
    const Box volume = whole_volume(p);
    const Range seen = p.dimensions == 2 ? columns_reached(leader, volume, columns) : columns;
    with_width(width, [&](auto members) {
      for (int c = columns.begin; c < columns.end; ++c) {
        const View &view = parts.view_of(slot, leader, c);
        const int own = parts.column_in_view(c);
        Range rows =
            p.dimensions == 2 ? Range{0, seen.holds(c)} : rows_reached(p, view, volume, own);
        if (rows.empty())
          rows = {0, 0};
        else
          scale<members>(column(c), rows, PixelGain<T>(p, view, own));
        Values<T, members> *pixels = side_by_side<members>(column(c));
        for (int row = 0; row < rows.begin; ++row)
          pixels[row] = Values<T, members>{};
        for (Long row = rows.end; row < pitch; ++row)
          pixels[row] = Values<T, members>{};
      }
    });
  }

private:
  template <int Width>
  AVP_INLINE static void scale(T *pixels, Range rows, const PixelGain<T> &gain) {
    using V = Pack<T>;
    int row = rows.begin;
    for (; row + V::size <= rows.end; row += V::size) {
      const V gains = gain(V(T(row)) + V::counting());
      if (Width == 1)
        (V::load(pixels + row) * gains).store(pixels + row);
      for (int lane = 0; lane < V::size && Width > 1; ++lane)
        side_by_side<Width>(pixels)[row + lane] *= gains[lane];
    }
    for (; row < rows.end; ++row)
      side_by_side<Width>(pixels)[row] *= gain(T(row));
  }
};

// Adds weight * cell to a pixel, or backward the other way round, for each member.
template <bool Backward, class T, class Weight>
AVP_INLINE void apply_weight(Weight weight, T *cell, T *pixel, int width) {
  for (int m = 0; m < width; ++m)
    if (Backward)
      cell[m] += T(weight * pixel[m]);
    else
      pixel[m] += T(weight * cell[m]);
}

} // namespace avp::AVP_TARGET
