"""Takes in the arrays that ASTRA's functions accept: those of DLPack, and GPULinks."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any

import astra
import numpy as np
from numpy.typing import NDArray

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
        array = as_array(value, "the array", 0)
        is_locked = isinstance(array, np.ndarray) and not array.flags.writeable
        return _through_dlpack(value, array) if is_locked else array
    cupy = load_cupy()
    memory = cupy.cuda.UnownedMemory(value.ptr, value.pitch * value.y * value.z, value)
    strides = value.pitch * value.y, value.pitch, 4
    return cupy.ndarray(
        (value.z, value.y, value.x), np.float32, cupy.cuda.MemoryPointer(memory, 0), strides
    )


def _through_dlpack(value: Any, locked: NDArray[Any]) -> NDArray[Any]:
    """ASTRA writes into whatever DLPack lends without calling it read-only, as JAX's arrays."""
    try:
        value.__dlpack__()  # its first version, which refuses read-only arrays
        lent = np.from_dlpack(value)
    except (BufferError, TypeError, RuntimeError):
        return locked
    interface = lent.__array_interface__ | {"data": (lent.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=lent))
