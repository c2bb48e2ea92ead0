"""What runs on the workers. Chunks of 2D problems come without their leading axis of one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.choice import Device
from .._geometry.plan import Plan
from .._projectors.models import PlannedProjector

Chunk = NDArray[Any]


@dataclass(frozen=True, eq=False)
class BlockPlan:
    """The plan of one block of views. It is sent once."""

    plan: Plan
    device: Device
    threads: int

    def projector(self, slab: slice, rows: slice) -> PlannedProjector:
        part = self.plan.slab(3 - self.plan.model.dimensions, slab).band(rows)
        return PlannedProjector(part, self.device, self.threads)


def hold(block: BlockPlan) -> BlockPlan:
    return block


def forward(block: BlockPlan, slab: slice, rows: slice, cells: Chunk) -> Chunk:
    return block.projector(slab, rows).forward(cells)


def backward(
    block: BlockPlan, slab: slice, rows: slice, total: Chunk | None, *pieces: Chunk
) -> Chunk:
    cells = block.projector(slab, rows).backward(
        pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    )
    if total is not None:
        cells += total
    return cells


def cut(chunk: Chunk, rows: slice) -> Chunk:
    """Runs where the chunk is, so that only these rows travel."""
    return chunk[rows].copy()


def add_rows(
    shape: tuple[int, ...], dtype: Any, total: Chunk | None, places: list[slice], *pieces: Chunk
) -> Chunk:
    total = np.zeros(shape, dtype) if total is None else total.copy()
    for place, piece in zip(places, pieces, strict=True):
        total.reshape(-1, *shape[-2:])[place] += piece
    return total
