"""Decides, call by call, where data live and which GPUs work on them."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._geometry.plan import Plan
from ..arrays import HOST, Array, Arrays
from .launch import project_on_device
from .runtime import load_cupy
from .splitting import project_from_host, usable_memory


class DeviceArrays(Arrays):
    def __init__(self, device: int) -> None:
        self.xp, self._device = load_cupy(), device

    def scope(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self._device)

    def adopt(self, array: Array, dtype: Any) -> Array:
        return self.xp.asarray(array, dtype=dtype, order="C")

    def hand_back(self, array: Array, like: Array) -> Array:
        return array.get() if isinstance(like, np.ndarray) else array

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


@dataclass(frozen=True)
class Cuda:
    devices: tuple[int, ...]
    follows_arrays: bool = False  # whether GPU arrays may be on any device

    @property
    def name(self) -> str | list[str]:
        names = [f"cuda:{device}" for device in self.devices]
        return names[0] if len(names) == 1 else names

    def arrays_for(self, plan: Plan, like: Any, size: int) -> Arrays:
        if like is not None and not isinstance(like, np.ndarray):
            return DeviceArrays(self._device_of(like))
        fits = len(self.devices) == 1 and 2 * size < usable_memory(self.devices[0])
        return DeviceArrays(self.devices[0]) if fits else HOST

    def project(self, plan: Plan, volume: Any, projections: Any, backward: bool) -> None:
        resident = [array for array in (volume, projections) if not isinstance(array, np.ndarray)]
        if not resident:
            return project_from_host(plan, volume, projections, backward, self.devices)
        if len({self._device_of(array) for array in resident}) > 1:
            raise ValueError("the input and out are on different GPUs: move one of them")
        cupy = load_cupy()
        source, target = (projections, volume) if backward else (volume, projections)
        with resident[0].device:
            source = cupy.asarray(source)
            result = (
                cupy.empty(target.shape, target.dtype) if isinstance(target, np.ndarray) else target
            )
            project_on_device(plan, *((result, source) if backward else (source, result)), backward)
            if result is not target:
                target[...] = result.get()

    def _device_of(self, array: Any) -> int:
        device = int(array.device.id)
        if device not in self.devices and not self.follows_arrays:
            raise ValueError(
                f"the array is on cuda:{device} but the projector runs on {self.name}: "
                f"make it with device='cuda:{device}', or move the array"
            )
        return device
