"""Where a space's arrays live, and how callers' arrays get there and back."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._backends.arrays import Array, Arrays
from .._backends.choice import Device, choose_backend
from .._backends.libraries import arrays_of, write
from .._backends.protocol import Backend
from .operands import as_array, check_writable, is_data_id, working_dtype

if TYPE_CHECKING:
    from .space import Space

# Takes checked input, and an array for the result that it may leave unused. Returns the result.
Computation = Callable[[Array, Array | None], Array]


class Home(Protocol):
    takes_batches: bool

    @property
    def name(self) -> str | list[str] | None: ...

    def arrays_for(self, like: Array | None, size: int) -> Arrays:
        """Where to keep `size` bytes of arrays, given the caller's data `like`."""

    def arrays_with(self, array: Array) -> Arrays:
        """The library that holds an array."""

    def operand(self, value: object, name: str, dimensions: int) -> Array:
        """The caller's value as an array, without a copy."""

    def run(self, compute: Computation, source: Array, out: object, spaces: "Spaces") -> Array:
        """Computes from an operand of the first space to the second. Returns `out` if given."""


Spaces = tuple["Space", "Space"]


class Local:
    """This machine. With no device, arrays stay wherever the caller has them."""

    takes_batches = True

    def __init__(self, device: Device | None = None, threads: int | None = None) -> None:
        self.device, self.threads = copy.copy(device), threads

    @cached_property
    def backend(self) -> Backend:
        """Once unpickled, it looks for its device only when it needs that."""
        return choose_backend("cpu" if self.device is None else self.device, self.threads)

    @property
    def name(self) -> str | list[str] | None:
        return None if self.device is None else self.backend.name

    def arrays_for(self, like: Array | None, size: int) -> Arrays:
        if self.device is None and like is not None:
            return self.arrays_with(like)
        return self.backend.arrays_for(like, size)

    def arrays_with(self, array: Array) -> Arrays:
        return Arrays(self.threads) if isinstance(array, np.ndarray) else arrays_of(array)

    def operand(self, value: object, name: str, dimensions: int) -> Array:
        return as_array(value, name, dimensions)

    def run(self, compute: Computation, source: Array, out: object, spaces: Spaces) -> Array:
        (given, wanted), dtype, target = spaces, working_dtype(source), None
        if out is not None:
            target = wanted.operand(out, "out", batch=given.batch_of(source))
            check_writable(out, target, source)
        if not _is_ready(source, dtype):
            converted = arrays_of(source).empty(source.shape, dtype, "the input")
            write(converted, source)
            source = converted
        result = compute(
            source, target if target is not None and _is_ready(target, dtype) else None
        )
        if target is None:
            return arrays_of(source).adopt(result, dtype)
        if result is not target and isinstance(target, np.ndarray):
            self.arrays_with(result).read(result, target)
        elif result is not target:
            write(target, result)
        return int(out) if is_data_id(out) else out


def common_home(a: Home, b: Home) -> Home:
    """One whose arrays both can take. A GPU's projector takes host arrays too."""
    if not isinstance(a, Local):
        if not isinstance(b, Local) and a.name != b.name:
            raise ValueError("the operators are on different clusters: give them one client")
        return a
    if not isinstance(b, Local):
        return b
    threads = min(a.threads or 1 << 30, b.threads or 1 << 30) if a.threads or b.threads else None
    if a.device == b.device:
        return a if threads == a.threads else b
    return Local("cpu" if "cpu" in (a.device, b.device) else None, threads)


def _is_ready(array: Array, dtype: np.dtype[np.floating]) -> bool:
    return bool(array.dtype == dtype and (not isinstance(array, np.ndarray) or array.flags.aligned))
