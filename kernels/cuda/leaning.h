// Leaning detectors, in float32. A warp sums a patch of pixels going forward, and a stretch of a
// pillar going back, in shared memory; it alone then writes them. The layout's tile holds the
// patch's columns, the lanes of a strip, and the stretch's cells.
#pragma once
#include "strips.h"
#include "tiles.h"
#include "wedge.h"

namespace avp::AVP_TARGET {

static_assert(sizeof(LeaningView) == 144, "_geometry/kernels.py has this size");

template <class T>
AVP_KERNEL prepare_leaning(Problem p, Layout layout, const View *leaders, LeaningView *views) {
  const int family = layout.block() * kThreads + threadIdx.x;
  if (family >= p.views)
    return;
  const Pillar<double> exact =
      pillar_at(frame_at<double>(leaders[family], 0, 0, 0, 0, 0), 0.0, 0.0);
  auto rough = [](const Affine<double> &f) {
    return LeaningView::InOneLoad{{T(f.x), T(f.y), T(f.z), T(f.c)}};
  };
  views[family] = {rough(exact.u), rough(exact.v), rough(exact.d), exact.u, exact.v, exact.d};
}

AVP_INLINE float *cleared_sums(int count) {
  __shared__ alignas(16) float all_sums[kWarps][kStripSums];
  float *sums = all_sums[warp_index()];
  for (int i = lane_index(); i < count; i += kWarp)
    sums[i] = 0;
  __syncwarp();
  return sums;
}

// The pillars that may reach some pixels, row by row of the volume.
struct Reach {
  Wedge<double> wedge;
  double u, u_step, d, d_step;

  Reach() = default;
  // A column plane is taken where it meets the row plane that lets most pillars pass. Slabs are
  // level where those slope, for which one cell's height makes up.
  AVP_INLINE Reach(const LeaningView &view, Range columns, Range rows) {
    auto bound = [&](int column, double side) {
      const Affine<double> plane = edge_plane<double>(view.exact_u, view.exact_d, column);
      const int row = side * plane.z > 0 ? rows.end : rows.begin;
      const Affine<double> mark = edge_plane<double>(view.exact_v, view.exact_d, row);
      Affine<double> trace = edge_plane(plane, mark, plane.z / mark.z);
      trace.c += side * abs(plane.z);
      return trace;
    };
    const Affine<double> left = bound(columns.begin, 1);
    const Affine<double> apart = edge_plane(left, bound(columns.end, -1), 1.0);
    *this = Reach(left, apart);
  }
  AVP_INLINE Reach(const Affine<double> &left, const Affine<double> &apart)
      : wedge(left, apart), u(left.c), u_step(left.y), d(apart.c), d_step(apart.y) {}

