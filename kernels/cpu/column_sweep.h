// Upright detectors. A column of cells is resampled once along z for all of its polygons; the few
// places where a row plane crosses a face are then gathered into packs and corrected.
#pragma once
#include "../math/upright.h"
#include "resample.h"

namespace avp::AVP_TARGET {

template <class T> class ColumnSweep {
  using V = Pack<T>;
  static constexpr int W = V::size, kBatch = 8;

public:
  static constexpr bool kAlongZ = true;
  static Tiling tiling(const Problem &p) { return {p, 16, 4, 256}; }
  // A pack may run past the last row, and the row before the first must read as zero.
  static Long pitch(const Problem &p) { return round_up(p.rows + 1, W); }

  ColumnSweep(const Problem &problem, const Tiling &tiling)
      : p(problem), resampler_(max(int(p.rows), tiling.size[2])), averaged_(p.rows + W),
        sampled_(p.rows + W) {}

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Panel<T> &panel) {
    const Box &box = brick.box;
    Frame<T> frame = frame_about<T>(p, view, box);
    // Heights are kept in double, counted from the brick's bottom and the detector's first row.
    Frame<double> heights = frame_at<double>(view, frame.x, frame.y, box.z.begin, 0, 0);
    incline_ = incline_of<T>(view, 0);
    tilt_ = incline_of<double>(view, 0);
    bool sloped = tilt_.slope != 0 || tilt_.per_row != 0;
    for (int y = box.y.begin; y < box.y.end; ++y)
      for (int x = box.x.begin; x < box.x.end; x += W) {
        V i = V(T(x - frame.x)) + V::counting(), j(T(y - frame.y));
        Column<V> column = column_at(frame, incline_, int(p.power), i, j);
        V first = max(column.edges.low, V(T(panel.columns.begin - frame.column)));
        V count = min(column.edges.high, V(T(panel.columns.end - frame.column))) - first;
        count = select((i < V(T(box.x.end - frame.x))) & frame.is_far(column.d.c, i, j, V(0)),
                       count, V(0));
        density_ = column.g;
        for (T most = largest(count); most > 0; most -= kBatch) {
          cut(column, first, min(int(most), kBatch));
          for (unsigned set = bits(count > V(0)); set; set &= set - 1) {
            int lane = __builtin_ctz(set), polygons = min(int(count[lane]), kBatch);
            Prisms prisms{lane,
                          polygons,
                          polygons + (first[lane] + polygons < column.edges.high[lane]),
                          brick.at(x + lane, y, box.z.begin),
                          box.z.size(),
                          panel.column(frame.column + int(first[lane])),
                          panel.pitch,
                          {heights, double(x + lane - frame.x), double(y - frame.y)}};
            if (Backward)
              sloped ? backward<true>(prisms) : backward<false>(prisms);
            else
              sloped ? forward<true>(prisms) : forward<false>(prisms);
          }
          first = first + V(kBatch), count = count - V(kBatch);
        }
      }
  }

private:
  // One column of cells, and the detector columns that cut it.
  struct Prisms {
    int lane, polygons, sectors;
    T *cells;
    int height;
    T *pixels;
    Long pitch;
    Ladder<double> ladder;
  };

  const Problem &p;
  Resampler<T> resampler_;
  Buffer<T> averaged_, sampled_;
  Incline<T> incline_;
  Incline<double> tilt_;
  // For a pack of columns:
  Sector<V> sectors_[kBatch + 1];
  Density<V> density_;
  V mass_[kBatch], moment_[kBatch];

  AVP_INLINE void cut(const Column<V> &column, V first, int polygons) {
    V mass(0), moment(0);
    for (int k = polygons; k >= 0; --k) {
      V edge = first + V(T(k));
      MaskOf<T> cuts = edge < column.edges.high;
      if (!any(cuts))
        continue;
      const Sector<V> &sector = sectors_[k] = column.beyond(edge, incline_);
      if (k < polygons)
        mass_[k] = sector.mass - mass, moment_[k] = sector.moment - moment;
      mass = select(cuts, sector.mass, V(0)), moment = select(cuts, sector.moment, V(0));
    }
  }

  AVP_INLINE Sector<T> sector(int k, int lane) const {
    const Sector<V> &s = sectors_[k];
    auto rim = [&](const Rim<V> &r) { return Rim<T>{r.deepest[lane], r.length[lane]}; };
    return {rim(s.east), rim(s.west), rim(s.north), rim(s.south), s.x[lane],
            s.y[lane],   s.dx[lane],  s.dy[lane],   s.mass[lane], s.moment[lane]};
  }

  template <bool Sloped> void forward(const Prisms &prisms) {
    const Ladder<double> &ladder = prisms.ladder;
    Range rows = ladder.rows_over(tilt_, 0, prisms.height, all_rows(p));
    if (rows.empty())
      return;
    rows.begin -= rows.begin % W;
    Marks<T> marks(ladder.height(rows.begin), ladder.step, rows.size(),
                   T(tilt_.slope_of(rows.begin)), incline_.per_row, T(0.5));
    resampler_.template run<Sloped>(prisms.cells, prisms.cells, prisms.height, marks);
    const T *integrals = resampler_.integrals(), *samples = resampler_.samples();
    T *pixels = prisms.pixels + rows.begin;
    in_groups(prisms, [&](auto group, int k) AVP_LAMBDA {
      constexpr int N = group;
      V mass[N], moment[N];
      for (int n = 0; n < N; ++n)
        mass[n] = V(mass_[k + n][prisms.lane]), moment[n] = V(moment_[k + n][prisms.lane]);
      const Long pitch = prisms.pitch;
      for (int i = 0; i < rows.size(); i += W) {
        V integral = V::load(integrals + i);
        V change = Sloped ? V::load(samples + i + 1) - V::load(samples + i) : V(0);
        AVP_UNROLL
        for (int n = 0; n < N; ++n) {
          T *to = pixels + (k + n) * pitch + i;
          V sum = V::load(to) + mass[n] * integral;
          (Sloped ? sum + moment[n] * change : sum).store(to);
        }
      }
    });
    if (Sloped)
      correct<false>(prisms, marks, prisms.height, pixels, prisms.cells);
  }

