// Cuts a forward projection into tasks. Each takes a group of families, so that one copy of a brick
// serves them all, and a band of their columns. The cut changes no sum.
#pragma once
#include "brick.h"

namespace avp::AVP_TARGET {

// What a sweep spends on a brick besides its weights, as shares of projecting it in one family.
// They were fitted to the times of many divisions, and need only be roughly right.
struct Overheads {
  double copy;   // to copy it
  double border; // to take it up again in a second band
};

struct Division {
  Long groups, bands;

  Long tasks() const { return groups * bands; }
};

// The one that should end soonest. `room` is how many whole families' panels a task may hold.
inline Division divide(const Problem &p, const Tiling &tiling, Overheads overheads, double room,
                       int threads) {
  // More gain nothing.
  constexpr double kLargestGroup = 32;
  // Tasks differ by about this share of their length, and the longest ends last.
  const double unevenness = threads > 1 ? 0.3 : 0;
  // A brick's shadow, as a share of the volume's.
  const double shadow = double(tiling.size[0] + tiling.size[1]) / double(p.cells[0] + p.cells[1]);
  // Bands of fewer than four columns would be all border.
  const Long most_bands = divide_up(p.columns, 4);
  Division best{p.views, most_bands};
  double soonest = huge<double>();
  for (double size = min(kLargestGroup, double(p.views)); size >= 1; --size) {
    const Long groups = divide_up(p.views, Long(size));
    if (divide_up(p.views, groups) != size)
      continue;
    const Long fewest = Long(min(ceil(size / room), double(most_bands)));
    for (Long bands = fewest; bands <= min(int(most_bands), int(fewest) + 2 * threads); ++bands) {
      const double borders = double(bands - 1) * shadow;
      // The views of a group look different ways, so a band has more bricks in all than in one.
      const double copies =
          min(1 + borders + double(bands - 1) * (size - 1) / double(p.views), double(bands));
      const double task =
          (size * (1 + borders * overheads.border) + copies * overheads.copy) / double(bands);
      const double end = task * (double(divide_up(groups * bands, threads)) + unevenness);
      if (end < soonest) {
        soonest = end;
        best = {groups, bands};
      }
    }
  }
  return best;
}

// One of the bands, which all have about as many cells in sight.
inline Range band_of(const Problem &p, const View *leaders, int families, Long bands, Long band) {
  if (bands == 1)
    return all_columns(p);
  // Enough to make each of a few dozen bands good to a tenth.
  constexpr int kSamples = 1024, kBins = 256;
  // Inverse powers of the root of x^4 = x + 1. Their multiples fill a cube evenly.
  constexpr double kSteps[] = {0.8191725134, 0.6710436067, 0.5497004779};
  // Columns that see nothing have to be written too. This also bounds the width of a band.
  constexpr double kEmptyBin = 0.08 * kSamples / kBins;
  double counts[kBins] = {}, total = 0;
  for (int sample = 0; sample < kSamples; ++sample) {
    auto along = [&](int axis) {
      const double turns = kSteps[axis] * sample;
      return (turns - floor(turns)) * double(p.cells[axis]);
    };
    const View &view = leaders[sample * families / kSamples];
    auto at = [&](const Affine<double> &f) { return value_at(f, along(0), along(1), along(2)); };
    const double depth = at(view.d), u = at(view.u), v = at(view.v);
    if (u > 0 && u < depth * double(p.columns) && v > 0 && v < depth * double(p.rows)) {
      ++counts[min(int(u / (depth * double(p.columns)) * kBins), kBins - 1)];
      ++total;
    }
  }
  auto edge = [&](Long number) {
    const double least = kEmptyBin * (total + 1) / kSamples;
    double left = (total + least * kBins) * double(number) / double(bands);
    int bin = 0;
    for (; bin < kBins - 1 && left > counts[bin] + least; ++bin)
      left -= counts[bin] + least;
    return int((bin + left / (counts[bin] + least)) * double(p.columns) / kBins + 0.5);
  };
  return {edge(band), band + 1 < bands ? edge(band + 1) : int(p.columns)};
}

} // namespace avp::AVP_TARGET
