"""Projects NumPy arrays with the compiled extension."""

import math
import os
import threading
from dataclasses import dataclass, field
from typing import Any

import _astra_volproj_cpu as extension
import numpy as np
from numpy.typing import NDArray

from .._checks import one_of
from .._geometry.plan import Plan
from .._geometry.precision import CPU_LIMITS
from .._geometry.records import VIEW, Kind
from .arrays import HOST, Arrays

if extension.view_bytes != VIEW.itemsize:
    raise ImportError("the compiled extension does not match the package: reinstall astra_volproj")

INSTRUCTION_SETS: list[str] = extension.instruction_sets()

# Cells times views that pay for starting one more thread.
_WORK_PER_THREAD = {
    Kind.FLAT: 150_000,
    Kind.UPRIGHT: 150_000,
    Kind.TILTED: 8_000,
    Kind.LINES: 40_000,
}


def default_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def instruction_set() -> str:
    chosen = os.environ.get("ASTRA_VOLPROJ_ISA") or INSTRUCTION_SETS[0]
    return one_of(chosen, "on this processor, ASTRA_VOLPROJ_ISA", INSTRUCTION_SETS)


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def element_strides(array: Any) -> list[int]:
    return [stride // array.itemsize for stride in array.strides]


@dataclass(frozen=True)
class Cpu:
    threads: int | None = None
    instruction_set: str = field(default_factory=instruction_set)
    name = "cpu"

    def __reduce__(self) -> tuple[Any, ...]:
        # The process that unpickles this may have another processor.
        return Cpu, (self.threads,)

    def arrays_for(self, plan: Plan, like: Any, size: int) -> Arrays:
        return HOST

    def project(self, plan: Plan, volume: Any, projections: Any, backward: bool) -> None:
        if not (isinstance(volume, np.ndarray) and isinstance(projections, np.ndarray)):
            raise TypeError(
                "this projector runs on the CPU but got a GPU array: "
                "make it with device='cuda', or move the array to the host"
            )
        for item in zip(volume, projections, strict=True):
            self._project_item(plan, *item, backward)

    def _project_item(self, plan: Plan, volume: Any, projections: Any, backward: bool) -> None:
        wide = volume.itemsize == 8
        strides = element_strides(volume), element_strides(projections)
        for number, group in enumerate(plan.groups):
            work = max(volume.size * plan.proj_shape[1], projections.size)
            work *= max(plan.model.rays, 1) ** (plan.model.dimensions - 1)
            worthwhile = math.ceil(work / _WORK_PER_THREAD[group.route.kind])
            extension.project(
                self.instruction_set,
                group.with_strides(*strides).tobytes(),
                group.table.ctypes.data,
                volume.ctypes.data,
                projections.ctypes.data,
                wide,
                wide or plan.needs_double(CPU_LIMITS),
                backward,
                number > 0,
                1 if worthwhile == 1 else min(worthwhile, self.threads or default_threads()),
                on_main_thread(),
            )
        if any(group.route.kind in (Kind.UPRIGHT, Kind.TILTED) for group in plan.groups):
            _keep_sign(*((projections, volume) if backward else (volume, projections)))


def _keep_sign(source: NDArray[Any], result: NDArray[Any]) -> None:
    """The 3D kernels sum terms of both signs, so a true zero may round to just below it."""
    if result.min() < 0 <= source.min():
        np.maximum(result, 0, out=result)
