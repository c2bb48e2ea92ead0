"""A small sample of a scan, to hold its description against: a few views, and one sinogram."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._geometry.scan import Scan, dot
from .._io.source import Frame
from .flat_field import Window
from .reader import Reader, whole_bins

_SAMPLE_VIEWS = 12
_SAMPLE_SIDE = 128
_SINOGRAM_ROWS = 3  # binned ones, that are averaged
_LEAST_CONTRAST = 0.25  # of the sinogram's row, as a share of the best row's


class Survey:
    """`most_views` bounds the sinogram, and with that the time on a large scan."""

    def __init__(self, reader: Reader, most_views: int = 240) -> None:
        self.reader, count = reader, len(reader.views)
        # The ends of a half turn are all that tells its centre, so it has their neighbours too.
        places = np.r_[_spread(count, most_views), 1, count - 2].clip(0, count - 1)
        self.views = reader.views[np.unique(places)]
        sides = reader.window.rows, reader.window.columns
        rows, columns = (math.ceil(len(side) / _SAMPLE_SIDE) for side in sides)
        self._coarse = Window(
            whole_bins(sides[0], rows), whole_bins(sides[1], columns), (rows, columns)
        )
        self._sample_views = reader.views[_spread(count, _SAMPLE_VIEWS)]

    @cached_property
    def raw_samples(self) -> Frame:
        """(views, rows, columns) of single pixels, as they are stored."""
        window = self._coarse
        rows, columns = (
            slice(side.start + size // 2, side.stop, size)
            for side, size in zip((window.rows, window.columns), window.bins, strict=True)
        )
        raw = self.reader.correct.raw
        return np.array(
            [raw(int(view))[rows, columns].astype(float) for view in self._sample_views]
        )

    @cached_property
    def samples(self) -> Frame:
        """(views, rows, columns) of coarse line integrals."""
        frames = [self.reader.correct(int(view), self._coarse) for view in self._sample_views]
        return np.array(frames, float)

    @cached_property
    def window(self) -> Window:
        """One row: the nearest to the plane of the orbit that shows the object."""
        reader, coarse = self.reader, self._coarse
        middles = coarse.rows.start + coarse.bins[0] * (np.arange(coarse.shape[0]) + 0.5)
        contrast, place = self.samples.std(axis=2).mean(axis=0), _row_of_the_orbit(reader.stored)
        nearest = np.argsort(abs(middles - place), kind="stable")
        chosen = nearest[np.argmax(contrast[nearest] >= _LEAST_CONTRAST * contrast.max())]
        place = place if chosen == nearest[0] else middles[chosen]
        rows, bins = reader.window.rows, reader.window.bins
        height = min(_SINOGRAM_ROWS * bins[0], len(rows))
        first = int(np.clip(round(place - height / 2), rows.start, rows.stop - height))
        return Window(range(first, first + height), reader.window.columns, (height, bins[1]))

    @cached_property
    def sinogram(self) -> NDArray[np.float32]:
        """(views, columns)"""
        rows = self.reader.window.rows
        # Whole bins about it, to fill it in from if it is dead.
        above, below = (self.window.rows.start - rows.start, rows.stop - self.window.rows.stop)
        height = self.window.bins[0]
        around = rows[above % height : len(rows) - below % height]
        within = Window(around, self.window.columns, self.window.bins)
        return np.array([self.reader.correct(int(v), self.window, within)[0] for v in self.views])

    @property
    def scan(self) -> Scan:
        """Of the sinogram."""
        return self.reader.scan_of(self.window, self.views)


def _spread(count: int, most: int) -> NDArray[np.intp]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))


def _row_of_the_orbit(scan: Scan) -> float:
    """Only there is the opposite ray the same line. It is counted from the first row's edge."""
    if not scan.divergent:
        return scan.rows / 2
    return scan.rows / 2 - float(dot(scan.beam[0], scan.v[0]) / dot(scan.v[0], scan.v[0]))
