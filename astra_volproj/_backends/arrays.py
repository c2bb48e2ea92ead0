"""The seam between the package and the array library that holds the data."""

import importlib
import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._checks import require_memory
from .._limits import available_memory

Array = Any  # of NumPy, CuPy or Dask

_BLOCK = 1 << 16  # numbers that stay in the L2 cache from one operation to the next


class Arrays:
    """NumPy. Methods that update an array also return it, as Dask cannot write in place."""

    xp: Any = np
    chunk_size = 1 << 18  # numbers that hide Python's overhead, and mostly stay in the L2 cache

    @property
    def fft(self) -> Any:
        return importlib.import_module("scipy.fft")

    def scope(self) -> AbstractContextManager[Any]:
        """The context that all work on these arrays runs in."""
        return nullcontext()

    def adopt(self, array: Array, dtype: Any) -> Array:
        """A contiguous array of this library."""
        array = array if isinstance(array, np.ndarray) or not hasattr(array, "get") else array.get()
        return np.ascontiguousarray(array, dtype)

    def hand_back(self, array: Array, like: Array) -> Array:
        """The array, in the memory that the caller's `like` was in."""
        return array

    def empty(self, shape: tuple[int, ...], dtype: Any, purpose: str) -> Array:
        self.reserve(math.prod(shape) * np.dtype(dtype).itemsize, f"{purpose}, of shape {shape},")
        return np.empty(shape, dtype)

    def write(self, target: Array, values: Array, *, add: bool = False) -> None:
        """Into an array of this library, from one of any."""
        if add:
            target += self.adopt(values, target.dtype)
        else:
            target[...] = self.adopt(values, target.dtype)

    def read(self, array: Array, into: Array) -> None:
        """From an array of this library, into one of NumPy."""
        if array is not into:
            into[...] = array

    def overlap(self, a: Array, b: Array) -> bool:
        try:
            return bool(np.shares_memory(a, b, max_work=100_000))  # type: ignore[arg-type]
        except np.exceptions.TooHardError:
            return True

    def reserve(self, size: int, purpose: str) -> None:
        require_memory(size, purpose)

    def full(self, shape: tuple[int, ...], value: float, dtype: Any) -> Array:
        return self.xp.full(shape, value, dtype)

    def settle(self, array: Array) -> Array:
        """The array, with any pending computation started and forgotten."""
        return array

    def renew(self, solver: Any, iteration: int) -> None:
        """Called before each of a solver's iterations. It may replace the solver's arrays."""

    def project(self, operator: Any, array: Array, spare: Array | None) -> Array:
        """Apply a projection, into `spare` if this library can."""
        return operator(array, out=spare)

    def dot(self, a: Array, b: Array) -> float:
        # In float64 and without BLAS, whose result depends on its thread count.
        return float(np.einsum("i,i->", a.reshape(-1), b.reshape(-1), dtype=np.float64))

    def norm(self, a: Array) -> float:
        return math.sqrt(self.dot(a, a))

    def largest_magnitude(self, a: Array) -> float:
        return max(float(a.max()), -float(a.min()))

    def add_scaled(self, target: Array, factor: float, other: Array) -> Array:
        """target += factor * other"""
        if target.size <= _BLOCK:
            target += factor * other
            return target
        flat, other = target.reshape(-1), other.reshape(-1)
        for start in range(0, flat.size, _BLOCK):
            flat[start : start + _BLOCK] += factor * other[start : start + _BLOCK]
        return target

    def add_product(self, target: Array, spare: Array, factors: Array) -> Array:
        """target += spare * factors, which may spoil `spare`"""
        step = max(_BLOCK * len(target) // target.size, 1)
        for start in range(0, len(target), step):
            block = spare[start : start + step]
            block *= factors[start : start + step]
            target[start : start + step] += block
        return target

    def reciprocal(self, values: Array, usable: Array) -> Array:
        """1 / values where `usable`, and zero elsewhere."""
        return np.divide(1, values, out=np.zeros_like(values), where=usable)

    def difference(self, array: Array, axis: int) -> Array:
        """The next value along the axis less each value, and zero at the end."""
        result = self.xp.zeros_like(array)
        values, into = array.swapaxes(0, axis), result.swapaxes(0, axis)
        self.xp.subtract(values[1:], values[:-1], out=into[:-1])
        return result

    def divergence(self, array: Array, axis: int) -> Array:
        """Minus the transpose of `difference`, for an array that ends in zeros."""
        result = array.copy()
        result.swapaxes(0, axis)[1:] -= array.swapaxes(0, axis)[:-1]
        return result

    def free_bytes(self) -> int:
        return available_memory()

    def snapshots(self, arrays: list[Array]) -> list[Array] | None:
        """Copies that later work leaves alone. None if they would take the room that it needs."""
        fit = 3 * sum(array.nbytes for array in arrays) < self.free_bytes()
        return [array.copy() for array in arrays] if fit else None

    def assign(self, target: Array, value: Array) -> Array:
        target[...] = value
        return target

    def product(self, a: Array, b: Array, spare: Array | None) -> Array:
        return self.xp.multiply(a, b, out=spare)

    def clip(self, target: Array, lower: Array | None, upper: Array | None) -> Array:
        return self.xp.clip(target, lower, upper, out=target)

    def all_finite(self, array: Array) -> bool:
        return math.isfinite(float(array.min())) and math.isfinite(float(array.max()))


HOST = Arrays()
