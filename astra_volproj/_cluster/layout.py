"""How a problem is cut into chunks, and which chunks meet."""

import math
from collections.abc import Iterator

from .._geometry.plan import Plan, even_slices

Chunks = tuple[tuple[int, ...], ...]


class Layout:
    """The volume in slabs along its first axis; projections in bands of rows, blocks of views."""

    def __init__(self, plan: Plan, chunk_bytes: int, least_slabs: int) -> None:
        self.axis = 3 - plan.model.dimensions
        layers, (rows, views, columns) = plan.vol_shape[self.axis], plan.proj_shape
        thickness = max(chunk_bytes // (4 * math.prod(plan.vol_shape) // layers), 1)
        self.slabs = even_slices(layers, max(math.ceil(layers / thickness), least_slabs))
        parts = [plan.slab(self.axis, slab) for slab in self.slabs]
        tallest = max(_length(part.rows_reached()) for part in parts)
        block_views = max(chunk_bytes // (4 * max(tallest, 1) * columns), 1)
        # Few blocks keep families together.
        least_blocks = math.ceil(least_slabs / len(self.slabs))
        self.blocks = even_slices(views, max(math.ceil(views / block_views), least_blocks))
        self.bands = even_slices(rows, max(len(self.slabs), math.ceil(rows / max(tallest, 1))))
        # reach[slab][block]: the rows whose beams may meet the slab.
        self.reach = [[part.views(block).rows_reached() for block in self.blocks] for part in parts]
        self.vol_chunks: Chunks = (
            _lengths(self.slabs),
            *((n,) for n in plan.vol_shape[self.axis + 1 :]),
        )
        self.proj_chunks: Chunks = (_lengths(self.bands), _lengths(self.blocks), (columns,))[
            self.axis :
        ]

    def overlaps(self, slab: int, block: int) -> Iterator[tuple[int, slice, slice]]:
        """Each band that the slab reaches, with the shared rows' place in it and in the reach."""
        reach = self.reach[slab][block]
        for number, band in enumerate(self.bands):
            first, last = max(band.start, reach.start), min(band.stop, reach.stop)
            if first < last:
                yield (
                    number,
                    slice(first - band.start, last - band.start),
                    slice(first - reach.start, last - reach.start),
                )


def _length(part: slice) -> int:
    return int(part.stop - part.start)


def _lengths(parts: list[slice]) -> tuple[int, ...]:
    return tuple(map(_length, parts))
