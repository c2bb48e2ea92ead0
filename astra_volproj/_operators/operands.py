"""Checks what callers pass as data: arrays of any library, or ASTRA data ids."""

import importlib
from collections.abc import Iterable
from itertools import pairwise
from numbers import Integral
from typing import Any, TypeGuard

import numpy as np

from .._backends.arrays import Array, Shape
from .._backends.libraries import native, overlap


def import_astra(purpose: str) -> Any:
    try:
        return importlib.import_module("astra")
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs ASTRA, which did not import ({error}). On x86-64 Linux and Windows, "
            "pip install astra-toolbox; elsewhere, conda install -c conda-forge astra-toolbox"
        ) from error


def is_data_id(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def as_array(value: Any, name: str, dimensions: int) -> Array:
    """A NumPy or CuPy array that shares the value's memory wherever it has any."""
    if type(value) is np.ndarray:
        array = value
    elif is_data_id(value):
        array = _shared_data(int(value), name, dimensions)
    elif np.ma.is_masked(value):
        raise TypeError(f"{name} has masked entries: give them a value with .filled()")
    else:
        array = native(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be a real array or an ASTRA data id, "
            f"not {type(value).__name__} of dtype {array.dtype}"
        )
    return array


def _shared_data(data_id: int, name: str, dimensions: int) -> Array:
    astra = import_astra(f"{name} is a data id, which")
    try:
        return (astra.data2d if dimensions == 2 else astra.data3d).get_shared(data_id)
    except Exception as error:
        raise ValueError(
            f"{name}={data_id} is not a live astra.data{dimensions}d id in host memory: "
            f"it was deleted, or names another kind of object ({error})"
        ) from None


def working_dtype(array: Array) -> np.dtype[Any]:
    return np.dtype(
        np.float64 if (array.dtype.kind, array.dtype.itemsize) == ("f", 8) else np.float32
    )


def check_shape(
    actual: Shape, expected: Shape, name: str, axes: str | None, *, batched: bool = False
) -> None:
    core = tuple(actual[-len(expected) :] if batched else actual)
    if core == expected:
        return
    message = f"{name} has shape {tuple(actual)}, but "
    message += f"the geometry needs {expected}, as {axes}" if axes else f"must have {expected}"
    if sorted(core) == sorted(expected):
        remaining, order = dict(enumerate(core)), []
        for size in expected:
            order.append(next(axis for axis in remaining if remaining[axis] == size))
            del remaining[order[-1]]
        message += f". Its axes are permuted: try {name}.transpose{tuple(order)}"
    elif len(actual) == 1 and actual[0] == np.prod(expected):
        message += f". It is flat: try {name}.reshape{expected}"
    raise ValueError(message)


def broadcasts(shape: Shape, to: Shape) -> bool:
    sizes = zip(shape[::-1], to[::-1], strict=False)
    return len(shape) <= len(to) and all(size in (1, wanted) for size, wanted in sizes)


def check_writable(out: Any, target: Array, source: Array) -> None:
    if not (is_data_id(out) or isinstance(out, np.ndarray) or hasattr(out, "__dlpack__")):
        raise TypeError(f"out must be an array or an ASTRA data id, not {type(out).__name__}")
    if target.dtype.kind != "f":
        raise TypeError(f"out must hold floating-point numbers, not {target.dtype}")
    if isinstance(target, np.ndarray) and not target.flags.writeable:
        raise ValueError("out is read-only: pass a writable array, or leave out unset")
    if not target.flags.c_contiguous and _overlaps_itself(target):
        raise ValueError("out has elements that share memory: pass an ordinary array")
    if overlap(target, source):
        raise ValueError("out overlaps the input in memory: pass a separate array")


def _overlaps_itself(array: Array) -> bool:
    extent = array.itemsize
    for stride, size in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if size > 1 and stride < extent:
            return True
        extent += stride * (size - 1)
    return False


def item_runs(*arrays: Array) -> Iterable[list[Array]]:
    """Views of batches of 3D arrays with one leading axis: as few as their strides allow."""
    batch = arrays[0].shape[:-3]
    if not batch:
        return [[array[None] for array in arrays]]
    if 0 in batch:
        return []
    outer = next(n for n in range(len(batch) + 1) if all(_merges(a, n) for a in arrays))
    return (
        [array[index].reshape(-1, *array.shape[-3:]) for array in arrays]
        for index in np.ndindex(batch[:outer])
    )


def _merges(array: Array, first: int) -> bool:
    """Whether the batch axes from `first` on can be made one without a copy."""
    axes = [axis for axis in range(first, array.ndim - 3) if array.shape[axis] > 1]
    return all(array.strides[a] == array.strides[b] * array.shape[b] for a, b in pairwise(axes))
