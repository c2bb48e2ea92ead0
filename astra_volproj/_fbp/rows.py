"""Extends, weights and filters the rows of a block of views; and the transpose of that."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._backends.arrays import Array, Arrays
from .._backends.threads import spread
from .._geometry.partition import cut_evenly
from .orbit import Numbers
from .resampling import ViewIndices
from .weights import Weights

# Rows fall linearly to zero over this share of the field of view. It is right for a disc 1.4
# times as wide; wider ones would want more, and narrower ones less.
_EXTENSION = 0.3
# So many views share the taps of the resampling, and so many rows their views' weights.
_VIEWS_PER_CHUNK = 128


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Some rows of the upright detector in some views, and how to work on them."""

    views: ViewIndices
    rows: slice
    height: float  # of the slab that it is for
    scale: Numbers  # of each view
    response: Array  # the filter's half spectrum: one row for all views, or one for each
    arrays: Arrays


class RowFilter:
    """Arrays are (items, rows, views, columns), but for real data that need resampling."""

    def __init__(self, weights: Weights, extends: bool) -> None:
        from scipy.fft import next_fast_len

        self._weights, self._detector = weights, weights.detector
        self._resampling = weights.detector.resampling
        self._count, (before, after) = weights.detector.scan.columns, weights.margins
        self.columns = before + self._count + after
        self._extension = extension = math.ceil(_EXTENSION * self.columns) * extends
        self._taper = np.arange(1, extension + 1) / (extension + 1)
        self._given = np.arange(-extension, self._count + extension, dtype=float)
        # Places in the padded row: of what is given, and of what is wanted.
        first = max(before - extension, 0)
        self._inputs = slice(first, first + len(self._given))
        self._outputs = slice(first + extension - before, first + extension - before + self.columns)
        self.lags = self._count + extension + max(before, after)
        self.length = 2 * next_fast_len(self.lags, real=True)

    def real_rows(self, views: ViewIndices, rows: slice) -> slice:
        return self._resampling.rows_needed(views, rows) if self._resampling else rows

    def apply(self, block: RowBlock, real: Array, filtered: Array) -> None:
        arrays, edge = block.arrays, self._extension
        first = self.real_rows(block.views, block.rows).start
        if self._resampling:
            real = arrays.xp.ascontiguousarray(real.swapaxes(2, 3))
        taper = arrays.adopt(self._taper, real.dtype)

        def work(rows: slice, views: slice, weigh: Callable[[Array], None]) -> None:
            target = filtered[:, rows, views]
            padded = arrays.xp.zeros((*target.shape[:3], self.length), real.dtype)
            given = padded[..., self._inputs]
            data = given[..., edge : edge + self._count]
            if self._resampling:
                own = block.views[views], _shifted(rows, block.rows.start)
                data[...] = self._resampling.gather(arrays, real, first, views, *own)
            else:
                data[...] = real[:, rows, views]
            if edge:
                given[..., :edge] = data[..., :1] * taper
                given[..., -edge:] = data[..., -1:] * taper[::-1]
            weigh(given)
            target[...] = self._convolve(block, padded, views, False)[..., self._outputs]

        self._in_chunks(block, filtered, work, block.arrays.threads)

    def transpose(self, block: RowBlock, filtered: Array) -> Array:
        arrays, edge = block.arrays, self._extension
        needed = self.real_rows(block.views, block.rows)
        shape = len(block.views), self._count
        if self._resampling:
            shape = self._resampling.real_columns, len(block.views)
        real = arrays.xp.zeros((len(filtered), needed.stop - needed.start, *shape), filtered.dtype)
        taper = arrays.adopt(self._taper, real.dtype)

        def work(rows: slice, views: slice, weigh: Callable[[Array], None]) -> None:
            source = filtered[:, rows, views]
            padded = arrays.xp.zeros((*source.shape[:3], self.length), real.dtype)
            padded[..., self._outputs] = source
            given = self._convolve(block, padded, views, True)[..., self._inputs]
            weigh(given)
            data = given[..., edge : edge + self._count]
            if edge:
                data[..., 0] += (given[..., :edge] * taper).sum(axis=-1)
                data[..., -1] += (given[..., -edge:] * taper[::-1]).sum(axis=-1)
            if self._resampling:
                own = block.views[views], _shifted(rows, block.rows.start)
                self._resampling.scatter(arrays, data, real, needed.start, views, *own)
            else:
                real[:, rows, views] = data

        # Resampled chunks add to each other's rows.
        self._in_chunks(block, filtered, work, 1 if self._resampling else block.arrays.threads)
        return real.swapaxes(2, 3) if self._resampling else real

    def _convolve(self, block: RowBlock, padded: Array, views: slice, transposed: bool) -> Array:
        response = block.response if len(block.response) == 1 else block.response[views]
        spectrum = block.arrays.fft.rfft(padded)
        spectrum *= response.conj() if transposed else response
        return block.arrays.fft.irfft(spectrum, self.length)

    def _in_chunks(
        self, block: RowBlock, like: Array, work: Callable[..., None], threads: int
    ) -> None:
        """Calls work(rows, views, weigh) for parts of the block that stay in the cache."""
        arrays, (items, rows, views, _) = block.arrays, like.shape
        lines = max(arrays.chunk_size // (items * self.length), 1)
        width = min(lines, max(_VIEWS_PER_CHUNK, lines // rows))
        groups = cut_evenly(views, width)
        bands = cut_evenly(rows, lines // min(width, views))

        def weights_of(group: slice) -> Array:
            weights = self._weights.of_rays(block.views[group], self._given, block.height)
            return arrays.adopt(weights * block.scale[group, None], like.dtype)

        def run(chunk: tuple[slice, slice, Array]) -> None:
            band, group, factors = chunk
            own = np.arange(band.start, band.stop) + block.rows.start, block.views[group]

            def weigh(given: Array) -> None:
                given *= factors
                given *= arrays.adopt(self._obliquity(*own), like.dtype)

            # Pixels that are not finite are dealt with afterwards.
            with np.errstate(invalid="ignore", over="ignore"):
                work(band, group, weigh)

        factors = spread(weights_of, groups, threads)
        chunks = [(band, *pair) for pair in zip(groups, factors, strict=True) for band in bands]
        spread(run, chunks, threads)

    def _obliquity(self, rows: Numbers, views: ViewIndices) -> Numbers:
        """The cosine of each ray."""
        detector = self._detector
        if not detector.scan.divergent:
            return detector.orbit.radius[views, None]
        rays, v = detector.rays(views, self._given), detector.layout_of(views)[:, 2].T[..., None]
        steps = (rows - (detector.scan.rows - 1) / 2)[:, None, None]
        growth = 2 * (rays * v).sum(axis=0) + steps * (v * v).sum(axis=0)
        return self._weights.depths(views, rays) / np.sqrt((rays**2).sum(axis=0) + steps * growth)


def _shifted(rows: slice, by: int) -> slice:
    return slice(rows.start + by, rows.stop + by)
