"""How much of a GPU's memory there is to use, and whose pool it comes from."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from .runtime import load_cupy

_lender = threading.local()  # as CuPy's allocator is; `torch` is set while that one allocates


def free_memory(device: int) -> int:
    """With what the pool in use holds ready."""
    cupy = load_cupy()
    with cupy.cuda.Device(device):
        free, pool = int(cupy.cuda.runtime.memGetInfo()[0]), cupy.get_default_memory_pool()
        if torch := getattr(_lender, "torch", None):
            return free + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        free += pool.free_bytes()
        return min(free, limit - pool.used_bytes()) if (limit := pool.get_limit()) else free


def usable_memory(device: int) -> int:
    """For work that is cut to fit. The rest is for estimates that fall short, and for others."""
    return int(0.8 * free_memory(device))


def allocate_or_none(sizes: list[int]) -> list[Any] | None:
    """Arrays of so many bytes."""
    cupy = load_cupy()
    try:
        return [cupy.empty(size, "u1") for size in sizes]
    except MemoryError:
        return None
    except cupy.cuda.runtime.CUDARuntimeError as error:  # from an allocator other than the pool
        if "MemoryAllocation" not in str(error):
            raise
        return None


@contextmanager
def allocating_through(torch: Any) -> Iterator[None]:
    """Two pools on one card would each keep memory from the other."""
    cuda = load_cupy().cuda

    def allocate(size: int) -> Any:
        device = cuda.runtime.getDevice()
        try:
            block = torch.empty(max(size, 1), dtype=torch.uint8, device=f"cuda:{device}")
        except torch.cuda.OutOfMemoryError as error:
            raise _both_kinds(torch.cuda.OutOfMemoryError)(str(error)) from None
        return cuda.MemoryPointer(cuda.UnownedMemory(block.data_ptr(), size, block, device), 0)

    before, _lender.torch = getattr(_lender, "torch", None), torch
    try:
        with cuda.using_allocator(allocate):
            yield
    finally:
        _lender.torch = before


@cache
def _both_kinds(theirs: type[Exception]) -> type[Exception]:
    """PyTorch's users catch its error, and work that can do with less catches Python's."""
    return type(theirs.__name__, (theirs, MemoryError), {})
