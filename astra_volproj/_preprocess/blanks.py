"""Finds the views that had no beam, as when a shutter stays closed or a tube arcs."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._io.orientation import YES_OR_NO, read_choice
from .._io.source import ALL, Frame
from .flat_field import Correction
from .reader import Reader

_DIM = 3  # a blank view's brightest part is at least so many times darker than the usual one's
_ABRUPT = 2  # and than a neighbour's; a plate that turns edge-on darkens the views by degrees
_USUAL = 0.8  # a quantile; so the beam may be lost for most of the scan
_BAND_ROWS = 4  # of each view; only a view that is dim there is read whole
_WHOLE_VIEWS = 7  # that show what is usual
_MOST_PIXELS = 1 << 14  # of a view, that are looked at


def without_blank_views(reader: Reader) -> Reader:
    if read_choice(reader.source.keys, "KeepBlankViews", YES_OR_NO) or len(reader.views) < 3:
        return reader
    views = np.unique(reader.views)
    if not len(blank := views[_blanks(reader, views)]):
        return reader
    kept = reader.views[~np.isin(reader.views, blank)]
    correct = Correction(reader.source, reader.description.orientation, reader.given, int(kept[0]))
    return replace(reader, views=kept, blank=blank.tolist(), correct=correct)


def _blanks(reader: Reader, views: NDArray[np.intp]) -> NDArray[np.bool_]:
    from scipy.ndimage import binary_dilation, find_objects, label

    first = max(reader.source.shape[0] - _BAND_ROWS, 0) // 2
    in_band = _beams(reader, views, slice(first, first + _BAND_ROWS), "looking for the beam")
    blank = np.zeros(len(views), bool)
    if not (suspect := _DIM * in_band < np.quantile(in_band, _USUAL)).any():
        return blank
    others = np.flatnonzero(~suspect)
    others = others[:: max(len(others) // _WHOLE_VIEWS, 1)]
    read = binary_dilation(suspect)
    read[others] = True
    beams = np.full(len(views), np.nan)
    beams[read] = _beams(reader, views[read], ALL)
    for (run,) in find_objects(label(suspect & (_DIM * beams < np.median(beams[others])))[0]):
        around = beams[max(run.start - 1, 0) : run.stop + 1]
        blank[run] = _ABRUPT * beams[run].max() < around.max()
    return blank


def _beams(reader: Reader, views: NDArray[np.intp], rows: slice, name: str = "") -> Frame:
    """What reaches the brightest part of each view, on any one scale."""
    dark = reader.correct.dark.image if reader.correct.dark else np.zeros(())

    def extremes(view: int) -> Frame:
        frame = reader.source.read(view, rows).ravel()
        chosen = slice(None, None, frame.size // _MOST_PIXELS | 1)
        values = frame[chosen].astype(float) - (dark[rows].ravel()[chosen] if dark.ndim else dark)
        values = values[np.isfinite(values)]
        return np.quantile(values, [0.02, 0.98]) if values.size else np.full(2, np.nan)

    lowest, highest = np.array(list(reader.each_view(extremes, views, name))).T
    if reader.correct.kind != "logged" or np.isnan(lowest).all():
        return np.maximum(np.nan_to_num(highest), 0)
    # Line integrals may be stored on any scale, so they are held against the object's too.
    air = np.nanquantile(lowest, 1 - _USUAL)
    scale = max(np.nanmedian(highest - lowest) / 2 / np.log(_DIM), 1)
    return np.nan_to_num(np.exp(np.minimum(air - lowest, 0) / scale))
