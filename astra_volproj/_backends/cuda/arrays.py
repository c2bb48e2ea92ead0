"""CuPy's side of the seam."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..arrays import Array, Arrays
from .runtime import load_cupy
from .splitting import usable_memory
from .transfer import download, mark, to_device, to_host, upload


class DeviceArrays(Arrays):
    """The arrays of one GPU."""

    chunk_size = 1 << 23  # fills a large card

    def __init__(self, device: int) -> None:
        self.xp, self._device = load_cupy(), device

    @property
    def fft(self) -> Any:
        return self.xp.fft

    def scope(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self._device)

    def adopt(self, array: Array, dtype: Any) -> Array:
        with self.scope():
            if isinstance(array, np.ndarray):
                return to_device(array, dtype)
            return self.xp.asarray(array, dtype=dtype, order="C")

    def hand_back(self, array: Array, like: Array) -> Array:
        return to_host(array) if isinstance(like, np.ndarray) else array

    def empty(self, shape: tuple[int, ...], dtype: Any, purpose: str) -> Array:
        with self.scope():
            return self.xp.empty(shape, dtype)

    def write(self, target: Array, values: Array, *, add: bool = False) -> None:
        with self.scope():
            if isinstance(values, np.ndarray) and target.flags.c_contiguous and not add:
                return upload(values.__getitem__, target, mark())
            super().write(target, values, add=add)

    def read(self, array: Array, into: Array) -> None:
        with self.scope():
            download(self.xp.ascontiguousarray(array), into.__setitem__, mark())

    def overlap(self, a: Array, b: Array) -> bool:
        with self.scope():
            return bool(self.xp.may_share_memory(a, b))

    def reserve(self, size: int, purpose: str) -> None:
        """CuPy raises a MemoryError of its own, and the driver does not overcommit."""

    def dot(self, a: Array, b: Array) -> float:
        a, b, step = a.reshape(-1), b.reshape(-1), 1 << 22
        parts = (
            self.xp.multiply(a[i : i + step], b[i : i + step], dtype=np.float64).sum()
            for i in range(0, a.size, step)
        )
        return float(sum(parts))

    def add_scaled(self, target: Array, factor: float, other: Array) -> Array:
        target += factor * other
        return target

    def add_product(self, target: Array, spare: Array, factors: Array) -> Array:
        spare *= factors
        target += spare
        return target

    def reciprocal(self, values: Array, usable: Array) -> Array:
        return usable / self.xp.where(usable, values, values.dtype.type(1))

    def free_bytes(self) -> int:
        return usable_memory(self._device)
