"""The pieces of a reconstruction of any size: a block of views, for a tile of the volume."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.grid import Grid
from .._geometry.partition import Tile, blocks_in_reach, count_blocks, cut_views, length, on_tile
from .._geometry.plan import Plan
from .orbit import Numbers, UnsuitableScanError
from .resampling import ViewIndices


@dataclass(eq=False)
class Piece:
    """Some views and rows of a plan, for one tile."""

    tile: Tile
    views: ViewIndices
    rows: slice
    height: float  # of the slab whose weights it takes
    _plan: Plan | None = None

    def part_of(self, plan: Plan) -> Plan:
        self._plan = self._plan or on_tile(plan.views(self.views), self.tile).band(self.rows)
        return self._plan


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


def cut_blocks(
    plan: Plan, views: ViewIndices, tile: Tile, dtype: np.dtype[Any], pixels: int, kept: range
) -> Iterator[tuple[ViewIndices, slice]]:
    """Blocks of about so many pixels, with whole families and at least one of the `kept` rows."""
    plan = on_tile(plan.views(views), tile)
    seeing = np.flatnonzero(plan.views_in_sight())
    if not len(seeing):
        return
    plan = plan.views(seeing)
    count = count_blocks(plan, length(plan.rows_reached()), pixels)
    for block in blocks_in_reach(plan, cut_views(plan, count, dtype)):
        rows = slice(min(block.rows.start, kept[-1]), max(block.rows.stop, kept[0] + 1))
        yield views[seeing[block.views]], rows
