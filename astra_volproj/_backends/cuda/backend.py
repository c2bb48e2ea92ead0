"""Decides, call by call, where data live and which GPUs work on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._geometry.plan import Plan
from ..arrays import HOST, Array, Arrays
from .arrays import DeviceArrays
from .launch import project_on_device
from .memory import free_memory
from .splitting import project_from_host

# The rest is for the projections' working copies, which make do with what there is.
_SHARE_FOR_ARRAYS = 0.9


@dataclass(frozen=True)
class Cuda:
    devices: tuple[int, ...]
    follows_arrays: bool = False  # whether GPU arrays may be on any device
    threads: int | None = None  # for arithmetic on the host

    @property
    def name(self) -> str | list[str]:
        names = [f"cuda:{device}" for device in self.devices]
        return names[0] if len(names) == 1 else names

    def arrays_for(self, like: Array, size: int) -> Arrays:
        if like is not None and not isinstance(like, np.ndarray):
            return DeviceArrays(self._device_of(like))
        fits = len(self.devices) == 1 and size < _SHARE_FOR_ARRAYS * free_memory(self.devices[0])
        return DeviceArrays(self.devices[0]) if fits else Arrays(self.threads)

    def project(
        self, plan: Plan, volume: Any, projections: Any, backward: bool, add: bool = False
    ) -> None:
        if add and isinstance(volume, np.ndarray):
            part = np.empty_like(volume)
            self.project(plan, part, projections, backward)
            return HOST.write(volume, part, add=True)
        plan = plan.for_data(volume.dtype)
        resident = [array for array in (volume, projections) if not isinstance(array, np.ndarray)]
        if not resident:
            return project_from_host(plan, volume, projections, backward, self.devices)
        if len({self._device_of(array) for array in resident}) > 1:
            raise ValueError("the input and out are on different GPUs: move one of them")
        arrays = DeviceArrays(self._device_of(resident[0]))
        source, target = (projections, volume) if backward else (volume, projections)
        with arrays.scope():
            result = target
            if isinstance(source, np.ndarray):
                source = arrays.adopt(source, source.dtype)
            elif isinstance(target, np.ndarray):
                result = arrays.empty(target.shape, target.dtype, "the result")
            project_on_device(
                plan, *((result, source) if backward else (source, result)), backward, add
            )
            if result is not target:
                arrays.read(result, target)

    def _device_of(self, array: Any) -> int:
        device = int(array.device.id)
        if device not in self.devices and not self.follows_arrays:
            raise ValueError(
                f"the array is on cuda:{device} but the projector runs on {self.name}: "
                f"make it with device='cuda:{device}', or move the array"
            )
        return device
