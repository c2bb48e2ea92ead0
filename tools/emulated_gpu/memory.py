"""Device memory is host memory with a record of who owns what."""

import ctypes
from dataclasses import dataclass

import numpy as np

from .launch import ALLOCATION

_ALIGNMENT = 512
NOT_A_NUMBER = 0xFFFFFFFF


@dataclass(eq=False)
class Buffer:
    address: int
    size: int
    device: int | None  # None for pinned host memory
    storage: np.ndarray


class Memory:
    """New memory holds NaN, so that reading it shows in the results."""

    def __init__(self) -> None:
        self._buffers: dict[int, Buffer] = {}
        self.most_pinned = 0  # the largest such allocation

    def allocate(self, size: int, device: int | None) -> int:
        if device is None:
            self.most_pinned = max(self.most_pinned, size)
        storage = np.full((size + _ALIGNMENT) // 4 + 1, NOT_A_NUMBER, np.uint32)
        address = storage.ctypes.data + -storage.ctypes.data % _ALIGNMENT
        self._buffers[address] = Buffer(address, size, device, storage)
        return address

    def store(self, data: bytes, device: int) -> int:
        address = self.allocate(len(data), device)
        ctypes.memmove(address, data, len(data))
        return address

    def free(self, address: int) -> None:
        self._buffers.pop(address, None)

    def _all(self) -> list[Buffer]:
        # A copy, because the garbage collector and other threads free memory at any time.
        return list(self._buffers.copy().values())

    def buffer_at(self, address: int) -> Buffer | None:
        return next((b for b in self._all() if 0 <= address - b.address < b.size), None)

    def buffers(self, device: int) -> list[Buffer]:
        return sorted((b for b in self._all() if b.device == device), key=lambda b: b.address)

    def used(self, device: int) -> int:
        return sum(buffer.size for buffer in self.buffers(device))


def allocation_table(buffers: list[Buffer]) -> np.ndarray:
    table = np.zeros(len(buffers), ALLOCATION)
    table["begin"] = [buffer.address for buffer in buffers]
    table["end"] = [buffer.address + buffer.size for buffer in buffers]
    return table
