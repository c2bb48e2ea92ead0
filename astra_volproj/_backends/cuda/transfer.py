"""Copies between host and device through two small pinned buffers, on a stream of their own.

CuPy's own upload pins a copy of the whole array, and its pool keeps that. Here the host fills or
empties one buffer while the other is in transit, and kernels that are already queued keep running.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime import load_cupy

# Large enough to reach the speed of the bus, and small enough to stay in the host's cache.
BUFFER_BYTES = 1 << 22
# Large NumPy arrays start 16 bytes into a page. Some AMD processors copy seven times more slowly to
# there from a page's start.
_LEAD_BYTES = 256

Index = tuple[slice, ...]
# Copies between a piece of a host array and a buffer.
Copy = Callable[[Index, NDArray[Any]], None]


def reader_of(array: NDArray[Any]) -> Copy:
    return lambda index, buffer: np.copyto(buffer, array[index], "unsafe")


def to_device(array: NDArray[Any], dtype: Any = None) -> Any:
    """A contiguous copy on the current device."""
    target = load_cupy().empty(array.shape, dtype or array.dtype)
    upload(reader_of(array), target, mark())
    return target


def to_host(array: Any, dtype: Any = None) -> NDArray[Any]:
    target = np.empty(array.shape, dtype or array.dtype)
    with array.device:
        download(load_cupy().ascontiguousarray(array), target.__setitem__, mark())
    return target


def mark() -> Any:
    """An event after all that has been queued on the current stream."""
    event = load_cupy().cuda.Event(disable_timing=True)
    event.record()
    return event


def upload(read: Copy, target: Any, after: Any) -> None:
    """Fills a contiguous device array piece by piece, once the event `after` has passed."""
    with _in_transit(target, after) as (stream, pieces):
        sent: list[Any] = []
        for index, piece, buffer in pieces:
            if len(sent) >= 2:
                sent.pop(0).synchronize()
            read(index, buffer)
            piece.data.copy_from_host_async(buffer.ctypes.data, buffer.nbytes, stream)
            sent.append(stream.record())


def download(source: Any, write: Copy, after: Any) -> None:
    """Hands out a contiguous device array piece by piece, once the event `after` has passed."""
    with _in_transit(source, after) as (stream, pieces):
        fetched: list[Any] = []

        def hand_out() -> None:
            event, index, buffer = fetched.pop(0)
            event.synchronize()
            write(index, buffer)

        for index, piece, buffer in pieces:
            piece.data.copy_to_host_async(buffer.ctypes.data, buffer.nbytes, stream)
            fetched.append((stream.record(), index, buffer))
            if len(fetched) == 2:
                hand_out()
        if fetched:
            hand_out()


@contextmanager
def _in_transit(array: Any, after: Any) -> Iterator[tuple[Any, Iterator[Any]]]:
    """The stream for copies, and each piece of the array with its index and its pinned buffer."""
    cupy, stream = load_cupy(), _copy_stream(array.device.id)
    size = min(array.size, (BUFFER_BYTES - _LEAD_BYTES) // array.itemsize)
    count = min(math.ceil(array.size / max(size, 1)), 2)
    pinned = [_LEAD_BYTES + size * array.itemsize] * count
    buffers = [
        np.frombuffer(memory, array.dtype, size, _LEAD_BYTES)
        for memory in map(cupy.cuda.alloc_pinned_memory, pinned)
    ]

    def pieces() -> Iterator[Any]:
        for number, index in enumerate(_pieces(array.shape, size) if size else ()):
            piece = array[index]
            yield index, piece, buffers[number % 2][: piece.size].reshape(piece.shape)

    stream.wait_event(after)
    try:
        yield stream, pieces()
    finally:
        stream.synchronize()  # before the buffers go back to the pool


@cache
def _copy_stream(device: int) -> Any:
    return load_cupy().cuda.Stream(non_blocking=True)


def _pieces(shape: tuple[int, ...], most: int) -> Iterator[Index]:
    """Contiguous parts of an array of this shape, with at most `most` elements each."""
    if math.prod(shape) <= most:
        yield (slice(None),) * len(shape)
        return
    step = max(most // math.prod(shape[1:]), 1)
    for first in range(0, shape[0], step):
        for rest in _pieces(shape[1:], most):
            yield (slice(first, first + step), *rest)
