"""How a problem is cut into chunks, and which chunks meet."""

import math
from collections.abc import Iterator

from .._geometry.partition import count_blocks, cut_evenly, cut_slabs, length
from .._geometry.plan import Plan

Chunks = tuple[tuple[int, ...], ...]

# Dask lets results fill 60% of a worker's limit before it spills, and ends the worker at 95%.
_HEADROOM = 0.35
_IDLE_WORKER_BYTES = 130e6  # Python with Dask, NumPy and this package, which Dask does not count
_CHUNKS_PER_TASK = 6  # its inputs, its result, and those being sent or read back


def chunk_bytes_for(memory_limit: int | None, threads: int) -> int:
    """The largest chunks whose tasks fit beside all that a worker keeps."""
    if not memory_limit:
        return 1 << 30
    # Where even the idle worker takes the headroom, Dask's own pausing has to do.
    room = max(_HEADROOM * memory_limit - _IDLE_WORKER_BYTES, 0.1 * memory_limit)
    return min(int(room / (_CHUNKS_PER_TASK * threads)), 1 << 30)


class Layout:
    """The volume in slabs along its first axis; projections in bands of rows, blocks of views."""

    def __init__(self, plan: Plan, chunk_bytes: int, least_slabs: int) -> None:
        self.axis = 3 - plan.model.dimensions
        (rows, views, columns), numbers = plan.proj_shape, chunk_bytes // 4
        self.slabs = cut_slabs(plan.vol_shape, self.axis, numbers, least_slabs)
        parts = [plan.slab(self.axis, slab) for slab in self.slabs]
        tallest = max(length(part.rows_reached()) for part in parts)
        # Few blocks keep families together.
        blocks = max(count_blocks(plan, tallest, numbers), math.ceil(least_slabs / len(self.slabs)))
        self.blocks = cut_evenly(views, least_parts=blocks)
        self.bands = cut_evenly(rows, tallest, len(self.slabs))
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


def _lengths(parts: list[slice]) -> tuple[int, ...]:
    return tuple(map(length, parts))
