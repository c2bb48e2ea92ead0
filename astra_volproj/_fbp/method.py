"""Filtered back projection, piece by piece. It holds no data and belongs to no device."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array, Arrays
from .._backends.protocol import Backend
from .._geometry.grid import Grid
from .._geometry.partition import Tile, cut_tiles
from .._geometry.plan import make_plan
from .._geometry.scan import Scan, dot, unit
from .pieces import Piece, Slabs, cut_blocks
from .rows import RowBlock, RowFilter
from .sight import Sight
from .weights import Weights

# A cell depends on a pixel if that gives it more than this share of one view's weight.
_DEPENDENCE = 1e-5
_MOST_SPARE_PIXELS = 1 << 25  # made up at each end of a view: twice the largest real detector


@dataclass(frozen=True, eq=False)
class Context:
    """Where and how pieces are worked on."""

    backend: Backend
    arrays: Arrays
    response: NDArray[Any]  # the filter's half spectrum at `length`: (1 or views, frequencies)


class Method:
    """Each cell gets the mean, over its volume, of the filtered data times 1 / depth^2.

    Arrays have an axis of batch items before those of a plan.
    """

    def __init__(self, scan: Scan, grid: Grid, weights: Weights, extends: bool) -> None:
        detector = weights.detector
        self.proj_shape, self.vol_shape = scan.shape, grid.shape
        self._transposed, self._filter = detector.transposed, RowFilter(weights, extends)
        self.columns = self._filter.columns
        self.lags, self.length = self._filter.lags, self._filter.length
        has_height = extends and scan.dimensions == 3
        self._sight = Sight(detector, grid, weights.travel) if has_height else None
        spare, upright = (self._sight or weights).spare_rows, detector.scan
        # A single row is made taller, which is quicker than copies of it.
        stretch, spare = (1 + 2 * spare, 0) if upright.rows == 1 else (1, spare)
        if spare * self.columns > _MOST_SPARE_PIXELS:
            raise ValueError(
                f"the volume reaches some {spare:,} rows beyond the detector's {upright.rows}: "
                "check the detector's height and its pixels', or take thinner slices"
            )
        self._last_share, spare = spare % 1 or 1, math.ceil(spare)  # of the outermost rows
        self._real_rows = range(spare, spare + upright.rows)
        before, after = weights.margins
        wide = replace(
            upright,
            rows=upright.rows + 2 * spare,
            columns=self._filter.columns,
            centre=upright.centre + (after - before) / 2 * upright.u,
            v=stretch * upright.v,
        )
        self.plan = make_plan(wide, grid, "distance", derived_from=scan)
        orbit = detector.orbit
        self._weights, self._slabs = weights, Slabs(grid, orbit.axis, weights.thickness)
        self._axis = self._slabs.axis
        if scan.divergent:
            # The plan's depths are in a unit of its own.
            unit_depth = np.linalg.norm(self.plan.table["maps"][:, 2, :3] / grid.edges, axis=1)
            distance = abs(dot(upright.beam, unit(np.cross(upright.u, upright.v))))
            pitch = np.linalg.norm(upright.u, axis=1)
            self._scale = orbit.radius * distance * unit_depth**2 / pitch
        else:
            self._scale = 1 / abs(dot(upright.u, orbit.sideways))

    def tiles(self, cells: int) -> list[Tile]:
        """Tiles of at most so many cells. Layers that no row sees get tiles of their own."""
        shape, axis = self.plan.vol_shape, self._axis
        seen = [0, shape[axis]]
        if self._sight:
            layers = cut_tiles(shape, axis, slice(0, shape[axis]), math.prod(shape) // shape[axis])
            found = np.flatnonzero([self._sight.may_see(layer) for layer in layers])
            seen = [int(found[0]), int(found[-1]) + 1] if len(found) else [0, 0]
        ends = sorted({*seen, *self._slabs.ends})
        parts = [slice(a, b) for a, b in itertools.pairwise(ends)]
        return [tile for part in parts for tile in cut_tiles(shape, axis, part, cells)]

    def pieces(self, tile: Tile, dtype: np.dtype[Any], pixels: int) -> Iterator[Piece]:
        if self._sight and not self._sight.may_see(tile):
            return
        height = self._slabs.height_of(tile)
        views = np.flatnonzero(self._weights.views_for(height))
        for block in cut_blocks(self.plan, views, tile, dtype, pixels, self._real_rows):
            yield Piece(tile, *block, height)

    def window(self, piece: Piece) -> tuple[slice, slice]:
        """The rows and the columns of the caller's projections that a piece needs."""
        rows = self._filter.real_rows(piece.views, self._measured(piece)[0])
        return (slice(None), rows) if self._transposed else (rows, slice(None))

    def add(
        self, context: Context, piece: Piece, data: Array, cells: Array, *, strict: bool
    ) -> None:
        """Adds a piece to its tile. If `strict`, no cell may depend on a NaN or an infinity."""
        plan = piece.part_of(self.plan)
        filtered = context.arrays.xp.empty((len(data), *plan.proj_shape), data.dtype)
        inner = self._measured(piece)[1]
        data = data.swapaxes(1, 3) if self._transposed else data
        self._filter.apply(self._block(context, piece, data.dtype), data, filtered[:, inner])
        filtered[:, : inner.start] = filtered[:, inner.start : inner.start + 1]
        filtered[:, inner.stop :] = filtered[:, inner.stop - 1 : inner.stop]
        self._fade_outermost(piece, filtered)
        # The filter spreads such a pixel along its whole row.
        if strict and not context.arrays.all_finite(filtered[..., 0]):
            spoilt = ~context.arrays.xp.isfinite(filtered[..., :1])
            self._refuse_if_needed(context, piece, spoilt, cells)
            context.arrays.xp.copyto(filtered, 0, where=spoilt)
        context.backend.project(plan, cells, filtered, backward=True, add=True)

    def transpose(self, context: Context, piece: Piece, cells: Array) -> Array:
        """The transpose of `add`."""
        plan = piece.part_of(self.plan)
        filtered = context.arrays.xp.empty((len(cells), *plan.proj_shape), cells.dtype)
        context.backend.project(plan, cells, filtered, backward=False)
        self._fade_outermost(piece, filtered)
        inner = self._measured(piece)[1]
        filtered[:, inner.start] += filtered[:, : inner.start].sum(axis=1)
        filtered[:, inner.stop - 1] += filtered[:, inner.stop :].sum(axis=1)
        data = self._filter.transpose(self._block(context, piece, cells.dtype), filtered[:, inner])
        return data.swapaxes(1, 3) if self._transposed else data

    def blank_unseen(self, arrays: Arrays, cells: Array, tile: Tile) -> None:
        """Made-up rows also reach cells that no real one does."""
        for layer, unseen in self._sight.unseen(tile, self._axis) if self._sight else ():
            part = cells[(slice(None),) * (1 + self._axis) + (layer,)]
            arrays.xp.copyto(part, 0, where=arrays.adopt(unseen, bool))

    def _fade_outermost(self, piece: Piece, filtered: Array) -> None:
        """So the result does not jump as one more row is made up."""
        if self._last_share < 1 and piece.rows.start == 0:
            filtered[:, 0] *= self._last_share
        if self._last_share < 1 and piece.rows.stop == self.plan.proj_shape[0]:
            filtered[:, -1] *= self._last_share

    def _measured(self, piece: Piece) -> tuple[slice, slice]:
        """The piece's rows that are not made up: on the upright detector, and within the piece."""
        first = max(piece.rows.start, self._real_rows.start)
        last = min(piece.rows.stop, self._real_rows.stop)
        upright, within = (
            slice(first - start, last - start)
            for start in (self._real_rows.start, piece.rows.start)
        )
        return upright, within

    def _block(self, context: Context, piece: Piece, dtype: np.dtype[Any]) -> RowBlock:
        response = context.response if len(context.response) == 1 else context.response[piece.views]
        kind = np.result_type(dtype, np.complex64) if np.iscomplexobj(response) else dtype
        rows, scale = self._measured(piece)[0], self._scale[piece.views]
        response = context.arrays.adopt(response, kind)
        return RowBlock(piece.views, rows, piece.height, scale, response, context.arrays)

    def _refuse_if_needed(
        self, context: Context, piece: Piece, spoilt: Array, cells: Array
    ) -> None:
        xp, plan = context.arrays.xp, piece.part_of(self.plan)
        marks = xp.zeros((1, *plan.proj_shape), cells.dtype)
        marks[0] = spoilt.any(axis=0)
        reached = xp.empty_like(cells[:1])
        context.backend.project(plan, reached, marks, backward=True)
        self.blank_unseen(context.arrays, reached, piece.tile)
        # The plan's depths are at most 1, so a whole view gives a cell at least 1.
        if float(reached.max()) > _DEPENDENCE:
            view = piece.views[int(spoilt.any(axis=(0, 1, 3)).argmax())]
            raise ValueError(
                "the projections hold NaN, infinite or overflowing values in rows that the volume "
                f"needs, near view {view}: repair those pixels"
            )
