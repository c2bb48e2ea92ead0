"""A projection's launches, worked out once and then run on any arrays of the same shapes."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .layout import THREADS
from .runtime import load_cupy
from .source import OPTIONS, kernel_source


class Operand(IntEnum):
    """The arrays that a run is given."""

    VOLUME, PROJECTIONS, STAGED_CELLS, STAGED_PIXELS, RECORDS = range(5)


@dataclass(frozen=True)
class Address:
    operand: Operand
    offset: int = 0  # in bytes

    def __add__(self, size: int) -> "Address":
        return Address(self.operand, self.offset + int(size))


class Launch(NamedTuple):
    name: str
    grid: tuple[int, int]
    arguments: tuple[Any, ...]  # among which are addresses


class Clearing(NamedTuple):
    start: Address
    size: int  # in bytes


Program = list[Launch | Clearing]


def plain(record: NDArray[np.void]) -> NDArray[np.void]:
    """A copy without its fields, which NumPy would describe to CuPy anew at each launch."""
    return record.view(f"V{record.itemsize}").copy()


@cache
def load_kernel(device: int, name: str) -> Any:
    # One module per kernel, so that a first call compiles only what it uses.
    module = load_cupy().RawModule(code=kernel_source(), options=OPTIONS, name_expressions=[name])
    return module.get_function(name)


def launch(device: int, name: str, grid: tuple[int, ...], arguments: Sequence[Any]) -> None:
    load_kernel(device, name)(grid, (THREADS,), tuple(arguments))


def run(program: Program, device: int, operands: Sequence[Any]) -> None:
    """On the current stream."""
    cuda, starts = load_cupy().cuda, [array.data.ptr for array in operands]
    stream = cuda.get_current_stream().ptr
    for step in program:
        if isinstance(step, Clearing):
            start = starts[step.start.operand] + step.start.offset
            cuda.runtime.memsetAsync(start, 0, step.size, stream)
            continue
        arguments = [
            np.uintp(starts[a.operand] + a.offset) if type(a) is Address else a
            for a in step.arguments
        ]
        launch(device, step.name, step.grid, arguments)
