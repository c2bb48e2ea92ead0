// Upright detectors. A column of cells is resampled once along z for all of its polygons; the few
// places where a row plane crosses a face are then gathered into packs and corrected.
#pragma once
#include "../math/upright.h"
#include "division.h"
#include "panel.h"
#include "resample.h"

namespace avp::AVP_TARGET {

template <class T> class ColumnSweep {
  using V = Pack<T>;
  static constexpr int W = V::size, kBatch = 8;

public:
  static constexpr bool kAlongZ = true;
  static constexpr Overheads kOverheads{0.5, 0.2};
  // Long columns pay for their polygons. A brick stays within the L2 cache, and its rows and their
  // turned images use half a cache line or more.
  static Tiling tiling(const Problem &p, int width) {
    return width == 1 ? Tiling{p, 16, 4, 256} : Tiling{p, 8, 8, 1024 / width};
  }
  // A pack may run past the last row, and the row before the first must read as zero.
  static Long pitch(const Problem &p) { return round_up(p.rows + 1, W); }

  ColumnSweep(const Problem &problem, const Tiling &tiling, int width)
      : p(problem), width_(width), resampler_(max(int(p.rows), tiling.size[2]), width),
        averaged_((p.rows + W) * width), sampled_((p.rows + W) * width),
        dropped_((p.rows + W) * width) {
    clear(dropped_.data(), (p.rows + W) * width);
  }

  template <bool Backward>
  void run(const View &view, const Brick<T> &brick, const Panel<T> &panel, Worker &worker) {
    const Box &box = brick.box;
    Frame<T> frame = frame_about<T>(p, view, box);
    // Heights are kept in double, counted from the brick's bottom and the detector's first row.
    Ladders<double> heights(frame_at<double>(view, frame.x, frame.y, box.z.begin, 0, 0));
    incline_ = incline_of<T>(view, 0);
    tilt_ = incline_of<double>(view, 0);
    if (tilt_.slope != 0 || tilt_.per_row != 0)
      sweep<Backward, true>(frame, heights, brick, panel, worker);
    else
      sweep<Backward, false>(frame, heights, brick, panel, worker);
  }

private:
  // One column of cells, and the detector columns that cut it. The pointers are those of the marks'
  // and the source's index 0.
  struct Prisms {
    int lane, polygons, sectors;
    T *cells, *pixels[kBatch];
    int size; // of the source
    Marks<T> marks;
  };

  const Problem &p;
  const int width_;
  Resampler<T> resampler_;
  Buffer<T> averaged_, sampled_;
  Buffer<T> dropped_; // stands in for the columns outside the panel
  Incline<T> incline_;
  Incline<double> tilt_;
  // For a pack of columns:
  Sector<V> sectors_[kBatch + 1];
  Density<V> density_;
  V mass_[kBatch], moment_[kBatch];

  template <bool Backward, bool Sloped>
  void sweep(const Frame<T> &frame, const Ladders<double> &heights, const Brick<T> &brick,
             const Panel<T> &panel, Worker &worker) {
    const Box &box = brick.box;
    for (int y = box.y.begin; y < box.y.end; ++y)
      for (int x = box.x.begin; x < box.x.end; x += W) {
        V i = V(T(x - frame.x)) + V::counting(), j(T(y - frame.y));
        Column<V> column = column_at(frame, incline_, int(p.power), i, j);
        MaskOf<T> live = (i < V(T(box.x.end - frame.x))) & frame.is_far(column.d.c, i, j, V(0));
        V last = min(column.edges.high, V(T(p.columns - frame.column)));
        V panel_begin(T(panel.columns.begin - frame.column)),
            panel_end(T(panel.columns.end - frame.column));
        density_ = column.g;
        // The panel only picks which columns to do, so a pixel's sum is the same in any panel.
        for (V first = max(column.edges.low, V(T(-frame.column)));
             any(live & (first < min(last, panel_end))); first = first + V(kBatch)) {
          V count = select(live, min(last - first, V(kBatch)), V(0));
          unsigned set = bits((count > V(0)) & (first < panel_end) & (first + count > panel_begin));
          if (set)
            cut(column, first, int(largest(count)));
          // Each stage runs for all lanes, which lets the processor overlap them.
          Prisms all[W], *end = all;
          for (; set; set &= set - 1) {
            int lane = end->lane = __builtin_ctz(set);
            end->polygons = int(count[lane]);
            end->sectors = end->polygons + (first[lane] + count[lane] < column.edges.high[lane]);
            end->cells = brick.at(x + lane, y, box.z.begin);
            Ladder<double> ladder = heights.over<double>(x + lane - frame.x, y - frame.y);
            end +=
                align<Backward>(*end, ladder, box.z.size(), panel, frame.column + int(first[lane]));
          }
          worker.spend((end - all) * (p.rows + box.z.size()));
          with_width<kMostMembers3d>(width_,
                                     [&](auto width) { apply<Backward, Sloped, width>(all, end); });
        }
      }
  }

  // Finds the rows and cells that meet. False if there are none.
  template <bool Backward>
  AVP_INLINE bool align(Prisms &prisms, const Ladder<double> &ladder, int height,
                        const Panel<T> &panel, int first) const {
    Range rows = ladder.rows_over(tilt_, 0, height, all_rows(p));
    if (rows.empty())
      return false;
    Range cells = Backward ? ladder.cells_under(tilt_, rows, {0, height}) : Range{0, height};
    if (width_ == 1) {
      rows.begin &= -W;
      cells.begin &= -W;
    }
    for (int k = 0; k < max(prisms.polygons, 4); ++k)
      prisms.pixels[k] = panel.columns.holds(first + k)
                             ? panel.column(first + k) + rows.begin * width_
                             : dropped_.data();
    prisms.cells += cells.begin * width_;
    prisms.size = Backward ? rows.size() : height;
    Marking<T> marks = marking<Backward, T>(ladder, tilt_, Backward ? cells.begin : rows.begin);
    prisms.marks = {Backward ? marks.start - rows.begin : marks.start, marks.step,
                    Backward ? cells.size() : rows.size(), marks.slant};
    return !cells.empty();
  }

  AVP_INLINE void cut(const Column<V> &column, V first, int polygons) {
    V mass(0), moment(0);
    for (int k = polygons; k >= 0; --k) {
      V edge = first + V(T(k));
      MaskOf<T> cuts = edge < column.edges.high;
      if (!any(cuts))
        continue;
      const Sector<V> &sector = sectors_[k] = column.beyond(edge, incline_);
      if (k < polygons) {
        mass_[k] = sector.mass - mass;
        moment_[k] = sector.moment - moment;
      }
      mass = select(cuts, sector.mass, V(0));
      moment = select(cuts, sector.moment, V(0));
    }
  }

  AVP_INLINE Sector<T> sector(int k, int lane) const {
    const Sector<V> &s = sectors_[k];
    auto rim = [&](const Rim<V> &r) { return Rim<T>{r.deepest[lane], r.length[lane]}; };
    return {rim(s.east), rim(s.west), rim(s.north), rim(s.south), s.x[lane],
            s.y[lane],   s.dx[lane],  s.dy[lane],   s.mass[lane], s.moment[lane]};
  }

  template <bool Backward, bool Sloped, int Width>
  void apply(const Prisms *all, const Prisms *end) {
    for (const Prisms *prisms = all; prisms < end; ++prisms)
      Backward ? backward<Sloped, Width>(*prisms) : forward<Sloped, Width>(*prisms);
    for (const Prisms *prisms = all; prisms < end && Sloped; ++prisms)
      correct<Backward, Width>(*prisms);
  }

  template <bool Sloped, int Width>
  AVP_INLINE void resample(const T *averaged, const T *sampled, int size, const Prisms &prisms) {
    if constexpr (Width == 1)
      resampler_.template run<Sloped>(averaged, sampled, size, prisms.marks, prisms.lane);
    else
      resampler_.template run_shared<Sloped, Width>(averaged, sampled, size, prisms.marks,
                                                    prisms.lane);
  }

  template <bool Sloped, int Width> void forward(const Prisms &prisms) {
    resample<Sloped, Width>(prisms.cells, prisms.cells, prisms.size, prisms);
    const T *integrals = resampler_.integrals(), *samples = resampler_.samples();
    const int rows = prisms.marks.intervals * Width;
    in_groups(prisms, [&](auto group, int k) AVP_LAMBDA {
      constexpr int N = group;
      V mass[N], moment[N];
      for (int n = 0; n < N; ++n) {
        mass[n] = V(mass_[k + n][prisms.lane]);
        moment[n] = V(moment_[k + n][prisms.lane]);
      }
      T *pixels[N];
      __builtin_memcpy(pixels, prisms.pixels + k, sizeof pixels);
      for (int i = 0; i < rows; i += W) {
        V integral = V::load(integrals + i);
        V change = Sloped ? V::load(samples + i + Width) - V::load(samples + i) : V(0);
        AVP_UNROLL
        for (int n = 0; n < N; ++n) {
          T *to = pixels[n] + i;
          V sum = V::load(to) + mass[n] * integral;
          (Sloped ? sum + moment[n] * change : sum).store(to);
        }
      }
    });
  }

  template <bool Sloped, int Width> void backward(const Prisms &prisms) {
    T *averaged = averaged_.data(), *sampled = sampled_.data();
    const int rows = (prisms.size * Width + W - 1) & -W;
    in_groups(prisms, [&](auto group, int k) AVP_LAMBDA {
      constexpr int N = group;
      V mass[N], moment[N];
      for (int n = 0; n < N; ++n) {
        T m = moment_[k + n][prisms.lane];
        mass[n] = V(prisms.marks.template per_length<true>(mass_[k + n][prisms.lane], m));
        moment[n] = V(m);
      }
      T *pixels[N];
      __builtin_memcpy(pixels, prisms.pixels + k, sizeof pixels);
      for (int i = 0; i < rows; i += W) {
        V a = k ? V::load(averaged + i) : V(0), b = k ? V::load(sampled + i) : V(0);
        AVP_UNROLL
        for (int n = 0; n < N; ++n) {
          V value = V::load(pixels[n] + i);
          a = a + mass[n] * value;
          b = b + moment[n] * value;
        }
        a.store(averaged + i);
        if (Sloped)
          b.store(sampled + i);
      }
    });
    constexpr int kZeros = 3 * (W > Width ? W : Width); // that the resampler needs after a source
    AVP_UNROLL
    for (int i = 0; i < kZeros; i += W) {
      V(0).store(averaged + rows + i);
      V(0).store(sampled + rows + i);
    }
    resample<Sloped, Width>(averaged, sampled, rows / Width, prisms);
    const T *integrals = resampler_.integrals(), *samples = resampler_.samples();
    T *to = prisms.cells;
    for (int i = 0, cells = prisms.marks.intervals * Width; i < cells; i += W) {
      V sum = V::load(integrals + i);
      if (Sloped)
        sum = sum - (V::load(samples + i + Width) - V::load(samples + i));
      (V::load(to + i) + sum).store(to + i);
    }
  }

  // Calls work(count, first) for up to four polygons at a time.
  template <class Work> AVP_INLINE static void in_groups(const Prisms &prisms, Work &&work) {
    for (int k = 0; k < prisms.polygons; k += 4)
      with_count(prisms.polygons - k, [&](auto count) AVP_LAMBDA { work(count, k); });
  }

  // Adds the overhangs.
  template <bool Backward, int Width> void correct(const Prisms &prisms) {
    using Members = Values<T, Width>;
    const Marks<T> &marks = prisms.marks;
    Members *cells = side_by_side<Width>(prisms.cells);
    const int size = prisms.size;
    Density<T> g{density_.mean[prisms.lane], density_.slope[prisms.lane]};
    resampler_.for_each_crossing(
        marks, prisms.lane,
        [&](const int *mark, const int *source, int count, V distance) AVP_LAMBDA {
          V slope = marks.slope_at(V::from_index(load_index<T>(mark)));
          Crossing<V> cross = marks.template crossing<Backward>(slope, distance);
          T overhangs[kBatch][W];
          V after(0);
          for (int k = prisms.sectors - 1; k >= 0; --k) {
            V before = overhang(sector(k, prisms.lane), incline_, g, cross);
            if (k < prisms.polygons)
              (before - after).store(overhangs[k]);
            after = before;
          }

          in_groups(prisms, [&](auto polygons, int first) AVP_LAMBDA {
            for (int lane = 0; lane < count; ++lane) {
              if (unsigned(source[lane]) > unsigned(size))
                continue;
              int row = (Backward ? source : mark)[lane];
              Members *cell = cells + (Backward ? mark : source)[lane];
              Members change = Backward ? Members{} : cell[0] - cell[-1];
              AVP_UNROLL
              for (int k = 0; k < decltype(polygons)::value; ++k) {
                Members *pixel = side_by_side<Width>(prisms.pixels[first + k]) + row;
                T overhang = overhangs[first + k][lane];
                if (Backward) {
                  change += overhang * (pixel[-1] - pixel[0]);
                } else {
                  pixel[-1] += overhang * change;
                  pixel[0] -= overhang * change;
                }
              }
              if (Backward) {
                cell[0] += change;
                cell[-1] -= change;
              }
            }
          });
        });
  }
};

} // namespace avp::AVP_TARGET
