"""Filtered back projection as a Dask graph: a chain of tasks for each tile of the volume."""

import math
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._backends.choice import Device
from .._fbp.method import Method
from .._fbp.pieces import Piece
from .._fbp.runner import context_for
from .._geometry.partition import Tile, runs, shape_of
from .._operators.operands import working_dtype
from .tasks import Chunk


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks share. It is sent once."""

    method: Method
    response: NDArray[Any]
    device: Device
    threads: int


def fbp_graph(job: Job, y: da.Array, chunk_bytes: int, least_tiles: int) -> da.Array:
    method, dtype, dimensions = job.method, working_dtype(y), y.ndim
    numbers, shared = max(chunk_bytes // dtype.itemsize, 1), _opaque(job)
    y = y if dimensions == 3 else y[None]
    tiles = method.tiles(min(numbers, math.ceil(math.prod(method.vol_shape) / least_tiles)))
    starts = [sorted({tile[axis].start for tile in tiles}) for axis in range(3)]
    blocks = np.empty([len(side) for side in starts], object)
    for tile in tiles:
        total = dask.delayed(np.zeros)((1, *shape_of(tile)), dtype)
        for piece in method.pieces(tile, dtype, numbers):
            rows, columns = method.window(piece)
            data = da.concatenate([y[rows, run, columns] for _, run in runs(piece.views)], axis=1)
            total = dask.delayed(_add_piece)(shared, _opaque(piece), data, total)
        finished = dask.delayed(_finish)(shared, _opaque(tile), total)
        index = tuple(side.index(cells.start) for side, cells in zip(starts, tile, strict=True))
        blocks[index] = da.from_delayed(finished, shape_of(tile), dtype)
    volume = da.block(blocks.tolist())
    return volume if dimensions == 3 else volume[0]


def _opaque(value: Any) -> Any:
    return dask.delayed(value, traverse=False)


def _add_piece(job: Job, piece: Piece, data: Chunk, total: Chunk) -> Chunk:
    context = context_for(job.response, job.device, job.threads, None)
    with context.arrays.scope():
        cells = context.arrays.full(total.shape, 0, total.dtype)
        job.method.add(
            context, piece, context.arrays.adopt(data[None], total.dtype), cells, strict=True
        )
        part = HOST.adopt(cells, total.dtype)
    part += total  # which must stay as it is, in case the task runs again
    return part


def _finish(job: Job, tile: Tile, total: Chunk) -> Chunk:
    cells = total.copy()
    job.method.blank_unseen(HOST, cells, tile)
    return cells[0]