  AVP_INLINE Range cells(int y, Range limits) const {
    return wedge.cells(u + y * u_step, d + y * d_step, limits);
  }
};

// The sums are by column, member and lane.
template <int Members> struct PixelPatch {
  static constexpr int kPerColumn = Members * kWarp;

  const Problem &p;
  const Layout &layout;
  const LineMap *lines;
  const float *cells;
  float *sums;
  int family, row;
  Range own_columns;

  AVP_INLINE Range columns() const { return own_columns; }
  AVP_INLINE StripName name(Candidate one) const { return {{one.k, one.line}, family, row}; }
  AVP_INLINE void place(Strip &strip, StripName) const {
    strip.z += kGap;
    strip.column = (strip.column - own_columns.begin) * kPerColumn;
  }

  template <int Taps, class Beyond>
  AVP_INLINE void add_slab(const Strip &strip, Candidate one, int, const Slab<float, Taps> &slab,
                           Beyond &&beyond) const {
    Masses<float> worths[Members];
    float before[Members], *sum = sums + strip.column + lane_index();
    AVP_UNROLL
    for (int m = 0; m < Members; ++m) {
      float values[Taps];
      read(one, m, strip.z + int(slab.cell), values);
      worths[m] = slab.worth(values);
      before[m] = worths[m].dot(slab.whole());
    }
    AVP_NO_UNROLL
    for (int edge = strip.has_left(); edge <= strip.last_edge(); ++edge) {
      const Masses<float> masses = beyond(edge);
      AVP_UNROLL
      for (int m = 0; m < Members; ++m) {
        const float after = worths[m].dot(masses);
        if (edge > 0)
          sum[(edge - 1) * kPerColumn + m * kWarp] += before[m] - after;
        before[m] = after;
      }
    }
    AVP_UNROLL
    for (int m = 0; m < Members; ++m)
      if (strip.has_right())
        sum[(strip.columns() - 1) * kPerColumn + m * kWarp] += before[m];
  }

  template <class Columns>
  AVP_INLINE void add_overhang(const Strip &strip, Candidate one, Sides rows, int face,
                               Columns &&for_each_column) const {
    float steps[Members];
    AVP_UNROLL
    for (int m = 0; m < Members; ++m) {
      float values[2];
      read(one, m, strip.z + face - 1, values);
      steps[m] = values[1] - values[0];
    }
    for_each_column([&](int column, float mass) {
      float *sum = sums + strip.column + column * kPerColumn + rows.mark;
      AVP_UNROLL
      for (int m = 0; m < Members; ++m, sum += kWarp) {
        if (rows.has_below)
          atomicAdd(sum - 1, mass * steps[m]);
        if (rows.has_above)
          atomicAdd(sum, -mass * steps[m]);
      }
    });
  }

  template <int Taps>
  AVP_INLINE void read(Candidate one, int m, int z, float (&values)[Taps]) const {
    const unsigned line = lines[m].at({one.k, one.line});
    // What lies before a line's zeros wraps round, to those after it.
    const unsigned first = ::min(unsigned(z), unsigned(p.cells[2] + kGap));
    const float *from =
        cells - kGap + (line * (unsigned long long)unsigned(layout.cell_pitch) + first);
    AVP_UNROLL
    for (int tap = 0; tap < Taps; ++tap)
      values[tap] = __ldg(from + tap);
  }
};

// The sums are by member and cell.
template <int Members> struct PillarStretch {
  static constexpr int kCells = kStripSums / Members;

  const Problem &p;
  const Layout &layout;
  const float *pixels; // far fewer than 2^32 are staged at once
  float *sums;
  const Site &site;
  const Range &slices;

  AVP_INLINE Range columns() const { return all_columns(p); }
  AVP_INLINE StripName name(Candidate one) const {
    return {site, one.line, one.k * (layout.tile[1] - 1)};
  }
  AVP_INLINE void place(Strip &strip, StripName name) const {
    strip.z -= slices.begin;
    strip.column = unsigned(pixel_line(p, layout.chunk() * Members, name.family, strip.column)) *
                       layout.pixel_pitch +
                   name.row;
  }

  template <int Taps, class Beyond>
  AVP_INLINE void add_slab(const Strip &strip, Candidate, int row, const Slab<float, Taps> &slab,
                           Beyond &&beyond) const {
    const int cell = strip.z + int(slab.cell);
    if (!reaches<Taps>(cell))
      return;
    Masses<float> totals[Members];
    float before[Members];
    AVP_UNROLL
    for (int m = 0; m < Members; ++m) {
      before[m] = strip.has_left() ? pixel(strip, m, 0, row) : 0.f;
      const Masses<float> whole = slab.whole();
      totals[m] = {before[m] * whole.mass, before[m] * whole.growth, before[m] * whole.low,
                   before[m] * whole.high};
    }
    AVP_NO_UNROLL
    for (int edge = strip.has_left(); edge <= strip.last_edge(); ++edge) {
      const Masses<float> masses = beyond(edge);
      AVP_UNROLL
      for (int m = 0; m < Members; ++m) {
        const float after = edge < strip.columns() ? pixel(strip, m, edge, row) : 0.f;
        totals[m] = totals[m].plus(after - before[m], masses);
        before[m] = after;
      }
    }
    AVP_UNROLL
    for (int m = 0; m < Members; ++m)
      add(m, cell, slab.weights(totals[m]));
  }

  template <class Columns>
  AVP_INLINE void add_overhang(const Strip &strip, Candidate, Sides rows, int face,
                               Columns &&for_each_column) const {
    const int cell = strip.z + face - 1;
    if (!reaches<2>(cell))
      return;
    float changes[Members] = {};
    for_each_column([&](int column, float mass) {
      AVP_UNROLL
      for (int m = 0; m < Members; ++m) {
        const float below = rows.has_below ? pixel(strip, m, column, rows.mark - 1) : 0.f;
        const float above = rows.has_above ? pixel(strip, m, column, rows.mark) : 0.f;
        changes[m] += mass * (below - above);
      }
    });
    AVP_UNROLL
    for (int m = 0; m < Members; ++m)
      add(m, cell, Weights<float, 2>{{-changes[m], changes[m]}});
  }

  AVP_INLINE float pixel(const Strip &strip, int m, int column, int row) const {
    return __ldg(pixels + (unsigned(strip.column) + row +
                           unsigned(pixel_line(p, m, 0, column)) * layout.pixel_pitch));
  }
  template <int Taps> AVP_INLINE bool reaches(int cell) const {
    return unsigned(cell + Taps - 1) < unsigned(layout.tile[2] + Taps - 1);
  }
  // Taps that start or end in the stretch may lie two cells beyond it.
  AVP_INLINE float *sums_of(int m) const { return sums + m * kCells + 2; }
  template <int Taps>
  AVP_INLINE void add(int m, int cell, const Weights<float, Taps> &values) const {
    AVP_UNROLL
    for (int tap = 0; tap < Taps; ++tap)
      atomicAdd(sums_of(m) + cell + tap, values.of[tap]);
  }
};

// False if the slices lie wholly to one side of the detector. A tenth of a pixel covers rounding.
AVP_INLINE bool may_see(const Pillar<float> &pillar, Range slices, float columns) {
  auto furthest = [&](float edge, float side) {
    const Affine<float> plane = edge_plane(pillar.u, pillar.d, edge);
    const float spread = half_spread(plane) + 0.5f * slices.size() * abs(plane.z);
    return side * pillar.at(plane, 0.5f * (slices.begin + slices.end)).c + spread;
  };
  return furthest(-0.1f, 1) > 0 && furthest(columns + 0.1f, -1) > 0;
}

template <class T, int Members>
AVP_KERNEL forward_leaning(Problem p, Layout layout, const View *, T *cells, T *pixels,
                           const LeaningView *views) {
  const int band = layout.tile[0], lanes = layout.tile[1], lane = lane_index();
  // Warps that run at the same time take the same pixels of neighbouring views, and so share cells
  // in the L2 cache.
  unsigned task = layout.block();
  const int family = peel(task, int(p.views));
  const int column =
      band * (peel(task, parts_of(p.columns, band * kWarps)) * kWarps + warp_index());
  const int row = task * (lanes - 1);
  if (column >= p.columns)
    return;
  const Range columns{column, min(column + band, int(p.columns))};
  const Range rows{row, min(row + lanes - 1, int(p.rows))};

  const LineMap *lines = line_maps<Members>(p, layout);
  __shared__ Reach reaches[kWarps]; // to spare registers
  __shared__ Leg legs[kWarps];
  if (lane == 0) {
    const LeaningView &view = views[family];
    reaches[warp_index()] = Reach(view, columns, rows);
    legs[warp_index()] = Leg(p, layout, edge_plane<double>(view.exact_u, view.exact_d, column));
  }
  float *sums = cleared_sums(columns.size() * Members * kWarp);
  PixelPatch<Members> patch{p, layout, lines, cells, sums, family, row, columns};
  StripSweep(p, views, lanes, patch).sum(legs[warp_index()].y, [&](int y) {
    return reaches[warp_index()].cells(y, legs[warp_index()].x);
  });
  for (int column = columns.begin; column < columns.end && lane < rows.size(); ++column)
    for (int m = 0; m < Members; ++m) {
      T sum = 0;
      for (int other = lane; other < kWarp; other += lanes)
        sum += sums[((column - columns.begin) * Members + m) * kWarp + other];
      const Long line = pixel_line(p, layout.chunk() * Members + m, family, column);
      store_leg(layout, pixels[line * layout.pixel_pitch + row + lane], sum);
    }
}

template <class T, int Members>
AVP_KERNEL backward_leaning(Problem p, Layout layout, const View *, T *cells, T *pixels,
                            const LeaningView *views) {
  using Stretch = PillarStretch<Members>;
  const int lanes = layout.tile[1], height = layout.tile[2];
  const SiteTask task(p, layout);
  task.for_each_site(p, [&](Site own_site) {
    __shared__ Site sites[kWarps]; // to spare registers
    __shared__ Range all_slices[kWarps];
    Site &site = sites[warp_index()];
    Range &slices = all_slices[warp_index()];
    if (lane_index() == 0) {
      site = own_site;
      slices = {task.stretch * height, min((task.stretch + 1) * height, int(p.cells[2]))};
    }
    Stretch stretch{p, layout, pixels, cleared_sums(kStripSums), site, slices};
    StripSweep(p, views, lanes, stretch).sum({0, int(p.views)}, [&](int family) {
      const Pillar<T> pillar = views[family].pillar(site);
      // A cylinder has a view for each column, and few of them see the pillar.
      if (!may_see(pillar, slices, T(p.columns)))
        return Range{0, 0};
      const Range rows = rows_under(pillar, slices, all_rows(p));
      if (rows.empty())
        return Range{0, 0};
      return Range{int(unsigned(rows.begin) / (lanes - 1)), parts_of(rows.end, lanes - 1)};
    });
    const Chunk<Members> chunk(layout);
    for (int m = 0; m < chunk.count; ++m) {
      T *line = cells + Long(chunk.cell_line_of(p, m, site)) * layout.cell_pitch + slices.begin;
      for (int z = lane_index(); z < slices.size(); z += kWarp)
        line[z] += stretch.sums_of(m)[z];
    }
    __syncwarp();
  });
}

} // namespace avp::AVP_TARGET
