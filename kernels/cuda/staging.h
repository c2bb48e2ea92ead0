// Moves a batch of views between the caller's array and the staged copy, applying the pixels'
// gains.
#pragma once
#include "launch.h"

namespace avp::AVP_TARGET {

template <class T, bool Backward>
AVP_KERNEL exchange_pixels(Problem p, const View *views, T *projections, T *staged) {
  for_each_pixel_run(p, 4 * kRun, [&](int v, int column, Range rows) {
    const View &view = views[v];
    // Beams that miss the volume are exactly zero. Lines carry their own gain.
    Range seen = all_rows(p);
    if (p.kind == kFlat && columns_reached(view, whole_volume(p), {column, column + 1}).empty())
      seen = {0, 0};
    else if (p.kind == kUpright || p.kind == kTilted)
      seen = rows_reached(p, view, whole_volume(p), column);
    PixelGain<T> gain(p, view, column);
    for (int row = rows.begin; row < rows.end; ++row) {
      T &theirs = projections[pixel_offset(p, view, row, column)],
        &ours = staged[staged_offset(p, v, row, column)];
      T factor = p.kind == kLines ? T(1) : gain(T(row));
      if (Backward)
        ours = seen.holds(row) ? factor * theirs : 0;
      else
        theirs = seen.holds(row) ? factor * ours : 0;
    }
  });
}

} // namespace avp::AVP_TARGET
