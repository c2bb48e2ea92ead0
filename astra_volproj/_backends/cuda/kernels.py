"""Launches one pass's kernels on staged arrays."""

import math
from functools import cache
from typing import Any

import numpy as np

from ..._geometry.records import MEMBER, VIEW
from . import pacing
from .layout import (
    BAND,
    FULL_GRID,
    LAYOUT,
    LEAD,
    NEAR_MEMBERS,
    SQUARE,
    STRETCH,
    THREADS,
    WARP,
    WARPS,
    parts_of,
    pitch_of,
    quadrant_tiles,
    round_up,
    stretch_for,
    strip_tile,
    width_for,
)
from .passes import Pass
from .runtime import load_cupy
from .source import OPTIONS, kernel_name, kernel_source

# Keeps the tasks of a launch within 32-bit numbers, and its grid within CUDA's limits.
MOST_BLOCKS, MOST_CHUNKS = 1 << 24, 1 << 15

_MEMBERS_BYTES = 8 * MEMBER.itemsize  # the most of one family; it keeps what follows aligned


@cache
def load_kernel(device: int, name: str) -> Any:
    # One module per kernel, so that a first call compiles only what it uses.
    module = load_cupy().RawModule(code=kernel_source(), options=OPTIONS, name_expressions=[name])
    return module.get_function(name)


def staged_sizes(one: Pass, items: int) -> tuple[int, int]:
    """The numbers of staged cells, and of staged pixels for each family."""
    problem, members = one.group.problem, items * len(one.turns)
    (width, length, height), dimensions = map(int, problem["cells"]), int(problem["dimensions"])
    pixels = int(problem["columns"]) * pitch_of(int(problem["rows"]), dimensions)
    members = round_up(members, width_for(one.kernel.gpu, members))
    copies = members if dimensions == 2 else items
    return copies * width * length * pitch_of(height, dimensions), members * pixels


def _prepared_bytes(one: Pass, itemsize: int) -> int:
    """For each flat view."""
    return one.kernel.gpu.prepared_bytes.get(itemsize, 0)


def record_bytes(one: Pass, itemsize: int) -> int:
    """Of what kernels prepare for each family: a cylinder's facets, and their own records."""
    size = _prepared_bytes(one, itemsize)
    size += (VIEW.itemsize + _MEMBERS_BYTES) * bool(one.group.problem["bent"])
    return size * one.flat_views


