"""The one place that tells array libraries apart. The package's own are NumPy and CuPy."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .arrays import HOST, Array, Arrays
from .cuda.arrays import DeviceArrays
from .cuda.foreign import as_device_array, callers_stream, is_foreign, is_on_gpu, like_foreign


def native(value: Any) -> Array:
    """A NumPy or CuPy array that shares the value's memory wherever it has any."""
    if is_on_gpu(value):
        return as_device_array(value)
    if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
        return np.from_dlpack(value)
    return np.asarray(value)


def is_stored(value: Any) -> bool:
    """Whether it is read and written in parts, as memory maps and HDF5, Zarr or Dask arrays are."""
    if isinstance(value, np.ndarray | np.generic):
        return isinstance(value, np.memmap)
    parts = all(hasattr(value, name) for name in ("shape", "dtype", "__getitem__"))
    return parts and not hasattr(value, "__dlpack__")


def is_lazy(value: Any) -> bool:
    """Whether it is one of Dask's arrays."""
    return hasattr(value, "__dask_graph__")


def like_callers(array: Array, value: Any) -> Any:
    """An array that is in the same memory as the caller's `value`, as one of its library."""
    return like_foreign(array, value) if is_foreign(value) else array


def ordered_with(*values: Any) -> AbstractContextManager[None]:
    """Orders our work with that of the library that the last of these GPU arrays belongs to."""
    foreign = [value for value in values if is_foreign(value)]
    return callers_stream(foreign[-1]) if foreign else nullcontext()


def arrays_of(array: Array) -> Arrays:
    return HOST if isinstance(array, np.ndarray) else DeviceArrays(int(array.device.id))


def write(target: Array, values: Array, *, add: bool = False) -> None:
    """Into an array of the same shape, wherever each of the two lives."""
    if isinstance(target, np.ndarray) and not add:
        arrays_of(values).read(values, target)
    else:
        arrays_of(target).write(target, values, add=add)


def overlap(a: Array, b: Array) -> bool:
    same_library = isinstance(b, np.ndarray if isinstance(a, np.ndarray) else type(a))
    return same_library and arrays_of(a).overlap(a, b)
