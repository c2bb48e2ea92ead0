"""Dask arrays for the solvers."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._backends.arrays import HOST, Array, Arrays
from .layout import Chunks


class ClusterArrays(Arrays):
    xp = da

    def __init__(self, client: Any, chunks: dict[tuple[int, ...], Chunks]) -> None:
        self._client, self._chunks = client, chunks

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

    def assign(self, target: Array, value: Array) -> Array:
        return (
            value if isinstance(value, da.Array) else self.full(target.shape, value, target.dtype)
        )

    def product(self, a: Array, b: Array, spare: Array | None) -> Array:
        return a * b

    def clip(self, target: Array, lower: Array | None, upper: Array | None) -> Array:
        target = target if lower is None else da.maximum(target, lower)
        return target if upper is None else da.minimum(target, upper)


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
