"""A small sample of a scan, to hold its description against: a few views, and one sinogram."""

import copy
import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from .._geometry.scan import Scan, dot
from .._io.source import Frame
from .flat_field import Window
from .reader import Reader

_SAMPLE_VIEWS = 12
_SAMPLE_SIDE = 128
_SINOGRAM_ROWS = 3  # binned ones, that are averaged
_LEAST_CONTRAST = 0.25  # of the sinogram's row, as a share of the best row's
_MOST_ROLL = 45  # degrees; beyond it the columns are the level lines


class Survey:
    """`most_views` bounds the sinogram, and with that the time on a large scan."""

    def __init__(self, reader: Reader, most_views: int = 240) -> None:
        self.reader, count = reader, len(reader.views)
        # The ends of a half turn are all that tells its centre, so it has their neighbours too.
        places = np.r_[_spread(count, most_views), 1, count - 2].clip(0, count - 1)
        self.views = reader.views[np.unique(places)]
        self._coarse = reader.window.coarsened(_SAMPLE_SIDE)
        self._sample_views = reader.views[_spread(count, _SAMPLE_VIEWS)]

    def of(self, reader: Reader) -> "Survey":
        """For the same views and pixels in another geometry. What was read is kept."""
        survey = copy.copy(self)
        survey.reader = reader
        if reader.roll != self.reader.roll:
            vars(survey).pop("sinogram", None)
        return survey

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
            [raw(int(view))[rows, columns].copy() for view in self._sample_views], np.float32
        )

    @cached_property
    def samples(self) -> Frame:
        """(views, rows, columns) of coarse line integrals."""
        frames = [self.reader.correct(int(view), self._coarse) for view in self._sample_views]
        return np.array(frames)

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
        """(views, columns), along a level line through the window's middle."""
        whole, rises = self.reader.window, self._rises()
        # Rows of the window's own height, which reach as far as the line does.
        height, (top, bottom) = self.window.bins[0], (self.window.rows.start, self.window.rows.stop)
        above, below = (top - whole.rows.start) // height, (whole.rows.stop - bottom) // height
        rows = range(top - above * height, bottom + below * height)
        within, reach = Window(rows, whole.columns, self.window.bins), math.ceil(abs(rises).max())
        band = slice(max(above - reach, 0), above + min(reach, below) + 1)
        places = np.clip(above + rises, band.start, band.stop - 1)
        weights = np.maximum(1 - abs(np.arange(band.start, band.stop)[:, None] - places), 0)
        read = partial(self.reader.correct, window=within.band(band), within=within)
        frames = self.reader.each_view(read, self.views, "finding the centre")
        return np.array([(weights * frame).sum(axis=0) for frame in frames], np.float32)

    @property
    def scan(self) -> Scan:
        """Of the sinogram."""
        scan = self.reader.scan_of(self.window, self.views)
        return replace(scan, u=scan.u + self._slope() * scan.v)

    def _slope(self) -> float:
        """Of a level line on a rolled detector, in the window's height for each column."""
        scan = self.reader.scan_of(self.window, self.views[:1])
        slope = (
            -np.tan(np.radians(self.reader.roll)) * np.linalg.norm(scan.u) / np.linalg.norm(scan.v)
        )
        return float(slope) if abs(self.reader.roll) < _MOST_ROLL else 0.0

    def _rises(self) -> Frame:
        columns = self.window.shape[1]
        return self._slope() * (np.arange(columns) - (columns - 1) / 2)


def _spread(count: int, most: int) -> NDArray[np.intp]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))


def _row_of_the_orbit(scan: Scan) -> float:
    """Only there is the opposite ray the same line. It is counted from the first row's edge."""
    if not scan.divergent:
        return scan.rows / 2
    return scan.rows / 2 - float(dot(scan.beam[0], scan.v[0]) / dot(scan.v[0], scan.v[0]))
