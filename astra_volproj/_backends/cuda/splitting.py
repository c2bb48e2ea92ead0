"""Projects host arrays in pieces that fit, on one GPU or several."""

import math
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Event
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..._geometry.partition import cut_evenly, cut_views, length, runs
from ..._geometry.plan import Plan, ViewBlock
from .launch import project_on_device
from .layout import pitch_of
from .memory import usable_memory
from .runtime import load_cupy
from .transfer import Index, download, mark, to_device, upload

# Copies overlap with kernels from block to block. But each block costs a pass over the volume,
# which takes as long as about six views.
_OVERLAPPED_BLOCKS, VIEWS_PER_BLOCK, BYTES_PER_BLOCK = 8, 128, 1 << 24
_MOST_KEPT = 16  # lists of parts, for one plan: one for each way and each GPU


class _Division(NamedTuple):
    items: int  # of a batch, at once
    axis: int  # to cut the volume along
    slabs: int
    blocks: int  # of views


class _Part(NamedTuple):
    """A block of views, and the rows of it that may meet a slab."""

    plan: Plan | None  # None for the whole, which a cache of its own parts must not keep alive
    rows: slice
    views: ViewBlock


@dataclass(frozen=True)
class _Pixels:
    """A block of views of a 4D host array. Each value is copied once, run by run."""

    array: NDArray[Any]
    views: ViewBlock

    def read(self, index: Index, buffer: NDArray[Any]) -> None:
        for own, theirs in self._runs(index, buffer):
            theirs[...] = own

    def write(self, index: Index, values: NDArray[Any]) -> None:
        for own, theirs in self._runs(index, values):
            own[...] = theirs

    def add(self, index: Index, values: NDArray[Any]) -> None:
        for own, theirs in self._runs(index, values):
            own += theirs

    def _runs(self, index: Index, buffer: NDArray[Any]) -> Iterator[tuple[Any, Any]]:
        items, rows, views, columns = index
        if isinstance(self.views, slice):
            yield self.array[index], buffer
            return
        for place, run in runs(self.views[views]):
            yield self.array[items, rows, run, columns], buffer[:, :, place]


# Their families, their records on the device and their launches are then worked out only once.
_kept_parts: WeakKeyDictionary[Plan, dict[Hashable, list[_Part]]] = WeakKeyDictionary()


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
    slabs = cut_evenly(plan.vol_shape[division.axis], least_parts=division.slabs)
    is_summed = not backward and len(slabs) > 1
    if is_summed:
        projections[...] = 0
    abandoned = Event()

    def work(number: int) -> None:
        own = slice(number, None, len(devices))
        with load_cupy().cuda.Device(devices[number]):
            for slab in slabs[own] if backward else slabs:
                # So many slabs are long work, and their records would take the room that it needs.
                find = _parts_of if len(slabs) > len(devices) else _kept_parts_of
                parts = find(plan, division, slab, volume.dtype)[slice(None) if backward else own]
                if not (backward or is_summed):
                    _blank_other_rows(projections, parts)
                for first in range(0, len(volume), division.items):
                    items = slice(first, first + division.items)
                    cells = volume[(items, *[slice(None)] * division.axis, slab)]
                    arrays = cells, projections[items]
                    _project_slab(plan, parts, *arrays, backward, is_summed, abandoned)

    if len(devices) == 1:
        return work(0)
    with ThreadPoolExecutor(len(devices)) as pool:
        try:
            list(pool.map(work, range(len(devices))))
        finally:
            abandoned.set()


def _parts_of(plan: Plan, division: _Division, slab: slice, dtype: np.dtype[Any]) -> list[_Part]:
    """One for each block. Rows that miss the slab are left out, if that pays for a new plan."""
    on_slab, parts = plan if division.slabs == 1 else plan.slab(division.axis, slab), []
    for views in cut_views(plan, division.blocks, dtype):
        part = on_slab if isinstance(views, slice) else on_slab.views(views)
        rows, every_row = part.rows_reached(), slice(0, plan.proj_shape[0])
        if length(rows) >= 0.9 * length(every_row):
            parts.append(_Part(None if part is plan else part, every_row, views))
        else:
            parts.append(_Part(part.band(rows) if length(rows) > 0 else None, rows, views))
    return parts


def _kept_parts_of(
    plan: Plan, division: _Division, slab: slice, dtype: np.dtype[Any]
) -> list[_Part]:
    kept, key = _kept_parts.setdefault(plan, {}), (division[1:], slab.start, dtype)
    if (parts := kept.get(key)) is None:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        # Another GPU's thread may have been quicker.
        parts = kept.setdefault(key, _parts_of(plan, division, slab, dtype))
    return parts


def _blank_other_rows(projections: NDArray[Any], parts: list[_Part]) -> None:
    for _, rows, views in parts:
        projections[:, : rows.start, views] = 0
        projections[:, max(rows.start, rows.stop) :, views] = 0


def _project_slab(
    plan: Plan,
    parts: list[_Part],
    cells: NDArray[Any],
    projections: NDArray[Any],
    backward: bool,
    is_summed: bool,
    abandoned: Event,
) -> None:
    """Blocks take turns in two buffers, so that one is copied while the other is projected."""
    cupy = load_cupy()
    blocks = [(own or plan, rows, views) for own, rows, views in parts if length(rows) > 0]
    volume = cupy.zeros(cells.shape, cells.dtype) if backward else to_device(cells)
    size = len(cells) * max((math.prod(part.proj_shape) for part, _, _ in blocks), default=0)
    buffers = [cupy.empty(size, cells.dtype) for _ in blocks[:2]]
    released = [mark()] * 2
    waiting: list[Any] = []
    for number, (part, rows, views) in enumerate(blocks):
        if abandoned.is_set():
            return
        shape, pixels = (len(cells), *part.proj_shape), _Pixels(projections[:, rows], views)
        block = buffers[number % 2][: math.prod(shape)].reshape(shape)
        if backward:
            upload(pixels.read, block, released[number % 2])
        project_on_device(part, volume, block, backward, accumulate=backward)
        released[number % 2] = mark()
        if not backward:
            waiting.append((block, pixels.add if is_summed else pixels.write, released[number % 2]))
        if len(waiting) == 2:
            download(*waiting.pop(0))
    if backward:
        waiting.append((volume, cells.__setitem__, mark()))
    if waiting:
        download(*waiting.pop())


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
            return _Division(items, axis, len(slabs), blocks)
    raise MemoryError(
        f"the GPU has {budget / 1e6:,.1f} MB to spare, too little for one view and one layer of "
        "the volume: free some of its memory, or use device='cpu'"
    )
