"""Projects host arrays in pieces that fit, on one GPU or several."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._geometry.partition import Block, blocks_in_reach, cut_evenly, cut_views, length
from ..._geometry.plan import Plan, ViewBlock
from .launch import project_on_device
from .layout import pitch_of
from .runtime import load_cupy
from .transfer import Index, download, mark, to_device, upload

# Copies overlap with kernels from block to block. But each block costs a pass over the volume,
# which takes as long as about six views.
_OVERLAPPED_BLOCKS, VIEWS_PER_BLOCK, BYTES_PER_BLOCK = 8, 128, 1 << 24


@dataclass(frozen=True)
class _Division:
    items: int  # of a batch, at once
    axis: int  # to cut the volume along
    slabs: list[slice]
    blocks: list[ViewBlock]


@dataclass(frozen=True)
class _Pixels:
    """A block of views of a 4D host array, without a copy."""

    array: NDArray[Any]
    views: ViewBlock

    def read(self, index: Index) -> NDArray[Any]:
        return self.array[self._translated(index)]

    def add(self, index: Index, values: NDArray[Any]) -> None:
        self.array[self._translated(index)] += values

    def _translated(self, index: Index) -> Any:
        items, rows, views, columns = index
        return items, rows, views if isinstance(self.views, slice) else self.views[views], columns


def usable_memory(device: int) -> int:
    cupy = load_cupy()
    with cupy.cuda.Device(device):
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        if limit := cupy.get_default_memory_pool().get_limit():
            free = min(free, limit - cupy.get_default_memory_pool().used_bytes())
    return int(0.8 * free)


def project_from_host(
    plan: Plan,
    volume: NDArray[Any],
    projections: NDArray[Any],
    backward: bool,
    devices: Sequence[int],
) -> None:
    """Devices write disjoint parts: forward they share out the views, backward the slabs."""
    budget = min(map(usable_memory, devices))
    division = _divide(plan, len(volume), volume.dtype, budget, len(devices), backward)
    axis, slabs, blocks = division.axis, division.slabs, division.blocks
    if not backward:
        projections[...] = 0
    abandoned = Event()

    def work(number: int) -> None:
        own = slice(number, None, len(devices))
        with load_cupy().cuda.Device(devices[number]):
            for slab in slabs[own] if backward else slabs:
                part = plan if len(slabs) == 1 else plan.slab(axis, slab)
                for first in range(0, len(volume), division.items):
                    items = slice(first, first + division.items)
                    arrays = volume[(items, *[slice(None)] * axis, slab)], projections[items]
                    _project_slab(
                        part, *arrays, blocks if backward else blocks[own], backward, abandoned
                    )

    if len(devices) == 1:
        return work(0)
    with ThreadPoolExecutor(len(devices)) as pool:
        try:
            list(pool.map(work, range(len(devices))))
        finally:
            abandoned.set()


def _project_slab(
    plan: Plan,
    cells: NDArray[Any],
    projections: NDArray[Any],
    blocks: list[ViewBlock],
    backward: bool,
    abandoned: Event,
) -> None:
    """Blocks take turns in two buffers, so that one is copied while the other is projected."""
    cupy = load_cupy()
    parts = list(map(_narrowed, blocks_in_reach(plan, blocks)))
    volume = cupy.zeros(cells.shape, cells.dtype) if backward else to_device(cells)
    size = len(cells) * max((math.prod(part.proj_shape) for part, _, _ in parts), default=0)
    buffers = [cupy.empty(size, cells.dtype) for _ in parts[:2]]
    released = [mark()] * 2
    waiting: list[Any] = []
    for number, (part, rows, views) in enumerate(parts):
        if abandoned.is_set():
            return
        shape, pixels = (len(cells), *part.proj_shape), _Pixels(projections[:, rows], views)
        block = buffers[number % 2][: math.prod(shape)].reshape(shape)
        if backward:
            upload(pixels.read, block, released[number % 2])
        project_on_device(part, volume, block, backward, accumulate=backward)
        released[number % 2] = mark()
        if not backward:
            waiting.append((block, pixels.add, released[number % 2]))
        if len(waiting) == 2:
            download(*waiting.pop(0))
    if backward:
        waiting.append((volume, cells.__setitem__, mark()))
    if waiting:
        download(*waiting.pop())


def _narrowed(block: Block) -> tuple[Plan, slice, ViewBlock]:
    """To the rows that meet the volume, if that saves enough to pay for a new plan."""
    if length(block.rows) >= 0.9 * block.plan.proj_shape[0]:
        return block.plan, slice(None), block.views
    return block.plan.band(block.rows), block.rows, block.views


def _divide(
    plan: Plan, items: int, dtype: np.dtype[Any], budget: int, devices: int, backward: bool
) -> _Division:
    shape, (rows, views, columns) = plan.vol_shape, plan.proj_shape
    # A slab has a staged copy, a block has that and a second buffer, and both may be widened.
    widened = 12 if dtype == np.float32 and plan.needs_double("gpu") else 0
    staged = pitch_of(shape[0], plan.model.dimensions) * shape[1] * shape[2]
    volume_bytes = (dtype.itemsize + widened) * math.prod(shape) + dtype.itemsize * staged
    view_bytes = (3 * dtype.itemsize + widened) * rows * columns + 2 * plan.table[0].nbytes
    items = min(items, max(budget // (volume_bytes + views * view_bytes), 1))
    for_views = min(views * view_bytes, max(budget // 3, budget - volume_bytes, view_bytes))
    overlapped = min(
        _OVERLAPPED_BLOCKS,
        views // VIEWS_PER_BLOCK,
        items * views * rows * columns * dtype.itemsize // BYTES_PER_BLOCK,
    )
    for axis, layers in enumerate(shape):
        thickness = (budget - for_views) // (volume_bytes // layers)
        if thickness >= 1 and layers >= min(devices, max(shape)):
            slabs = cut_evenly(layers, thickness, devices if backward else 1)
            blocks = len(cut_evenly(views, for_views // view_bytes, overlapped))
            if not backward:
                blocks = math.ceil(blocks / devices) * devices
            return _Division(items, axis, slabs, cut_views(plan, blocks, dtype))
    raise MemoryError(
        f"the GPU has {budget / 1e6:,.1f} MB to spare, too little for one view and one layer of "
        "the volume: free some of its memory, or use device='cpu'"
    )
