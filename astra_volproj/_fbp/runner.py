"""Runs filtered back projection on this machine, and its transpose."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST, Array, Arrays
from .._backends.choice import Device, choose_backend
from .._backends.libraries import arrays_of, is_stored, like_callers, ordered_with, write
from .._geometry.partition import Tile, runs, shape_of
from .._operators.operands import check_shape, check_writable, is_data_id, working_dtype
from .._operators.space import AXES
from .method import Context, Method
from .pieces import Piece
from .stores import Store, as_store, check_stored_output

# A tile gets 3/8 of this. A block's data, their resampled copy, their filtered copy and the
# kernels' panels get 1/8 each, which leaves one for the chunks of the filter.
WORKING_BYTES = 1 << 30
_MOST_ITEMS = 16  # that share their weights
_MOST_KEPT = 32  # pieces whose plans are kept for the next call


def context_for(
    response: NDArray[Any], device: Device, threads: int | None, like: Array
) -> Context:
    backend = choose_backend(device, threads)
    return Context(backend, backend.arrays_for(like, 0), np.atleast_2d(response))


class Runner:
    def __init__(self, method: Method, device: Device, threads: int | None) -> None:
        choose_backend(device, threads)  # refuses a bad one now
        self.method, self._device, self._threads = method, device, threads
        self._kept: dict[Any, list[Piece]] = {}

    def __call__(
        self, y: Any, response: NDArray[Any], out: Any = None, *, strict: bool = True
    ) -> Any:
        method, dimensions = self.method, len(self.method.vol_shape)
        with ordered_with(y, out):
            data = Store(as_store(y, "y", dimensions), dimensions)
            check_shape(
                data.array.shape,
                method.proj_shape,
                "y",
                AXES["projections", dimensions],
                batched=True,
            )
            dtype = working_dtype(data.array)
            like = None if is_stored(data.array) else data.array
            context = context_for(response, self._device, self._threads, like)
            result = Store(self._result(out, data, dtype), dimensions)
            with context.arrays.scope():
                for items, tile, pieces in self._work(context.arrays, data, dtype):
                    cells = context.arrays.full((len(items), *shape_of(tile)), 0, dtype)
                    for piece in pieces:
                        rows, columns = method.window(piece)
                        block = data.read_views(
                            context.arrays, items, rows, piece.views, columns, dtype
                        )
                        method.add(context, piece, block, cells, strict=strict)
                        del block
                    method.blank_unseen(context.arrays, cells, tile)
                    _put(result, items, tile, cells if dimensions == 3 else cells[:, 0])
                    del cells
            if out is None:
                return like_callers(result.array, y)
            return int(out) if is_data_id(out) else out

    def transpose(self, x: Any, response: NDArray[Any]) -> Any:
        method, dimensions = self.method, len(self.method.vol_shape)
        with ordered_with(x):
            volume = Store(as_store(x, "x", dimensions), dimensions)
            check_shape(
                volume.array.shape, method.vol_shape, "x", AXES["volume", dimensions], batched=True
            )
            dtype, home = working_dtype(volume.array), arrays_of(volume.array)
            context = context_for(response, self._device, self._threads, volume.array)
            with home.scope():
                result = Store(home.full(volume.batch + method.proj_shape, 0, dtype), dimensions)
            with context.arrays.scope():
                for items, tile, pieces in self._work(context.arrays, volume, dtype):
                    cells = context.arrays.empty((len(items), *shape_of(tile)), dtype, "a tile")
                    for own, item in zip(cells, items, strict=True):
                        write(
                            own if dimensions == 3 else own[0],
                            volume.array[volume.index(item, tile)],
                        )
                    method.blank_unseen(context.arrays, cells, tile)
                    for piece in pieces:
                        data = method.transpose(context, piece, cells)
                        _add_views(result, items, piece, *method.window(piece), data)
            return like_callers(result.array, x)

    def _result(self, out: Any, data: Store, dtype: np.dtype[Any]) -> Any:
        shape, dimensions = data.batch + self.method.vol_shape, len(self.method.vol_shape)
        if out is None:
            home = HOST if is_stored(data.array) else arrays_of(data.array)
            return home.empty(shape, dtype, "the result (out= takes a file of any size)")
        target = as_store(out, "out", dimensions)
        check_shape(target.shape, shape, "out", AXES["volume", dimensions])
        if isinstance(target, np.ndarray) or not is_stored(target):
            check_writable(out, target, data.array)
        else:
            check_stored_output(target, data.array)
        return target

    def _work(
        self, arrays: Arrays, given: Store, dtype: np.dtype[Any]
    ) -> Iterator[tuple[range, Tile, Iterable[Piece]]]:
        method, count = self.method, math.prod(given.batch)
        # A GPU's kernels need staged copies of both.
        on_host = arrays.place == HOST.place
        budget = WORKING_BYTES if on_host else min(WORKING_BYTES, arrays.free_bytes() // 3)
        numbers = budget // dtype.itemsize
        together = min(
            max(3 * numbers // 8 // math.prod(method.vol_shape), 1), _MOST_ITEMS, max(count, 1)
        )
        tiles = method.tiles(max(3 * numbers // 8 // together, 1))
        for tile in tiles:
            key = (dtype, numbers // together, *((side.start, side.stop) for side in tile))
            pieces = self._kept.get(key) or list(
                method.pieces(tile, dtype, numbers // 8 // together)
            )
            if sum(map(len, self._kept.values())) + len(pieces) <= _MOST_KEPT:
                self._kept[key] = pieces
            for first in range(0, count, together):
                yield range(first, min(first + together, count)), tile, pieces


def _put(result: Store, items: range, tile: Tile, cells: Array) -> None:
    for item, own in zip(items, cells, strict=True):
        index = result.index(item, tile)
        if is_stored(result.array):
            result.array[index] = HOST.adopt(own, own.dtype)
        else:
            write(result.array[index], own)


def _add_views(
    result: Store, items: range, piece: Piece, rows: slice, columns: slice, data: Array
) -> None:
    for item, own in zip(items, data, strict=True):
        for place, run in runs(piece.views):
            target = result.array[result.index(item, (rows, run, columns))]
            write(target, own[:, place].reshape(target.shape), add=True)
