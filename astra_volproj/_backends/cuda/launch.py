"""Projects arrays of the current device, on the current stream, through staged copies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._geometry.partition import cut_evenly
from ..._geometry.plan import Plan
from . import pacing
from .kernels import Kernels, record_bytes, staged_sizes
from .layout import LEAD, parts_of
from .passes import Pass, Rounds, prepare
from .runtime import allocate_or_none

# What a staged array may take, unless one chunk of members needs more. A batch of this many pixels
# is long enough for the passes over the volume not to count.
STAGED_VALUES = 1 << 26

# The families of one launch, which bounds the length of a float32 sum, and the facets of their
# cylinders, whose records then take 20 MB.
_MOST_FAMILIES, _MOST_FACETS = 256, 1 << 15


@dataclass(frozen=True)
class _Scratch:
    items: int  # that it holds at once
    cells: Any
    pixels: Any
    records: Any  # bytes
    negative: Any  # for each item, whether its input has a value below zero


def project_on_device(
    plan: Plan, volume: Any, projections: Any, backward: bool, accumulate: bool = False
) -> None:
    """Overwrite one 4D array from the other, or with `accumulate` add to it."""
    dtype = volume.dtype
    if dtype == np.float64 or not plan.needs_double("gpu"):
        return _project(plan, dtype, volume, projections, backward, accumulate)
    wide = volume.astype(np.float64), projections.astype(np.float64)
    _project(plan, dtype, *wide, backward, accumulate)
    (volume if backward else projections)[...] = wide[0 if backward else 1]


def _project(
    plan: Plan, dtype: Any, volume: Any, projections: Any, backward: bool, accumulate: bool
) -> None:
    """`dtype` is that of the caller's data, which the arrays may have been widened from."""
    rounds = prepare(plan, dtype, backward)
    if (scratch := _allocate(rounds, len(volume), volume.dtype)) is None:
        return _project_halves(plan, dtype, volume, projections, backward, accumulate)
    card, wide = pacing.card_of(volume.device.id), volume.itemsize == 8
    seconds = 0.0
    for first in range(0, len(volume), scratch.items):
        arrays = volume[first : first + scratch.items], projections[first : first + scratch.items]
        for number, passes in enumerate(rounds):
            kernels = [Kernels(one, *arrays, backward) for one in passes]
            per_view = pacing.seconds_per_view(plan, passes[0].group, card, wide)
            seconds += per_view * sum(
                len(p) * k.chunks for p, k in zip(passes, kernels, strict=True)
            )
            if wide:
                pacing.warn_of_float64(seconds, card, widened=dtype != volume.dtype)
            scratch.negative.fill(0)
            if backward:
                scratch.cells.fill(0)
            else:
                kernels[0].exchange_cells(scratch.cells, scratch.negative, add=False)
            for one, launcher in zip(passes, kernels, strict=True):
                _run_pass(one, launcher, scratch, backward, accumulate, per_view, card)
            if backward:
                kernels[0].exchange_cells(scratch.cells, scratch.negative, accumulate or number > 0)


def _run_pass(
    one: Pass,
    kernels: Kernels,
    scratch: _Scratch,
    backward: bool,
    accumulate: bool,
    seconds_per_view: float,
    card: pacing.Card,
) -> None:
    per_family = staged_sizes(one, scratch.items)[1]
    most = min((len(scratch.pixels) - LEAD) // per_family, _most_families(one))
    if size := record_bytes(one, scratch.pixels.itemsize):
        most = min(most, len(scratch.records) // size)
    for families in cut_evenly(len(one), most):
        count = families.stop - families.start
        kernels.select(families.start, count, scratch.records)
        if backward:
            kernels.exchange_pixels(scratch.pixels, scratch.negative, add=False)
        elif one.kernel.gpu.adds:
            scratch.pixels[: LEAD + count * per_family].fill(0)
        kernels.project(scratch.cells, scratch.pixels, count * seconds_per_view)
        if one.near_cells and not one.kernel.has_rays:
            seconds = count * pacing.near_seconds_per_view(one.group, card)
            kernels.project_near(scratch.cells, scratch.pixels, seconds)
        if not backward:
            kernels.exchange_pixels(scratch.pixels, scratch.negative, accumulate)


def _most_families(one: Pass) -> int:
    return min(max(_MOST_FACETS // one.flat_views, 1), _MOST_FAMILIES)


def _allocate(rounds: Rounds, items: int, dtype: np.dtype[Any]) -> _Scratch | None:
    """Room for as many items and families as is useful and fits; None if not even one does."""
    passes = [one for passes in rounds for one in passes]
    widest = max(parts_of(one.kernel.gpu.widths[-1], len(one.turns)) for one in passes)
    chunk = max(max(staged_sizes(one, widest)) for one in passes)
    items, limit = min(items, widest * max(STAGED_VALUES // chunk, 1)), STAGED_VALUES
    while True:
        cells, sizes = zip(*(staged_sizes(one, items) for one in passes), strict=True)
        pixels = records = 0
        for one, size in zip(passes, sizes, strict=True):
            families = min(max(limit // size, 1), len(one), _most_families(one))
            pixels = max(pixels, families * size)
            records = max(records, families * record_bytes(one, dtype.itemsize) // dtype.itemsize)
        if arrays := allocate_or_none(
            [LEAD + max(cells), LEAD + pixels, records + 1, items], dtype
        ):
            staged_cells, staged_pixels, room, flags = arrays
            staged_cells[:LEAD].fill(0)
            staged_pixels[:LEAD].fill(0)
            return _Scratch(
                items, staged_cells, staged_pixels, room.view(np.uint8), flags.view(np.int32)
            )
        if items > 1:
            items //= 2
        elif pixels > max(sizes) and pixels + records > max(cells) // 8:
            limit = pixels // 2
        else:
            return None


def _project_halves(
    plan: Plan, dtype: Any, volume: Any, projections: Any, backward: bool, accumulate: bool
) -> None:
    """For a card with no room for a staged volume. Cuts along z keep the families."""
    shape = plan.vol_shape
    axis = 0 if shape[0] >= 16 else int(np.argmax(shape))
    if np.prod(shape) < max(plan.proj_shape[0] * plan.proj_shape[2] // 8, 64):
        raise MemoryError(
            "the GPU has no room left for a working copy of one view: "
            "free some of its memory, or pass NumPy arrays"
        )
    for half in cut_evenly(shape[axis], least_parts=2):
        cells = volume[(slice(None),) * (axis + 1) + (half,)]
        _project(plan.slab(axis, half), dtype, cells, projections, backward, accumulate)
        accumulate = accumulate or not backward
