"""Dask arrays for the solvers."""

from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import dask
import dask.array as da
import numpy as np

from .._backends.arrays import HOST, Array, Arrays
from .checkpoints import Checkpoints
from .layout import Chunks

# Iterations between checkpoints. They bound what a lost worker costs, and the scheduler's memory.
_RENEWAL = 10


class ClusterArrays(Arrays):
    xp = da

    def __init__(
        self, client: Any, chunks: dict[tuple[int, ...], Chunks], scratch: Path | None
    ) -> None:
        self._client, self._chunks = client, chunks
        self._checkpoints = Checkpoints(client, scratch)
        # The names of the arrays that each solver had when it was last looked at.
        self._known: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()

    def scope(self) -> AbstractContextManager[Any]:
        return dask.config.set(scheduler=self._client)

    def adopt(self, array: Array, dtype: Any, chunks: Chunks | None = None) -> Array:
        chunks = chunks or self._chunks[array.shape]
        return self.settle(lazy(array, chunks).rechunk(chunks).astype(dtype))

    def reserve(self, size: int, purpose: str) -> None:
        """Workers spill to disk."""

    def full(self, shape: tuple[int, ...], value: float, dtype: Any) -> Array:
        return da.full(shape, value, dtype=dtype, chunks=self._chunks[shape])

    def settle(self, array: Array) -> Array:
        return self._client.persist(array)

    def renew(self, solver: Any, iteration: int) -> None:
        if iteration % _RENEWAL:
            return
        state = vars(solver)
        state |= {name: None for name in state if name.startswith("_spare")}  # none is reused here
        arrays = {array.name: array for array in _arrays_in(state)}
        changed = [name for name in arrays if name not in self._known.get(solver, arrays)]
        if changed:
            renewed = self._checkpoints.renewed([arrays[name] for name in changed])
            arrays |= zip(changed, renewed, strict=True)
            state |= _replaced(state, arrays)
        self._known[solver] = {array.name for array in arrays.values()}

    def project(self, operator: Any, array: Array, spare: Array | None) -> Array:
        return operator(array)

    def dot(self, a: Array, b: Array) -> float:
        parts = da.map_blocks(_block_dot, a, b, chunks=(1,) * a.ndim, meta=np.empty((0,) * a.ndim))
        return float(parts.compute().sum())

    def add_scaled(self, target: Array, factor: float, other: Array) -> Array:
        return target + factor * other

    def add_product(self, target: Array, spare: Array, factors: Array) -> Array:
        return target + spare * factors

    def reciprocal(self, values: Array, usable: Array) -> Array:
        return self.settle(da.map_blocks(HOST.reciprocal, values, usable, dtype=values.dtype))

    def difference(self, array: Array, axis: int) -> Array:
        return _with_neighbours(HOST.difference, array, axis)

    def divergence(self, array: Array, axis: int) -> Array:
        return _with_neighbours(HOST.divergence, array, axis)

    def free_bytes(self) -> int:
        return 1 << 30  # which any cluster has to spare

    def snapshots(self, arrays: list[Array]) -> list[Array] | None:
        return [array.copy() for array in arrays]  # of the graph alone

    def assign(self, target: Array, value: Array) -> Array:
        return (
            value if isinstance(value, da.Array) else self.full(target.shape, value, target.dtype)
        )

    def product(self, a: Array, b: Array, spare: Array | None) -> Array:
        return a * b

    def clip(self, target: Array, lower: Array | None, upper: Array | None) -> Array:
        target = target if lower is None else da.maximum(target, lower)
        return target if upper is None else da.minimum(target, upper)


def _arrays_in(value: Any) -> list[da.Array]:
    if isinstance(value, dict | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [array for part in parts for array in _arrays_in(part)]
    return [value] if isinstance(value, da.Array) else []


def _replaced(value: Any, arrays: dict[str, da.Array]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(part, arrays) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(_replaced(part, arrays) for part in value)
    return arrays[value.name] if isinstance(value, da.Array) else value


def lazy(array: Array, chunks: Chunks) -> da.Array:
    """A Dask array, in these chunks unless it has its own."""
    if isinstance(array, da.Array):
        return array
    if is_zarr(array):
        return da.from_zarr(array, chunks=chunks)
    # In the graph rather than scattered, so that a lost chunk can be made again.
    return da.from_array(HOST.adopt(array, array.dtype), chunks=chunks, name=False)


def is_zarr(value: Any) -> bool:
    return type(value).__module__.startswith("zarr.")


def _with_neighbours(function: Any, array: Array, axis: int) -> Array:
    options = {"depth": {axis: 1}, "boundary": "none", "meta": np.empty_like(array._meta)}
    return array.map_overlap(partial(function, axis=axis), **options)


def _block_dot(a: Array, b: Array) -> Array:
    return np.full((1,) * a.ndim, HOST.dot(a, b))
