"""Cuts a reconstruction into tiles of the volume and blocks of views, whatever its size."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.grid import Grid
from .._geometry.plan import Plan, even_slices
from .orbit import Numbers, UnsuitableScanError
from .resampling import ViewIndices
from .sight import Tile


@dataclass(eq=False)
class Piece:
    """Some views and rows of a plan, for one tile."""

    tile: Tile
    views: ViewIndices
    rows: slice
    height: float  # of the slab whose weights it takes
    _plan: Plan | None = None

    def part_of(self, plan: Plan) -> Plan:
        self._plan = self._plan or _on_tile(plan.views(self.views), self.tile).band(self.rows)
        return self._plan


def _on_tile(plan: Plan, tile: Tile) -> Plan:
    for axis, cells in enumerate(tile):
        if cells.stop - cells.start < plan.vol_shape[axis]:
            plan = plan.slab(axis, cells)
    return plan


class Slabs:
    """The layers of cells across the orbit's axis, in slabs that share their weights."""

    def __init__(self, grid: Grid, direction: Numbers, thickness: float) -> None:
        # A 2D array has only its rows to be cut along.
        along = 1 if len(grid.shape) == 2 else int(np.argmax(abs(direction)))
        self.axis, count = 2 - along, int(grid.counts[along])
        sizes = direction * grid.counts * grid.edges
        if abs(np.delete(sizes, along)).sum() > 2 * thickness:
            raise UnsuitableScanError("a helix that runs along one of the volume's axes")
        self._layers = max(int(min(thickness / abs(grid.edges[along]), count)), 1)
        self.ends = [*range(0, count, self._layers), count]
        middle = (grid.corner + grid.counts * grid.edges / 2) @ direction
        self._heights = middle + sizes[along] * (np.array(self.ends) / count - 0.5)

    def height_of(self, tile: Tile) -> float:
        slab = tile[self.axis].start // self._layers
        return float(self._heights[slab : slab + 2].mean())


def cut_tiles(shape: tuple[int, ...], axis: int, layers: slice, cells: int) -> Iterator[Tile]:
    """Slabs across the axis of at most so many cells, which are cut again if one layer has more."""
    layer, other = math.prod(shape) // shape[axis], 1 if axis == 0 else 0
    other = other if shape[other] > 1 else 3 - axis - other
    count = layers.stop - layers.start
    for slab in even_slices(count, math.ceil(count / max(cells // layer, 1))):
        for strip in even_slices(shape[other], math.ceil(layer / cells)):
            sides = {axis: slice(layers.start + slab.start, layers.start + slab.stop), other: strip}
            z, y, x = (sides.get(a, slice(0, shape[a])) for a in range(3))
            yield z, y, x


def cut_blocks(
    plan: Plan, views: ViewIndices, tile: Tile, dtype: np.dtype[Any], pixels: int, kept: range
) -> Iterator[tuple[ViewIndices, slice]]:
    """Blocks of about so many pixels, with whole families and at least one of the `kept` rows."""
    plan = _on_tile(plan.views(views), tile)
    seeing = np.flatnonzero(plan.views_in_sight())
    if not len(seeing):
        return
    plan = plan.views(seeing)
    reach = plan.rows_reached()
    per_block = max(pixels // (max(reach.stop - reach.start, 1) * plan.proj_shape[2]), 1)
    for block in plan.for_data(dtype).view_blocks(math.ceil(len(seeing) / per_block), dtype):
        reach = plan.views(block).rows_reached()
        if reach.start < reach.stop:
            rows = slice(min(reach.start, kept[-1]), max(reach.stop, kept[0] + 1))
            yield views[seeing[block]], rows


def runs(views: ViewIndices) -> Iterator[tuple[slice, slice]]:
    """Each run of consecutive views: its place in the list, and the views."""
    ends = [0, *np.flatnonzero(np.diff(views) != 1) + 1, len(views)]
    for first, last in itertools.pairwise(ends):
        yield slice(int(first), int(last)), slice(int(views[first]), int(views[last - 1]) + 1)
