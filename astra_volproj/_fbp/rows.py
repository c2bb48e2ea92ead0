"""Extends, weights and filters the rows of a block of views; and the transpose of that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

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
# At least so many views are weighed at once. Their rows share the weights.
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


class _Group(NamedTuple):
    """Some of a block's views, and all that their rows share."""

    views: slice
    factors: Array  # the weights, times the cosines of the middle row's rays
    growth: Array | None  # of a ray's squared length from there: per row, and per row squared
    rays: Array | None  # for the resampling


class RowFilter:
    """Arrays are (items, rows, views, columns)."""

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
        taper = arrays.adopt(self._taper, real.dtype)

        def work(rows: slice, group: _Group) -> None:
            views = group.views
            target = filtered[:, rows, views]
            padded = arrays.xp.zeros((*target.shape[:3], self.length), real.dtype)
            given = padded[..., self._inputs]
            data = given[..., edge : edge + self._count]
            if self._resampling:
                sides = (real[:, :, views], first), (data, block.rows.start + rows.start)
                self._resampling.apply(arrays, group.rays, *sides, transposed=False)
            else:
                data[...] = real[:, rows, views]
            if edge:
                given[..., :edge] = data[..., :1] * taper
                given[..., -edge:] = data[..., -1:] * taper[::-1]
            self._weigh(block, rows, group, given)
            target[...] = self._convolve(block, padded, views, False)[..., self._outputs]

        self._in_chunks(block, filtered, work, block.arrays.threads)

    def transpose(self, block: RowBlock, filtered: Array) -> Array:
        arrays, edge = block.arrays, self._extension
        needed = self.real_rows(block.views, block.rows)
        shape = len(block.views), self._resampling.real_columns if self._resampling else self._count
        real = arrays.xp.zeros((len(filtered), needed.stop - needed.start, *shape), filtered.dtype)
        taper = arrays.adopt(self._taper, real.dtype)

        def work(rows: slice, group: _Group) -> None:
            views = group.views
            source = filtered[:, rows, views]
            padded = arrays.xp.zeros((*source.shape[:3], self.length), real.dtype)
            padded[..., self._outputs] = source
            given = self._convolve(block, padded, views, True)[..., self._inputs]
            self._weigh(block, rows, group, given)
            data = given[..., edge : edge + self._count]
            if edge:
                data[..., 0] += (given[..., :edge] * taper).sum(axis=-1)
                data[..., -1] += (given[..., -edge:] * taper[::-1]).sum(axis=-1)
            if self._resampling:
                sides = (real[:, :, views], needed.start), (data, block.rows.start + rows.start)
                self._resampling.apply(arrays, group.rays, *sides, transposed=True)
            else:
                real[:, rows, views] = data

        # Resampled chunks add to each other's rows.
        self._in_chunks(block, filtered, work, 1 if self._resampling else block.arrays.threads)
        return real

    def _convolve(self, block: RowBlock, padded: Array, views: slice, transposed: bool) -> Array:
        response = block.response if len(block.response) == 1 else block.response[views]
        spectrum = block.arrays.fft.rfft(padded)
        spectrum *= response.conj() if transposed else response
        return block.arrays.fft.irfft(spectrum, self.length)

    def _in_chunks(
        self, block: RowBlock, like: Array, work: Callable[[slice, _Group], None], threads: int
    ) -> None:
        """Calls work(rows, group) for parts of the block that stay in the cache."""
        arrays, (items, rows, views, _) = block.arrays, like.shape
        lines = max(arrays.chunk_size // (items * self.length), 1)
        width = min(lines, max(_VIEWS_PER_CHUNK, lines // rows))
        bands = cut_evenly(rows, lines // min(width, views))

        def run(chunk: tuple[slice, _Group]) -> None:
            # Pixels that are not finite are dealt with afterwards.
            with np.errstate(invalid="ignore", over="ignore"):
                work(*chunk)

        groups = spread(partial(self._group, block, like.dtype), cut_evenly(views, width), threads)
        spread(run, [(band, group) for group in groups for band in bands], threads)

    def _group(self, block: RowBlock, dtype: np.dtype[Any], part: slice) -> _Group:
        detector, arrays, views = self._detector, block.arrays, block.views[part]
        weights = self._weights.of_rays(views, self._given, block.height) * block.scale[part, None]
        rays = self._resampling and self._resampling.rays_of(arrays, views)
        if not detector.scan.divergent:
            cosines = detector.orbit.radius[views, None]
            return _Group(part, arrays.adopt(weights * cosines, dtype), None, rays)
        middle, v = detector.rays(views, self._given), detector.layout_of(views)[:, 2].T[..., None]
        squares = (middle**2).sum(axis=0)
        cosines = self._weights.depths(views, middle) / np.sqrt(squares)
        growth = np.stack([2 * (middle * v).sum(axis=0) / squares, (v * v).sum(axis=0) / squares])
        factors = arrays.adopt(weights * cosines, dtype)
        return _Group(part, factors, arrays.adopt(growth, dtype), rays)

    def _weigh(self, block: RowBlock, rows: slice, group: _Group, given: Array) -> None:
        given *= group.factors
        if group.growth is not None:
            xp, (linear, quadratic) = block.arrays.xp, group.growth
            first = block.rows.start - (self._detector.scan.rows - 1) / 2
            steps = xp.arange(rows.start, rows.stop, dtype=given.dtype)[:, None, None] + first
            given *= 1 / xp.sqrt(1 + steps * (linear + steps * quadratic))