  template <bool Sloped> void backward(const Prisms &prisms) {
    const Ladder<double> &ladder = prisms.ladder;
    Range rows = ladder.rows_over(tilt_, 0, prisms.height, all_rows(p));
    Range cells = ladder.cells_under(tilt_, rows, {0, prisms.height});
    if (rows.empty() || cells.empty())
      return;
    rows.begin -= rows.begin % W, cells.begin -= cells.begin % W;
    T *pixels = prisms.pixels + rows.begin, *averaged = averaged_.data(),
      *sampled = sampled_.data();
    in_groups(prisms, [&](auto group, int k) AVP_LAMBDA {
      constexpr int N = group;
      V mass[N], moment[N];
      for (int n = 0; n < N; ++n) {
        T m = moment_[k + n][prisms.lane];
        mass[n] = V(T(ladder.step) * mass_[k + n][prisms.lane] + incline_.per_row * m),
        moment[n] = V(m);
      }
      const Long pitch = prisms.pitch;
      for (int i = 0; i < rows.size(); i += W) {
        V a = k ? V::load(averaged + i) : V(0), b = k ? V::load(sampled + i) : V(0);
        AVP_UNROLL
        for (int n = 0; n < N; ++n) {
          V value = V::load(pixels + (k + n) * pitch + i);
          a = a + mass[n] * value, b = b + moment[n] * value;
        }
        a.store(averaged + i);
        if (Sloped)
          b.store(sampled + i);
      }
    });
    for (int i = 0; i < kMargin; i += W)
      V(0).store(averaged + rows.size() + i), V(0).store(sampled + rows.size() + i);

    double step = 1 / ladder.step, start = (cells.begin - ladder.base) * step;
    Marks<T> marks(start - rows.begin, step, cells.size(), T(tilt_.slope_of(start)),
                   T(tilt_.per_row * step), T(step * (0.5 + 0.275 * abs(tilt_.per_row) * step)));
    resampler_.template run<Sloped>(averaged, sampled, rows.size(), marks);
    const T *integrals = resampler_.integrals(), *samples = resampler_.samples();
    T *to = prisms.cells + cells.begin;
    for (int i = 0; i < cells.size(); i += W) {
      V sum = V::load(integrals + i);
      if (Sloped)
        sum = sum - (V::load(samples + i + 1) - V::load(samples + i));
      (V::load(to + i) + sum).store(to + i);
    }
    if (Sloped)
      correct<true>(prisms, marks, rows.size(), pixels, to);
  }

  // Calls work(count, first) for up to four polygons at a time.
  template <class Work> AVP_INLINE static void in_groups(const Prisms &prisms, Work &&work) {
    for (int k = 0; k < prisms.polygons; k += 4)
      with_count(prisms.polygons - k, [&](auto count) AVP_LAMBDA { work(count, k); });
  }

  // Adds the overhangs. `pixels` and `cells` point at the marks' and the source's index 0.
  template <bool Backward>
  AVP_INLINE void correct(const Prisms &prisms, const Marks<T> &marks, int size, T *pixels,
                          T *cells) {
    Density<T> g{density_.mean[prisms.lane], density_.slope[prisms.lane]};
    resampler_.for_each_crossing(marks, [&](const int *mark, const int *source, int count,
                                            V distance) AVP_LAMBDA {
      V slope = V(marks.slope) + V::from_index(load_index<T>(mark)) * V(marks.slope_step);
      Crossing<V> cross = Backward
                              ? crossing_of(-distance * V(T(prisms.ladder.step)),
                                            slope - distance * V(incline_.per_row), distance < V(0))
                              : crossing_of(distance, slope, distance >= V(0));
      T overhangs[kBatch][W];
      V after(0);
      for (int k = prisms.sectors - 1; k >= 0; --k) {
        V before = overhang(sector(k, prisms.lane), incline_, g, cross);
        if (k < prisms.polygons)
          (before - after).store(overhangs[k]);
        after = before;
      }
      const Long pitch = prisms.pitch;
      in_groups(prisms, [&](auto polygons, int first) AVP_LAMBDA {
        for (int lane = 0; lane < count; ++lane) {
          if (unsigned(source[lane]) > unsigned(size))
            continue;
          T *pixel = pixels + first * pitch + (Backward ? source : mark)[lane];
          T *cell = cells + (Backward ? mark : source)[lane];
          T change = Backward ? 0 : cell[0] - cell[-1];
          AVP_UNROLL
          for (int k = 0; k < decltype(polygons)::value; ++k, pixel += pitch) {
            T overhang = overhangs[first + k][lane];
            if (Backward)
              change += overhang * (pixel[-1] - pixel[0]);
            else
              pixel[-1] += overhang * change, pixel[0] -= overhang * change;
          }
          if (Backward)
            cell[0] += change, cell[-1] -= change;
        }
      });
    });
  }
};

} // namespace avp::AVP_TARGET
