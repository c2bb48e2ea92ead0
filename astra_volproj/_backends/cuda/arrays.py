"""CuPy's side of the seam."""

import importlib
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..arrays import Array, Arrays, Bound, Factors, Shape, Term
from ..variation import VariationStep
from . import arithmetic
from .layout import THREADS, parts_of
from .memory import usable_memory
from .program import launch, plain
from .runtime import load_cupy
from .source import kernel_name
from .transfer import download, mark, reader_of, to_device, to_host, upload


class DeviceArrays(Arrays):
    """The arrays of one GPU."""

    chunk_size = 1 << 23  # fills a large card

    def __init__(self, device: int) -> None:
        super().__init__(threads=1)
        self.xp, self._device, self.place = load_cupy(), device, f"cuda:{device}"

    @property
    def fft(self) -> ModuleType:
        return self.xp.fft

    @property
    def ndimage(self) -> ModuleType:
        return importlib.import_module("cupyx.scipy.ndimage")

    def scope(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self._device)

    def adopt(self, array: Array, dtype: DTypeLike) -> Array:
        with self.scope():
            if isinstance(array, np.ndarray):
                return to_device(array, dtype)
            return self.xp.asarray(array, dtype=dtype, order="C")

    def hand_back(self, array: Array, like: Array) -> Array:
        return to_host(array) if isinstance(like, np.ndarray) else array

    def empty(self, shape: Shape, dtype: DTypeLike, purpose: str) -> Array:
        with self.scope():
            return self.xp.empty(shape, dtype)

    def write(self, target: Array, values: Array, *, add: bool = False) -> None:
        with self.scope():
            if isinstance(values, np.ndarray) and target.flags.c_contiguous and not add:
                return upload(reader_of(values), target, mark())
            super().write(target, values, add=add)

    def read(self, array: Array, into: Array) -> None:
        with self.scope():
            download(self.xp.ascontiguousarray(array), into.__setitem__, mark())

    def overlap(self, a: Array, b: Array) -> bool:
        with self.scope():
            return bool(self.xp.may_share_memory(a, b))

    def reserve(self, size: int, purpose: str) -> None:
        """CuPy raises a MemoryError of its own, and the driver does not overcommit."""

    def free_bytes(self) -> int:
        return usable_memory(self._device)

    def combine(
        self,
        *terms: Term,
        out: Array | None = None,
        lower: Bound = None,
        upper: Bound = None,
        negligible: float = 0.0,
    ) -> Array:
        return arithmetic.combine(terms, out, lower, upper, negligible)

    def divide(self, a: Array, b: Array, least: float = 0.0, out: Array | None = None) -> Array:
        return arithmetic.divide(a, b, least, out)

    def dot(self, a: Array, b: Array, weights: Array | None = None) -> float:
        return arithmetic.dots((a, b, weights))[0]

    def two_dots(self, first: Factors, second: Factors) -> list[float]:
        return arithmetic.dots(first, second)

    def extremes(self, a: Array) -> tuple[float, float]:
        return float(a.min()), float(a.max())

    def step_variation(
        self,
        step: VariationStep,
        point: Array,
        flows: list[Array],
        mask: Array | None,
        bounds: tuple[Bound, Bound],
        out: Array | None,
    ) -> tuple[Array, list[Array]]:
        out = self.xp.empty_like(point) if out is None else out
        arithmetic.step_variation(step, point, flows, mask, bounds, out)
        return out, flows

    def resample(
        self, record: NDArray[np.void], rays: Array, real: Array, upright: Array, transposed: bool
    ) -> None:
        name = kernel_name("resample_detector", real.itemsize == 8, transposed)
        blocks = parts_of(upright[0].size, THREADS)
        launch(self._device, name, (blocks,), (plain(record), rays, real, upright))
