// Kernels in which a thread owns a run of cells: all back projections, which gather, and the
// forward projection of tilted views, where a cell's corner values are shared by its pixels.
#pragma once
#include "../math/line.h"
#include "../math/tilted.h"
#include "../math/upright.h"
#include "launch.h"

namespace avp::AVP_TARGET {

// A thread's cells, and their values or sums.
template <class T> struct Run {
  Box box;
  T (*values)[kThreads];

  AVP_INLINE T &operator[](int n) const { return values[n][threadIdx.x]; }
  template <class Visit> AVP_INLINE void for_each(Visit &&visit) const {
    int n = 0;
    for (int z = box.z.begin; z < box.z.end; ++z)
      for (int y = box.y.begin; y < box.y.end; ++y)
        visit(box.x.begin, y, z, (*this)[n++]);
  }
};

// A block takes a tile that is one warp wide along x. For a round of views at a time, one thread
// per view calls prepare(view, frame, extra), which puts all that needs double precision into
// shared memory. Then every thread calls work(view number, frame, extra, run).
template <class T, class Extra, bool Backward, int Height, int Depth, class Prepare, class Work>
AVP_INLINE void for_each_tile(const Problem &p, const View *views, T *volume, bool accumulate,
                              Prepare &&prepare, Work &&work) {
  constexpr int kWidth = 32, kRound = 32, kLength = kThreads / kWidth * Height;
  __shared__ T values[Height * Depth][kThreads];
  __shared__ Frame<T> frames[kRound];
  __shared__ Extra extras[kRound];
  __shared__ bool seen[kRound];
  Long across = parts_of(p.cells[0], kWidth), along = parts_of(p.cells[1], kLength);
  for (Long t = blockIdx.x; t < across * along * parts_of(p.cells[2], Depth); t += gridDim.x) {
    int x = int(t % across) * kWidth, y = int(t / across % along) * kLength,
        z = int(t / across / along) * Depth;
    Box tile = whole_volume(p).within({{x, x + kWidth}, {y, y + kLength}, {z, z + Depth}});
    x += threadIdx.x % kWidth, y += threadIdx.x / kWidth * Height;
    Run<T> run{tile.within({{x, x + 1}, {y, y + Height}, tile.z}), values};
    bool inside = !run.box.empty();
    if (inside)
      run.for_each([&](int x, int y, int z, T &value) {
        value = Backward ? 0 : volume[cell_offset(p, x, y, z)];
      });
    for (Long first = 0; first < p.views; first += kRound) {
      __syncthreads();
      if (int own = threadIdx.x; own < kRound) {
        seen[own] = first + own < p.views && in_sight(p, views[first + own], all_columns(p), tile);
        if (seen[own]) {
          frames[own] = frame_about<T>(p, views[first + own], tile);
          prepare(views[first + own], frames[own], extras[own]);
        }
      }
      __syncthreads();
      for (int v = 0; v < kRound && inside; ++v)
        if (seen[v])
          work(first + v, frames[v], extras[v], run);
    }
    if (Backward && inside)
      run.for_each([&](int x, int y, int z, T value) {
        T &cell = volume[cell_offset(p, x, y, z)];
        cell = accumulate ? cell + value : value;
      });
  }
}

template <class T>
AVP_KERNEL backward_flat(Problem p, const View *views, T *volume, const T *staged, int accumulate) {
  for_each_tile<T, char, true, 4, 1>(
      p, views, volume, accumulate, [](const View &, const Frame<T> &, char) {},
      [&](Long v, const Frame<T> &frame, char, const Run<T> &run) {
        const T *pixels = staged + staged_offset(p, v, 0, frame.column);
        run.for_each([&](int x, int y, int, T &sum) {
          for_each_flat_weight(
              p, frame, T(x - frame.x), T(y - frame.y), true,
              [&](T column, T, T weight, bool) { sum += weight * pixels[int(column)]; });
        });
      });
}

template <class T>
AVP_KERNEL backward_upright(Problem p, const View *views, T *volume, const T *staged,
                            int accumulate) {
  for_each_tile<T, Incline<T>, true, 1, kRun>(
      p, views, volume, accumulate,
      [](const View &view, const Frame<T> &frame, Incline<T> &incline) {
        incline = incline_of<T>(view, frame.row);
      },
      [&](Long v, const Frame<T> &frame, const Incline<T> &incline, const Run<T> &run) {
        T i = T(run.box.x.begin - frame.x), j = T(run.box.y.begin - frame.y);
        Column<T> column = column_at(frame, incline, int(p.power), i, j);
        if (!frame.is_far(column.d.c, i, j, T(0)))
          return;
        Range cells{run.box.z.begin - frame.z, run.box.z.end - frame.z};
        Range edges = covering(column.edges.low, column.edges.high,
                               {-frame.column, int(p.columns) - frame.column});
        for (int edge = edges.begin; edge < edges.end; ++edge) {
          const T *pixels = staged + staged_offset(p, v, frame.row, frame.column + edge);
          for_each_prism_weight(column, incline, Ladder<T>(frame, i, j), T(edge), cells,
                                {-frame.row, int(p.rows) - frame.row}, [&](int k, int r, T weight) {
                                  run[k - cells.begin] +=
                                      weight * pixels[staged_offset(p, 0, r, 0)];
                                });
        }
      });
}

// Forward, it adds to the staged pixels: one atomic for each weight, which costs hundreds of
// operations.
template <class T, bool Backward>
AVP_KERNEL project_tilted(Problem p, const View *views, T *volume, T *staged, int accumulate) {
  for_each_tile<T, char, Backward, 1, 4>(
      p, views, volume, accumulate, [](const View &, const Frame<T> &, char) {},
      [&](Long v, const Frame<T> &frame, char, const Run<T> &run) {
        run.for_each([&](int x, int y, int z, T &value) {
          for_each_tilted_weight(p, frame, T(x - frame.x), T(y - frame.y), T(z - frame.z),
                                 Backward || value != 0, [&](T column, T row, T weight, bool) {
                                   T *pixel = staged + staged_offset(p, v, frame.row + int(row),
                                                                     frame.column + int(column));
                                   if (Backward)
                                     value += weight * *pixel;
                                   else if (weight > 0)
                                     atomicAdd(pixel, weight * value);
                                 });
        });
      });
}

template <class T>
AVP_KERNEL backward_lines(Problem p, const View *views, T *volume, const T *staged,
                          int accumulate) {
  for_each_tile<T, Bundle<T>, true, 2, 2>(
      p, views, volume, accumulate,
      [&](const View &view, const Frame<T> &, Bundle<T> &bundle) { bundle.set(p, view); },
      [&](Long v, const Frame<T> &frame, const Bundle<T> &bundle, const Run<T> &run) {
        int across = int(p.rays), up = rays_up(p);
        run.for_each([&](int x, int y, int z, T &sum) {
          T i = T(x - frame.x), j = T(y - frame.y), k = T(z - frame.z);
          Affine<T> d = about_cell(frame.d, i, j, k);
          // The rays in the cell's shadow, with a margin for their rounding.
          auto under = [&](const Affine<T> &f, int origin, Long pixels, int rays) {
            Range all{-origin * rays, (int(pixels) - origin) * rays};
            if (d.c > frame.near_depth) {
              Interval<T> span = shadow_of_cell<3>(about_cell(f, i, j, k), d, Depth<T>(d));
              T margin = T(0.01) * (1 + span.length());
              all = covering((span.low - margin) * T(rays) + T(0.5),
                             (span.high + margin) * T(rays) - T(0.5), all);
            }
            return Range{all.begin + origin * rays, all.end + origin * rays};
          };
          if (d.c <= frame.near_depth && near_box(views[v]).within(single_cell(x, y, z)).empty())
            return;
          Range columns = under(frame.u, frame.column, p.columns, across);
          Range rows = p.dimensions == 2 ? Range{0, 1} : under(frame.v, frame.row, p.rows, up);
          for (int row = rows.begin; row < rows.end; ++row)
            for (int column = columns.begin; column < columns.end; ++column) {
              Ray<T> ray = bundle.ray(column, row);
              if (T time = ray.inside(single_cell(x, y, z)).length(); time > 0)
                sum += time * ray.gain * staged[staged_offset(p, v, row / up, column / across)];
            }
        });
      });
}

} // namespace avp::AVP_TARGET
