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
from .._geometry.group import FamilySet
from .._geometry.kernels import KERNELS
from .._geometry.plan import Plan
from .._geometry.records import VIEW
from .._limits import default_threads
from .arrays import Array, Arrays

if extension.view_bytes != VIEW.itemsize:
    raise ImportError("the compiled extension does not match the package: reinstall astra_volproj")

INSTRUCTION_SETS: list[str] = extension.instruction_sets()

# How many members the kernels can have side by side, in 2D and in 3D: see kernels/cpu/buffer.h.
_WIDTHS = (1, 4, 8, 16)
_WIDTH_FOR = [min(w for w in _WIDTHS if w >= members) for members in range(_WIDTHS[-1] + 1)]
_MOST_MEMBERS = {2: 16, 3: 8}

_WORK_PER_THREAD = {kind: kernel.work_per_thread for kind, kernel in KERNELS.items()}
# A thread's brick and panels take some 25 kB for each member. With this much of the arrays for each
# thread, all of them together stay smaller than the arrays.
_BYTES_PER_THREAD_AND_MEMBER = 32_000
_TRIFLING_BYTES = 32_000_000  # that threads may take however small the arrays are


def instruction_set() -> str:
    chosen = os.environ.get("ASTRA_VOLPROJ_ISA") or INSTRUCTION_SETS[0]
    return one_of(chosen, "on this processor, ASTRA_VOLPROJ_ISA", INSTRUCTION_SETS)


def run_kernels(name: str, *arguments: Any) -> None:
    """Calls a function of the extension, which trusts the arrays to fit the records."""
    getattr(extension, name)(*arguments, threading.current_thread() is threading.main_thread())


@dataclass(frozen=True)
class Cpu:
    threads: int | None = None
    instruction_set: str = field(default_factory=instruction_set)
    name = "cpu"

    def __reduce__(self) -> tuple[Any, ...]:
        # The process that unpickles this may have another processor.
        return Cpu, (self.threads,)

    def arrays_for(self, like: Array, size: int) -> Arrays:
        return Arrays(self.threads)

    def project(
        self, plan: Plan, volume: Any, projections: Any, backward: bool, add: bool = False
    ) -> None:
        if not (isinstance(volume, np.ndarray) and isinstance(projections, np.ndarray)):
            raise TypeError(
                "this projector runs on the CPU but got a GPU array: "
                "make it with device='cuda', or move the array to the host"
            )
        plan = plan.for_data(volume.dtype)
        families = plan.families_on("cpu", volume.dtype)
        # Members add to each other's cells, so no one of them can be the first to write.
        accumulate = add or (backward and len(families[0].turns) > 1)
        if accumulate and not add:
            volume[...] = 0
        for family_set in families:
            items = (
                1
                if plan.model.rays
                else _MOST_MEMBERS[plan.model.dimensions] // len(family_set.turns)
            )
            for first in range(0, len(volume), items):
                arrays = volume[first : first + items], projections[first : first + items]
                self._project_together(plan, family_set, *arrays, backward, accumulate)
            accumulate = True
        if not add and plan.model.dimensions == 3 and not plan.model.rays:
            for item in zip(volume, projections, strict=True):
                _keep_sign(Arrays(self.threads), *(item[::-1] if backward else item))

    def _project_together(
        self,
        plan: Plan,
        family_set: FamilySet,
        volume: Any,
        projections: Any,
        backward: bool,
        accumulate: bool,
    ) -> None:
        width = _WIDTH_FOR[len(volume) * len(family_set.turns)]
        work = len(family_set) * max(
            math.prod(plan.vol_shape), plan.proj_shape[0] * plan.proj_shape[2]
        )
        work *= max(plan.model.rays, 1) ** (plan.model.dimensions - 1)
        threads = math.ceil(work / _WORK_PER_THREAD[family_set.leaders.route.kind])
        if threads > 1:
            room = max(volume.nbytes + projections.nbytes, _TRIFLING_BYTES)
            room //= _BYTES_PER_THREAD_AND_MEMBER * width
            threads = min(threads, room, self.threads or default_threads())
        wide = volume.itemsize == 8
        run_kernels(
            "project",
            self.instruction_set,
            *family_set.packed(volume, projections, width),
            family_set.leaders.table,
            family_set.members,
            volume,
            projections,
            wide,
            wide or plan.needs_double("cpu"),
            backward,
            accumulate,
            threads,
        )


def _keep_sign(arrays: Arrays, source: NDArray[Any], result: NDArray[Any]) -> None:
    """The 3D kernels sum terms of both signs, so a true zero may round to just below it."""
    # The smaller array is looked at first, and usually settles it.
    tests = [lambda: arrays.extremes(source)[0] >= 0, lambda: arrays.extremes(result)[0] < 0]
    if all(test() for test in (tests if source.size < result.size else tests[::-1])):
        if result.flags.c_contiguous:
            arrays.combine((1, result), out=result, lower=0.0)
        else:
            np.maximum(result, 0, out=result)
