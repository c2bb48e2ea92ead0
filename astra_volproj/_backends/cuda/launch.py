"""Launches the kernels on arrays of the current device, on the current stream."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..._geometry.plan import Group, Plan
from ..._geometry.records import Kind
from ..._geometry.routes import ROUTES
from ..cpu import element_strides
from .runtime import load_cupy
from .source import OPTIONS, kernel_name, kernel_source

THREADS = 128  # kThreads in kernels/cuda/launch.h
MOST_BLOCKS = 1 << 20
STAGED_PIXELS = 1 << 24

# A launch takes this many views at most, which keeps it short and bounds a float32 sum.
_MOST_VIEWS = 256
# Fewer views do not pay for a transposed copy of the volume.
_VIEWS_PER_COPY = 16

# Pixels or cells that a thread takes. Wrong values cost time but change no result.
_ROWS_PER_THREAD = {Kind.FLAT: 1, Kind.UPRIGHT: 32, Kind.LINES: 1}
_CELLS_PER_THREAD = {
    Kind.FLAT: (4, 1),
    Kind.UPRIGHT: (1, 32),
    Kind.TILTED: (1, 4),
    Kind.LINES: (2, 2),
}


@dataclass(frozen=True)
class _Batch:
    views: int
    records: Any  # on the device
    near_cells: int  # in the largest near box


_prepared: WeakKeyDictionary[Plan, dict[Any, list[tuple[Group, list[_Batch]]]]] = (
    WeakKeyDictionary()
)


def project_on_device(
    plan: Plan, volume: Any, projections: Any, backward: bool, accumulate: bool = False
) -> None:
    """Overwrite one array from the other; backward, `accumulate` adds instead."""
    cupy = load_cupy()
    if plan.needs_double and volume.dtype != np.float64:
        wide = volume.astype(np.float64), projections.astype(np.float64)
        project_on_device(plan, *wide, backward, accumulate)
        (volume if backward else projections)[...] = wide[0 if backward else 1]
        return
    for group, batches in _prepare(plan, backward):
        cells = (
            volume
            if backward or len(group.table) < _VIEWS_PER_COPY
            else _contiguous_along_x(volume, group)
        )
        problem = group.with_strides(element_strides(cells), element_strides(projections)).copy()
        staged = cupy.empty(
            batches[0].views * int(problem["rows"] * problem["columns"]), volume.dtype
        )
        for batch in batches:
            problem["views"] = batch.views
            _run_batch(problem, batch, cells, projections, staged, backward, accumulate)
            accumulate = True
        del cells, staged  # before the next group allocates its own


def _run_batch(
    problem: Any,
    batch: _Batch,
    volume: Any,
    projections: Any,
    staged: Any,
    backward: bool,
    accumulate: bool,
) -> None:
    kind = Kind(int(problem["kind"]))

    def launch(function: str, blocks: int, *arguments: Any) -> None:
        name = kernel_name(function, volume.dtype == np.float64, backward)
        kernel = _kernel(load_cupy(), volume.device.id, name)
        kernel((min(blocks, MOST_BLOCKS),), (THREADS,), (problem, batch.records, *arguments))

    def pixel_blocks(run: int) -> int:
        return math.ceil(
            batch.views * int(problem["columns"]) * math.ceil(problem["rows"] / run) / THREADS
        )

    if backward:
        launch("exchange_pixels", pixel_blocks(128), projections, staged)
    if backward or kind == Kind.TILTED:
        if not backward:
            staged.fill(0)
        length, depth = _CELLS_PER_THREAD[kind]
        tiles = math.prod(
            math.ceil(n / size)
            for n, size in zip(problem["cells"], (32, 4 * length, depth), strict=True)
        )
        function = "project_tilted" if kind == Kind.TILTED else f"backward_{kind.name.lower()}"
        launch(function, tiles, volume, staged, np.int32(accumulate))
    else:
        launch(f"forward_{kind.name.lower()}", pixel_blocks(_ROWS_PER_THREAD[kind]), volume, staged)
    if batch.near_cells and kind != Kind.LINES:
        launch(
            "project_near",
            batch.views * batch.near_cells,
            volume,
            staged,
            np.int64(batch.near_cells),
        )
    if not backward:
        launch("exchange_pixels", pixel_blocks(128), projections, staged)


@cache
def _kernel(cupy: Any, device: int, name: str) -> Any:
    # One module per kernel, so that a first call compiles only what it uses.
    module = cupy.RawModule(code=kernel_source(), options=OPTIONS, name_expressions=[name])
    return module.get_function(name)


def _prepare(plan: Plan, backward: bool) -> list[tuple[Group, list[_Batch]]]:
    cupy = load_cupy()
    # Each stream has its own records: CuPy orders both their upload and their reuse by stream.
    key = cupy, cupy.cuda.Device().id, cupy.cuda.get_current_stream().ptr, backward
    known = _prepared.setdefault(plan, {})
    if key not in known:
        known[key] = [
            (group, _batches(group))
            for group in (plan.groups if backward else _groups_along_y(plan))
        ]
    return known[key]


def _batches(group: Group) -> list[_Batch]:
    columns = int(group.problem["columns"])
    most = _MOST_VIEWS * (64 if columns == 1 else 1)
    size = min(max(STAGED_PIXELS // (int(group.problem["rows"]) * columns), 1), most)
    tables = [group.table[first : first + size] for first in range(0, len(group.table), size)]
    return [
        _Batch(
            len(table),
            load_cupy().asarray(table.view(np.uint8)),
            int(np.diff(table["near_box"]).prod(axis=1).max()),
        )
        for table in tables
    ]


def _groups_along_y(plan: Plan) -> list[Group]:
    """The plan's groups, with x and y swapped for those views whose beams run along x."""
    groups = []
    direction = plan.table["direction"]
    beams = abs(
        direction[..., 0, :]
        + plan.facet_columns / 2 * direction[..., 1, :]
        + plan.proj_shape[0] / 2 * direction[..., 2, :]
    )
    for index in np.unique(plan.routes):
        route, members = ROUTES[index], plan.routes == index
        x, y, z = route.axes
        swap = (beams[..., x] > beams[..., y]) & (route.kind != Kind.TILTED)
        for turned, chosen in (
            (route, members & ~swap),
            (route._replace(axes=(y, x, z)), members & swap),
        ):
            if chosen.any():
                groups.append(plan.group(turned, chosen))
    return groups


def _contiguous_along_x(volume: Any, group: Group) -> Any:
    """The same values, laid out so that neighbouring threads read neighbouring addresses."""
    order = [2 - axis for axis in group.route.axes[::-1]]
    if volume.strides[order[2]] == volume.itemsize:
        return volume
    try:
        return (
            load_cupy()
            .ascontiguousarray(volume.transpose(order))
            .transpose(np.argsort(order).tolist())
        )
    except MemoryError:
        return volume
