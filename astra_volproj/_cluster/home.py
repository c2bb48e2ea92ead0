"""A cluster, as the place where an operator's arrays live."""

import os
from pathlib import Path

import dask.array as da
from distributed import Client

from .._backends.arrays import Array, Arrays
from .._fbp.stores import as_store
from .._files import open_zarr
from .._operators.homes import Computation, Spaces
from .._operators.operands import as_array, working_dtype
from .arrays import ClusterArrays, is_zarr, lazy
from .storage import store


class Cluster:
    takes_batches = False

    def __init__(self, client: Client, arrays: ClusterArrays) -> None:
        self.client, self.arrays = client, arrays

    @property
    def name(self) -> str:
        return str(getattr(self.client.scheduler, "address", "a closed client"))

    def arrays_for(self, like: Array | None, size: int) -> Arrays:
        return self.arrays

    def arrays_with(self, array: Array) -> Arrays:
        return self.arrays

    def operand(self, value: object, name: str, dimensions: int) -> Array:
        if isinstance(value, str | os.PathLike):
            value = open_zarr(Path(value))
        if not (isinstance(value, da.Array) or is_zarr(value)):
            return as_array(value, name, dimensions)
        stored = as_store(value, name, dimensions)
        return lazy(stored, self.arrays.chunks_for(stored.shape))

    def run(self, compute: Computation, source: Array, out: object, spaces: Spaces) -> Array:
        path, dtype = output_path(out), working_dtype(source)
        result = compute(self.arrays.taken(source, dtype), None)
        return self.delivered(self.arrays.taken(result, dtype), path)

    def delivered(self, array: da.Array, path: str | os.PathLike[str] | None) -> Array:
        if path is None:
            return self.arrays.settle(array)
        store(array, Path(path), self.client)
        return path


def output_path(out: object) -> str | os.PathLike[str] | None:
    if not (out is None or isinstance(out, str | os.PathLike)):
        raise TypeError("Dask arrays cannot be written into: out must be a path for Zarr, or unset")
    return out
