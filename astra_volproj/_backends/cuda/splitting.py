"""Projects host arrays in pieces that fit, on one GPU or several."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

from numpy.typing import NDArray

from ..._geometry.plan import Plan, even_slices
from .launch import project_on_device
from .runtime import load_cupy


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
    axis, slabs, blocks = _divide(plan, volume.itemsize, budget, len(devices), backward)
    (volume if backward else projections)[...] = 0
    abandoned = Event()

    def work(number: int) -> None:
        own = slice(number, None, len(devices))
        with load_cupy().cuda.Device(devices[number]):
            for slab in slabs[own] if backward else slabs:
                cells = volume[(slice(None),) * axis + (slab,)]
                part = plan if len(slabs) == 1 else plan.slab(axis, slab)
                _project_slab(
                    part,
                    cells,
                    projections,
                    blocks if backward else blocks[own],
                    backward,
                    abandoned,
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
    blocks: list[slice],
    backward: bool,
    abandoned: Event,
) -> None:
    cupy = load_cupy()
    volume = cupy.zeros(cells.shape, cells.dtype) if backward else cupy.asarray(cells, order="C")
    for views in blocks:
        part = plan.views(views) if views != slice(0, plan.proj_shape[1]) else plan
        rows = part.rows_reached()
        if rows.start == rows.stop or abandoned.is_set():
            continue
        if rows.stop - rows.start < 0.9 * plan.proj_shape[0]:
            part = part.band(rows)
        else:
            rows = slice(None)
        pixels = projections[rows, views]
        block = (
            cupy.asarray(pixels, order="C") if backward else cupy.empty(pixels.shape, pixels.dtype)
        )
        project_on_device(part, volume, block, backward, accumulate=True)
        if not backward:
            pixels += block.get()
        del block
    if backward:
        cells[...] = volume.get()


def _divide(
    plan: Plan, itemsize: int, budget: int, devices: int, backward: bool
) -> tuple[int, list[slice], list[slice]]:
    """The axis to cut the volume along, its slabs, and the blocks of views."""
    shape, (rows, views, columns) = plan.vol_shape, plan.proj_shape
    # A slab may have a transposed copy, a block has a staged one, and both may be widened.
    cost = 2 * itemsize + (16 if plan.needs_double and itemsize == 4 else 0)
    volume_bytes, view_bytes = (
        cost * math.prod(shape),
        cost * rows * columns + 2 * plan.table[0].nbytes,
    )
    for_views = min(views * view_bytes, max(budget // 3, budget - volume_bytes, view_bytes))
    for axis, layers in enumerate(shape):
        thickness = (budget - for_views) // (volume_bytes // layers)
        if thickness >= 1 and layers >= min(devices, max(shape)):
            slabs = max(math.ceil(layers / thickness), devices if backward else 1)
            blocks = max(math.ceil(views / (for_views // view_bytes)), 1 if backward else devices)
            return axis, even_slices(layers, slabs), even_slices(views, blocks)
    raise MemoryError(
        f"the GPU has {budget / 1e6:,.1f} MB to spare, too little for one view and one layer of "
        "the volume: free some of its memory, or use device='cpu'"
    )