class Kernels:
    """For 4D arrays of a few items. Staged arrays start after LEAD zeros."""

    def __init__(self, one: Pass, volume: Any, projections: Any, backward: bool) -> None:
        self._pass, self._volume, self._projections = one, volume, projections
        self._backward, self._kernel = backward, one.kernel
        self._whole = problem = one.family_set.problem(volume, projections).copy()
        self._problem = problem
        self._flat, self._items = problem["dimensions"] == 2, len(volume)
        self._members = self._items * len(one.turns)
        self._width = width_for(one.kernel.gpu, self._members)
        self.chunks = parts_of(self._members, self._width)

        self._layout = layout = np.zeros((), LAYOUT)
        self._side_by_side = min(self._width, 4) if self._flat else 1
        layout["pattern"] = one.family_set.pattern(volume, projections, self._side_by_side)
        layout["cell_pitch"] = pitch_of(problem["cells"][2], problem["dimensions"])
        layout["pixel_pitch"] = pitch_of(problem["rows"], problem["dimensions"])
        layout["tile"] = one.tile
        if "pillars" in one.kernel.gpu.tasks:
            layout["tile"] = strip_tile(int(problem["rows"]), int(problem["cells"][2]), self._width)
        layout["orbits"] = backward and not self._flat and len(one.turns) > 1

    def select(self, first: int, count: int, records: Any) -> None:
        """Makes the next kernels work on these families. `records` has `record_bytes` for each."""
        self._problem = self._whole.copy()
        self._problem["views"], self._prepared = count, records
        self._leaders, self._member_records = self._pass.records_from(first)
        if self._whole["bent"]:
            views = count * self._pass.flat_views
            # In falling order of their alignment.
            prepared = _prepared_bytes(self._pass, self._volume.itemsize)
            first, second = views * prepared, views * (prepared + VIEW.itemsize)
            made = records[first:second], records[second:]
            arguments = self._leaders, self._member_records, *made
            self._launch("make_facets", [], parts_of(views, THREADS), 1, arguments)
            self._leaders, self._member_records = made
            self._problem["views"], self._problem["columns"], self._problem["bent"] = views, 1, 0

    def exchange_cells(self, cells: Any, negative: Any, add: bool) -> None:
        """Stages the volume going forward, and writes it going back."""
        layout, (width, length, height) = self._layout, self._problem["cells"]
        stage, arrays = not self._backward, (self._volume, cells[LEAD:])
        if self._flat:
            warps = parts_of(width, 8) * parts_of(length, 4)
            chunks = parts_of(self._members, self._side_by_side) if stage else self._items
            function, arguments = "exchange_planes", [*arrays, np.int32(add)]
        else:
            positions = layout["cell_pitch"] if stage else height
            warps = parts_of(width * length, WARP) * parts_of(positions, STRETCH)
            chunks = self._items
            function, arguments = "exchange_cells", [*arrays, negative, np.int32(add)]
        self._launch(function, [stage], parts_of(warps, WARPS), chunks, arguments)

    def exchange_pixels(self, pixels: Any, negative: Any, add: bool) -> None:
        """Stages the selected projections going back, and writes them going forward."""
        problem, stage = self._problem, self._backward
        positions = self._layout["pixel_pitch"] if stage else problem["rows"]
        warps = parts_of(problem["views"] * problem["columns"], WARP)
        blocks = parts_of(warps * parts_of(positions, STRETCH), WARPS)
        # Members share a column's float64 set-up, as far as that leaves enough blocks.
        share = max(self._members * blocks // FULL_GRID, self._side_by_side)
        arrays = self._leaders, self._member_records, self._projections, pixels[LEAD:], negative
        self._launch(
            "exchange_pixels",
            [stage, int(problem["dimensions"])],
            blocks,
            parts_of(self._members, share),
            (*arrays, np.int32(add), np.int32(share)),
        )

    def project(self, cells: Any, pixels: Any, seconds: float) -> None:
        """From one staged array to the other; `seconds` is the estimate for one chunk."""
        arguments = [self._leaders, cells[LEAD:], pixels[LEAD:]]
        problem, kernel = self._problem, self._kernel
        if kernel.gpu.prepared_bytes:
            blocks = parts_of(problem["views"], THREADS)
            self._launch(f"prepare_{kernel.name}", [], blocks, 1, (self._leaders, self._prepared))
            arguments.append(self._prepared)
        elif kernel.has_rays:
            pitch, problem = int(self._layout["cell_pitch"]), problem.copy()
            problem["cell_stride"] = pitch, pitch * problem["cells"][0], 1
        # Chunks that split an item's turns would add to the same cells at once.
        apart = bool(self._layout["orbits"]) and self._width % len(self._pass.turns) != 0
        self._launch(
            f"{'backward' if self._backward else 'forward'}_{kernel.name}",
            [] if kernel.has_rays else [self._width],
            self._blocks(),
            self.chunks,
            arguments,
            seconds=seconds,
            most_chunks=1 if apart else MOST_CHUNKS,
            problem=problem,
        )

    def project_near(self, cells: Any, pixels: Any, seconds: float) -> None:
        problem, most = self._problem, self._pass.near_cells
        self._launch(
            "project_near",
            [self._backward],
            int(problem["views"]) * parts_of(problem["columns"], THREADS) * most,
            parts_of(self._members, NEAR_MEMBERS),
            (self._leaders, cells[LEAD:], pixels[LEAD:], np.int32(most)),
            seconds=seconds,
        )

    def _blocks(self) -> int:
        """As the projecting kernels number their tasks."""
        problem, cells = self._problem, self._problem["cells"]
        views, rows, columns = (int(problem[name]) for name in ("views", "rows", "columns"))
        images, stretch = 1 if self._layout["orbits"] else 4, stretch_for(self._width)
        sites = quadrant_tiles(cells, SQUARE, SQUARE) * SQUARE**2 * images
        tile = self._layout["tile"].tolist()
        match self._kernel.gpu.tasks[self._backward]:
            case "cells":
                return parts_of(int(cells.prod()), THREADS)
            case "cell stretches":
                return sites * parts_of(cells[2], stretch) // WARPS
            case "pillars":
                return sites * parts_of(cells[2], tile[2]) // WARPS
            case "pixel patches":
                patches = parts_of(columns, tile[0]) * parts_of(rows, tile[1] - 1)
                return parts_of(views * patches, WARPS)
            case "tiles":
                width, length, height = tile
                return quadrant_tiles(cells, width, length) * images * parts_of(cells[2], height)
            case "pixel stretches":
                lines = views * round_up(columns, min(BAND, columns))
                return parts_of(lines * parts_of(rows, stretch), WARPS)
            case "wedges":
                return views * parts_of(columns, WARP)
            case "pixels":
                return parts_of(views * rows * columns, THREADS)

    def _launch(
        self,
        function: str,
        options: list[int],
        blocks: int,
        chunks: int,
        arguments: Any,
        *,
        seconds: float = 0.0,
        most_chunks: int = MOST_CHUNKS,
        problem: Any = None,
    ) -> None:
        """Launches a grid of blocks by chunks, in parts that are short enough."""
        name = kernel_name(function, self._volume.itemsize == 8, *options)
        kernel, layout = load_kernel(self._volume.device.id, name), self._layout.copy()
        share = pacing.LAUNCH_SECONDS / max(seconds, 1e-9)
        block_step = min(parts_of(blocks, math.ceil(1 / share)), MOST_BLOCKS)
        chunk_step = min(max(int(share), 1), most_chunks)
        for first_chunk in range(0, chunks, chunk_step):
            for first_block in range(0, blocks, block_step):
                layout["first_block"], layout["first_chunk"] = first_block, first_chunk
                grid = min(block_step, blocks - first_block), min(chunk_step, chunks - first_chunk)
                records = self._problem if problem is None else problem, layout
                kernel(grid, (THREADS,), (*records, *arguments))
