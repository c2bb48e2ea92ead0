"""Kernels and launches."""

import ctypes
import math
from dataclasses import dataclass

import numpy as np

from . import card

ALLOCATION = np.dtype([("begin", "u8"), ("end", "u8"), ("writers", "u8")])  # as in launch.h


class DeviceError(RuntimeError):
    """A kernel did something illegal, or something that is not emulated."""


class NativeLaunch(ctypes.Structure):  # Launch in launch.h
    _fields_ = (
        ("grid", ctypes.c_uint32 * 3),
        ("block", ctypes.c_uint32 * 3),
        ("shared_bytes", ctypes.c_uint32),
        ("dynamic_shared_bytes", ctypes.c_uint32),
        ("parameters", ctypes.c_char_p),
        ("parameter_bytes", ctypes.c_uint64),
        ("allocations", ctypes.c_void_p),
        ("allocation_count", ctypes.c_uint64),
        ("error", ctypes.c_char * 512),
    )


class Kernel:
    name: str
    parameters: list[tuple[int, int]]  # the offset and size of each
    static_shared_bytes: int
    most_threads = card.THREADS_PER_BLOCK
    most_dynamic_shared_bytes = 0  # where the kernel has opted in

    def run(self, launch: "Launch", allocations: np.ndarray) -> None:
        raise NotImplementedError

    def dynamic_shared_limit(self) -> int:
        return self.most_dynamic_shared_bytes or card.SHARED_PER_BLOCK - self.static_shared_bytes


@dataclass(frozen=True)
class Launch:
    kernel: Kernel
    grid: tuple[int, int, int]
    block: tuple[int, int, int]
    dynamic_shared_bytes: int
    parameters: bytes

    @property
    def blocks(self) -> int:
        return math.prod(self.grid)

    @property
    def threads(self) -> int:
        return math.prod(self.block)

    @property
    def shared_bytes(self) -> int:
        return self.kernel.static_shared_bytes + self.dynamic_shared_bytes

    def check_limits(self) -> None:
        """Refuses what the card would refuse."""
        if not all(0 < size <= most for size, most in zip(self.grid, card.GRID, strict=True)):
            problem = f"a grid of {self.grid}"
        elif not 0 < self.threads <= self.kernel.most_threads:
            problem = f"a block of {self.block}"
        elif self.dynamic_shared_bytes > self.kernel.dynamic_shared_limit():
            problem = f"{self.shared_bytes} bytes of shared memory: max_dynamic_shared_size_bytes"
        else:
            return
        raise DeviceError(f"{self.kernel.name} cannot be launched with {problem}")

    def native(self, allocations: np.ndarray) -> NativeLaunch:
        return NativeLaunch(
            self.grid,
            self.block,
            self.shared_bytes,
            self.dynamic_shared_bytes,
            self.parameters,
            len(self.parameters),
            allocations.ctypes.data,
            len(allocations),
        )
