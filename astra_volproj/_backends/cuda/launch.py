"""Projects arrays of the current device, on the current stream, through staged copies."""

from typing import Any

import numpy as np

from ..._geometry.partition import cut_evenly, length
from ..._geometry.plan import Plan
from . import pacing
from .kernels import Job, Kernels
from .memory import allocate_or_none
from .passes import Pass, Rounds, prepare
from .program import Program, run
from .scratch import scratch_choices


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
    device, itemsize = volume.device.id, volume.itemsize
    prepared = prepare(plan, dtype, itemsize, backward)
    choices = prepared.kept(
        len(volume), lambda: list(scratch_choices(prepared.rounds, len(volume), itemsize))
    )
    for scratch in choices:
        if staged := allocate_or_none(scratch.sizes):
            break
    else:
        return _project_halves(plan, dtype, volume, projections, backward, accumulate)
    job = Job(scratch, pacing.card_of(device), backward, accumulate)
    program, seconds = prepared.kept(
        (job, len(volume), volume.strides, projections.strides),
        lambda: _write_program(plan, prepared.rounds, job, volume, projections),
    )
    if itemsize == 8:
        pacing.warn_of_float64(seconds, job.card, widened=dtype != volume.dtype)
    run(program, device, (volume, projections, *staged))


def _write_program(
    plan: Plan, rounds: Rounds, job: Job, volume: Any, projections: Any
) -> tuple[Program, float]:
    """Also returns how long it should take."""
    program: Program = []
    scratch, seconds = job.scratch, 0.0
    for first in range(0, len(volume), scratch.items):
        items = slice(first, first + scratch.items)
        for number, passes in enumerate(rounds):
            kernels = [Kernels(program, one, job, volume, projections, items) for one in passes]
            per_view = pacing.seconds_per_view(plan, passes[0].group, job.card, job.is_wide)
            kernels[0].clear_header()
            if job.backward:
                kernels[0].clear_cells()
            else:
                kernels[0].exchange_cells(add=False)
            for one, writer in zip(passes, kernels, strict=True):
                _write_pass(one, writer, job, per_view)
                seconds += per_view * len(one) * writer.chunks
            if job.backward:
                kernels[0].exchange_cells(job.accumulate or number > 0)
    return program, seconds


def _write_pass(one: Pass, kernels: Kernels, job: Job, seconds_per_view: float) -> None:
    for families in cut_evenly(len(one), job.scratch.families_of(one)):
        count = length(families)
        kernels.select(families.start, count)
        if job.backward:
            kernels.exchange_pixels(add=False)
        elif one.kernel.gpu.adds:
            kernels.clear_pixels(count)
        kernels.project(count * seconds_per_view)
        if one.near_cells and not one.kernel.has_rays:
            kernels.project_near(count * pacing.near_seconds_per_view(one.group, job.card))
        if not job.backward:
            kernels.exchange_pixels(job.accumulate)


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
