// The weights of one pillar's rows, listed so that they can be applied to any number of members.
#pragma once
#include "../math/leaning.h"
#include "buffer.h"
#include "shuffle.h"

namespace avp::AVP_TARGET {

template <int MostSlices> class SlabList {
  using T = float;
  using V = Pack<T>;
  static constexpr int W = V::size;
  // Detector columns that are listed before they are applied: 12 kB, which stay in the L1 cache.
  static constexpr int kListed = 128;

public:
  // A pack of rows. Their weights follow those of the entry before.
  struct Entry {
    int cells[W]; // the first for each row, as an offset in the pillar
    T *pixels;    // of the first row and column
    int rows, columns;
  };

  // Fills the list from its start.
  struct Writer {
    Entry *entry;
    V *weights;
    const V *const limit;

    AVP_INLINE bool has_room() const { return weights < limit; }
    template <int Taps> AVP_INLINE void add(const Weights<V, Taps> &column) {
      AVP_UNROLL
      for (int tap = 0; tap < Taps; ++tap)
        *weights++ = column.of[tap];
    }
  };

  explicit SlabList(Long columns) : weights_((kListed + columns) * 3 * W) {
    clear(runs_, sizeof runs_ / sizeof(T));
  }

  template <int Taps> AVP_INLINE Writer writer() {
    V *weights = reinterpret_cast<V *>(weights_.data());
    return {entries_, weights, weights + kListed * Taps};
  }

  // Up to the entry `end`. `pitch` leads from one detector column to the next. Backward, one
  // member's cells get their sums only from `finish`.
  template <bool Backward, int Width, int Taps>
  __attribute__((noinline)) void apply(const Entry *end, T *cells, Long pitch) {
    const V *weights = reinterpret_cast<const V *>(weights_.data());
    for (const Entry *entry = entries_; entry < end; weights += Taps * entry++->columns)
      if constexpr (Width == 1)
        apply_to_one<Backward, Taps>(*entry, weights, cells, pitch);
      else
        for (int first = 0; first < entry->columns; first += 4)
          with_count(entry->columns - first, [&](auto columns) AVP_LAMBDA {
            apply_to_members<Backward, Width, Taps, columns>(
                *entry, reinterpret_cast<const T *>(weights + Taps * first), cells,
                entry->pixels + first * pitch, pitch);
          });
  }

  AVP_INLINE void finish(T *cells, int slices) {
    T taps[3][MostSlices + 2 * W];
    int places[W];
    store_index<T>(V::counting().index() * 4, places);
    const int end = W + int(round_up(slices, W));
    for (int k = 0; k < end; k += W) {
      V run[3];
      load_runs(runs_ + 4 * k, places, run);
      AVP_UNROLL
      for (int tap = 0; tap < 3; ++tap)
        run[tap].store(taps[tap] + k);
    }
    clear(runs_, 4 * (end + W));
    for (int k = W; k < end; k += W, cells += W) {
      const V sum = V::load(taps[0] + k) + V::load(taps[1] + k - 1) + V::load(taps[2] + k - 2);
      (V::load(cells) + sum).store(cells);
    }
  }

private:
  Entry entries_[kListed];
  Buffer<T> weights_;
  // Backward, for one member: what the cells from each one on get, in runs of four. Runs that
  // overlapped in the pillar itself would wait for each other's stores.
  alignas(32) T runs_[(MostSlices + 3 * W) * 4];

  template <bool Backward, int Taps>
  AVP_INLINE void apply_to_one(const Entry &entry, const V *weights, T *cells, Long pitch) {
    V values[Taps] = {};
    if (!Backward)
      load_runs(cells, entry.cells, values);
    T *pixels = entry.pixels;
    for (int left = entry.columns; left > 0; --left, pixels += pitch, weights += Taps) {
      V pixel = V::load(pixels);
      AVP_UNROLL
      for (int tap = 0; tap < Taps; ++tap)
        if (Backward)
          values[tap] = values[tap] + weights[tap] * pixel;
        else
          pixel = pixel + weights[tap] * values[tap];
      if (!Backward)
        pixel.store(pixels);
    }
    if (Backward) {
      int places[W];
      store_index<T>(load_index<T>(entry.cells) * 4, places);
      asm("" : "+m"(places)); // loads are cheaper than taking lanes out of a register
      add_runs(runs_ + 4 * W, places, values);
    }
  }

  template <bool Backward, int Width, int Taps, int Columns>
  AVP_INLINE static void apply_to_members(const Entry &entry, const T *weights, T *cells, T *pixels,
                                          Long pitch) {
    // The compiler would take wider vectors through memory.
    constexpr int kPart = Width < W ? Width : W, kParts = Width / kPart;
    using Members = Values<T, kPart>;
    for (int row = 0, rows = entry.rows; row < rows; ++row, ++weights) {
      AVP_UNROLL
      for (int part = 0; part < kParts; ++part) {
        Members *run = side_by_side<kPart>(cells + entry.cells[row]) + part, values[Taps];
        AVP_UNROLL
        for (int tap = 0; tap < Taps; ++tap)
          values[tap] = Backward ? Members{} : run[tap * kParts];
        AVP_UNROLL
        for (int column = 0; column < Columns; ++column) {
          Members *place = side_by_side<kPart>(pixels + column * pitch + row * Width) + part,
                  pixel = *place;
          AVP_UNROLL
          for (int tap = 0; tap < Taps; ++tap)
            if (const T weight = weights[(column * Taps + tap) * W]; Backward)
              values[tap] += weight * pixel;
            else
              pixel += weight * values[tap];
          if (!Backward)
            *place = pixel;
        }
        AVP_UNROLL
        for (int tap = 0; tap < Taps; ++tap)
          if (Backward)
            run[tap * kParts] += values[tap];
      }
    }
  }
};

} // namespace avp::AVP_TARGET
