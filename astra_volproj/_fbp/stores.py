"""Reads and writes parts of the caller's arrays, which may be files larger than memory."""

from typing import Any

import numpy as np

from .._backends.arrays import HOST, Array, Arrays
from .._backends.libraries import arrays_of, is_stored
from .._geometry.partition import runs
from .._operators.operands import as_array
from .resampling import ViewIndices


def as_store(value: Any, name: str, dimensions: int) -> Any:
    """Like `as_array`, but a memory map, or an HDF5, Zarr or Dask array stays where it is."""
    if not is_stored(value):
        return as_array(value, name, dimensions)
    if np.dtype(value.dtype).kind not in "biuf":
        raise TypeError(f"{name} must be a real array, not one of dtype {value.dtype}")
    return value


def check_stored_output(out: Any, source: Any) -> None:
    if np.dtype(out.dtype).kind != "f":
        raise TypeError(f"out must hold floating-point numbers, not {out.dtype}")
    if getattr(out, "read_only", False) or getattr(getattr(out, "file", None), "mode", "") == "r":
        raise ValueError("out is read-only: open its file for writing")
    if hasattr(out, "dask"):
        raise TypeError("a Dask array cannot be written into: use DistributedProjector.fbp")
    if out is source:
        raise ValueError("out is the input: pass a separate array")


class Store:
    """One of the caller's arrays, indexed as (item, and a plan's three axes)."""

    def __init__(self, array: Any, dimensions: int) -> None:
        self.array, self._dimensions = array, dimensions
        self.batch = tuple(array.shape[:-dimensions])

    def index(self, item: int, box: tuple[slice, ...]) -> tuple[Any, ...]:
        return (*map(int, np.unravel_index(item, self.batch)), *box[-self._dimensions :])

    def read_views(
        self,
        arrays: Arrays,
        items: range,
        rows: slice,
        views: ViewIndices,
        columns: slice,
        dtype: Any,
    ) -> Array:
        heights = range((1, *self.array.shape[-self._dimensions :])[-3])[rows]
        shape = len(items), len(heights), len(views), len(range(self.array.shape[-1])[columns])
        # Gathered where the data are, so that they cross to a GPU in one piece.
        home = HOST if is_stored(self.array) else arrays_of(self.array)
        data = home.empty(shape, dtype, "a block of projections")
        for number, item in enumerate(items):
            for place, run in runs(views):
                data[number, :, place] = self.array[self.index(item, (rows, run, columns))]
        return arrays.adopt(data, dtype)
