"""Writes the launches of one pass's kernels into a program."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._geometry.records import VIEW
from . import pacing
from .layout import (
    BAND,
    FULL_GRID,
    LAYOUT,
    NEAR_MEMBERS,
    SQUARE,
    STRETCH,
    THREADS,
    WARP,
    WARPS,
    count_legs,
    parts_of,
    pitch_of,
    quadrant_tiles,
    round_up,
    stretch_for,
    strip_tile,
    width_for,
)
from .passes import Pass
from .program import Address, Clearing, Launch, Operand, Program, plain
from .scratch import Scratch, staged_sizes
from .source import kernel_name

# Keeps the tasks of a launch within 32-bit numbers, and its grid within CUDA's limits.
MOST_BLOCKS, MOST_CHUNKS = 1 << 24, 1 << 15


class Job(NamedTuple):
    scratch: Scratch
    card: pacing.Card
    backward: bool
    accumulate: bool

    @property
    def is_wide(self) -> bool:
        return self.scratch.itemsize == 8


class Kernels:
    """For a few items of 4D arrays."""

    def __init__(
        self, program: Program, one: Pass, job: Job, volume: Any, projections: Any, items: slice
    ) -> None:
        self._program, self._pass, self._job = program, one, job
        self._backward, self._kernel = job.backward, one.kernel
        self._volume = Address(Operand.VOLUME, items.start * volume.strides[0])
        self._projections = Address(Operand.PROJECTIONS, items.start * projections.strides[0])
        self._cells = Address(Operand.STAGED_CELLS, job.scratch.header_bytes)
        self._pixels = Address(Operand.STAGED_PIXELS, job.scratch.header_bytes)
        # For each item, whether its input has a value below zero.
        self._negative = Address(Operand.STAGED_PIXELS if job.backward else Operand.STAGED_CELLS)

        volume, projections = volume[items], projections[items]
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
        layout["tile"], layout["facets"] = one.tile, one.facets
        if "pillars" in one.kernel.gpu.tasks:
            layout["tile"] = strip_tile(int(problem["rows"]), int(problem["cells"][2]), self._width)
        layout["orbits"] = job.backward and not self._flat and len(one.turns) > 1

    def select(self, first: int, count: int) -> None:
        """Makes the next kernels work on these families."""
        self._problem = self._whole.copy()
        self._problem["views"] = count
        self._leaders, self._member_records, self._prepared = self._pass.records_from(first)
        if self._whole["bent"]:
            self._make_facets(count * self._pass.flat_views)

    def _make_facets(self, count: int) -> None:
        # In falling order of their alignment.
        self._prepared = Address(Operand.RECORDS)
        size = self._kernel.gpu.prepared_bytes.get(self._job.scratch.itemsize, 0)
        facets = self._prepared + count * size
        members = facets + count * VIEW.itemsize
        blocks = parts_of(count, THREADS)
        arguments = self._leaders, self._member_records, facets, members
        self._launch("make_facets", [], blocks, 1, arguments)
        self._leaders, self._member_records = facets, members
        self._problem["views"], self._problem["columns"], self._problem["bent"] = count, 1, 0
        if size:
            self._launch(f"prepare_{self._kernel.name}", [], blocks, 1, (facets, self._prepared))

    def clear_header(self) -> None:
        """Of the staged array that is read."""
        self._program.append(Clearing(self._negative, self._job.scratch.header_bytes))

    def clear_cells(self) -> None:
        scratch = self._job.scratch
        self._program.append(Clearing(Address(Operand.STAGED_CELLS), scratch.sizes[0]))

    def clear_pixels(self, families: int) -> None:
        scratch = self._job.scratch
        size = families * staged_sizes(self._pass, scratch.items)[1] * scratch.itemsize
        self._program.append(Clearing(self._pixels, size))

    def exchange_cells(self, add: bool) -> None:
        """Stages the volume going forward, and writes it going back."""
        layout, (width, length, height) = self._layout, self._problem["cells"]
        stage, arrays = not self._backward, (self._volume, self._cells)
        if self._flat:
            warps = parts_of(width, 8) * parts_of(length, 4)
            chunks = parts_of(self._members, self._side_by_side) if stage else self._items
            function, arguments = "exchange_planes", [*arrays, np.int32(add)]
        else:
            positions = layout["cell_pitch"] if stage else height
            warps = parts_of(width * length, WARP) * parts_of(positions, STRETCH)
            chunks = self._items
            function, arguments = "exchange_cells", [*arrays, self._negative, np.int32(add)]
        self._launch(function, [stage], parts_of(warps, WARPS), chunks, arguments)

    def exchange_pixels(self, add: bool) -> None:
        """Stages the selected projections going back, and writes them going forward."""
        problem, stage = self._problem, self._backward
        positions = self._layout["pixel_pitch"] if stage else problem["rows"]
        warps = parts_of(problem["views"] * problem["columns"], WARP)
        blocks = parts_of(warps * parts_of(positions, STRETCH), WARPS)
        # Members share a column's float64 set-up, as far as that leaves enough blocks. For short
        # columns it is all the work, and few blocks keep the float64 units busy.
        enough = FULL_GRID // 8 if positions <= WARP else FULL_GRID
        share = max(self._members * blocks // enough, self._side_by_side)
        arrays = self._leaders, self._member_records, self._projections, self._pixels
        self._launch(
            "exchange_pixels",
            [stage, int(problem["dimensions"])],
            blocks,
            parts_of(self._members, share),
            (*arrays, self._negative, np.int32(add), np.int32(share)),
        )

    def project(self, seconds: float) -> None:
        """From one staged array to the other; `seconds` is the estimate for one chunk."""
        arguments = [self._leaders, self._cells, self._pixels]
        problem, kernel = self._problem, self._kernel
        if kernel.gpu.prepared_bytes:
            arguments.append(self._prepared)
        elif kernel.has_rays:
            pitch, problem = int(self._layout["cell_pitch"]), problem.copy()
            problem["cell_stride"] = pitch, pitch * problem["cells"][0], 1
        # Chunks that split an item's turns would add to the same cells at once.
        apart = bool(self._layout["orbits"]) and self._width % len(self._pass.turns) != 0
        self._layout["legs"] = legs = self._legs()
        for leg in range(legs):
            self._layout["leg"] = leg
            self._launch(
                f"{'backward' if self._backward else 'forward'}_{kernel.name}",
                [] if kernel.has_rays else [self._width],
                self._blocks(),
                self.chunks,
                arguments,
                seconds=seconds / legs,
                most_chunks=1 if apart else MOST_CHUNKS,
                problem=problem,
            )

    def project_near(self, seconds: float) -> None:
        problem, most = self._problem, self._pass.near_cells
        self._launch(
            "project_near",
            [self._backward],
            int(problem["views"]) * parts_of(problem["columns"], THREADS) * most,
            parts_of(self._members, NEAR_MEMBERS),
            (self._leaders, self._cells, self._pixels, np.int32(most)),
            seconds=seconds,
        )

    def _legs(self) -> int:
        cells, rows = self._problem["cells"], int(self._problem["rows"])
        match self._kernel.gpu.tasks[self._backward]:
            case "pixel stretches":
                columns, rows = 1, min(rows, stretch_for(self._width))
            case "pixel patches":
                columns, rows, _ = self._layout["tile"].tolist()
            case _:
                return 1
        # Pixels are taken to be as large as cells.
        size = columns * min(rows, int(cells[2])) * self._width * self._job.scratch.itemsize
        return count_legs(cells, size, self._job.card.cache_bytes)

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
                return views * parts_of(columns, WARPS * tile[0]) * parts_of(rows, tile[1] - 1)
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
        name = kernel_name(function, self._job.is_wide, *options)
        problem = plain(self._problem if problem is None else problem)
        layout = self._layout.copy()
        share = pacing.LAUNCH_SECONDS / max(seconds, 1e-9)
        block_step = min(parts_of(blocks, math.ceil(1 / share)), MOST_BLOCKS)
        chunk_step = min(max(int(share), 1), most_chunks)
        for first_chunk in range(0, chunks, chunk_step):
            for first_block in range(0, blocks, block_step):
                layout["first_block"], layout["first_chunk"] = first_block, first_chunk
                grid = min(block_step, blocks - first_block), min(chunk_step, chunks - first_chunk)
                self._program.append(Launch(name, grid, (problem, plain(layout), *arguments)))
