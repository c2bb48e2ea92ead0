"""Takes in the arrays that ASTRA's functions accept: those of DLPack, and GPULinks."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import astra
import numpy as np

from .._backends import libraries
from .._backends.arrays import Array
from .._backends.cuda.runtime import load_cupy
from .._operators.operands import as_array


def ordered_with(first: Any, second: Any) -> AbstractContextManager[None]:
    """Orders our work with that of the library that these GPU arrays belong to."""
    if first is None and second is None:
        return nullcontext()
    owners = first, second
    if any(isinstance(owner, astra.pythonutils.GPULink) for owner in owners):
        return _whole_device()
    return libraries.ordered_with(*owners)


@contextmanager
def _whole_device() -> Iterator[None]:
    # A bare pointer names no stream.
    synchronize = load_cupy().cuda.runtime.deviceSynchronize
    synchronize()
    try:
        yield
    finally:
        synchronize()


def foreign_array(value: Any) -> Array:
    """The memory of a DLPack array or a GPULink, as a NumPy or CuPy array."""
    if not isinstance(value, astra.pythonutils.GPULink):
        if not hasattr(value, "__dlpack__"):
            raise TypeError(f"expected an array or a GPULink, not {type(value).__name__}")
        return as_array(value, "the array", 0)
    cupy = load_cupy()
    memory = cupy.cuda.UnownedMemory(value.ptr, value.pitch * value.y * value.z, value)
    strides = value.pitch * value.y, value.pitch, 4
    return cupy.ndarray(
        (value.z, value.y, value.x), np.float32, cupy.cuda.MemoryPointer(memory, 0), strides
    )
