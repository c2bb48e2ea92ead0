"""The records and constants of kernels/cuda, and how a pass lays out its staged arrays."""

import math
from typing import SupportsInt

import numpy as np
from numpy.typing import NDArray

from ..._geometry.kernels import OnGpu
from ..._geometry.records import PATTERN

WARP = 32
WARPS = 4
THREADS = WARP * WARPS
STRETCH = 8 * WARP  # staging.h
PATCH_PIXELS = 992  # tilted.h
NEAR_MEMBERS = 8  # near_cells.h
BAND = 16  # upright.h
SQUARE = 8  # tiles.h
STRIP_SUMS = 24 * WARP  # strips.h

_GAP = 3
LEAD = 8  # the zeros before a 3D array's first line: at least the gap, and a whole sector

# Blocks that give each multiprocessor of the largest cards its four.
FULL_GRID = 512

# With legs twice as long, comparisons/benchmarks/cache.py reads about four times as much.
_LEG_PER_CACHE = 1.5
_LEAST_LEG = 32  # rows of the volume, which pay for a warp's set-up

LAYOUT = np.dtype(
    [
        ("pattern", PATTERN),
        ("cell_pitch", "i4"),
        ("pixel_pitch", "i4"),
        ("tile", "i4", 3),
        ("orbits", "i4"),
        ("facets", "i4"),
        ("leg", "i4"),
        ("legs", "i4"),
        ("first_block", "i4"),
        ("first_chunk", "i4"),
        ("padding", "i4"),  # to a multiple of eight bytes
    ]
)


def parts_of(count: SupportsInt, size: SupportsInt) -> int:
    return -(-int(count) // int(size))


def round_up(count: int, size: int) -> int:
    return parts_of(count, size) * size


def pitch_of(length: SupportsInt, dimensions: SupportsInt) -> int:
    """From one staged line to the next. Long lines start on a sector."""
    length = int(length)
    return 1 if int(dimensions) == 2 else round_up(length + _GAP, 8 if length >= WARP else 1)


def width_for(gpu: OnGpu, members: int) -> int:
    return next((width for width in gpu.widths if width >= members), gpu.widths[-1])


def stretch_for(width: int) -> int:
    """The targets of one warp in the upright kernels: kTargets in prisms.h, for each lane."""
    return WARP * (8 if width == 1 else 4)


def strip_tile(rows: int, slices: int, width: int) -> tuple[int, int, int]:
    """For the leaning kernels: a patch's columns, a strip's lanes, and a stretch's cells."""
    # A pillar's first and last strips are partly empty, which short ones cannot afford.
    height = min(rows, slices)
    lanes = 8 if height <= 24 else 16 if height <= 64 else WARP
    stretches = parts_of(slices, STRIP_SUMS // width - 4)  # two spare cells at either end
    return STRIP_SUMS // (width * WARP), lanes, parts_of(slices, stretches)


def count_legs(cells: NDArray[np.int64], bytes_per_site: int, cache_bytes: int) -> int:
    """The launches that take the beams through the volume, given a multiprocessor's share of L2.

    `bytes_per_site` is what a warp reads for each row of the volume that it passes.
    """
    return parts_of(max(cells[:2]), max(_LEG_PER_CACHE * cache_bytes / bytes_per_site, _LEAST_LEG))


def quadrant_tiles(cells: NDArray[np.int64], width: int, length: int) -> int:
    return parts_of(parts_of(cells[0], 2), width) * parts_of(parts_of(cells[1], 2), length)


def choose_tile(cells: NDArray[np.int64], shadow: tuple[float, float]) -> tuple[int, int, int]:
    """The largest tile that fills the card and whose shadow fits the patch, given a cell's.

    It depends on the geometry alone, so both directions have the same frames and weights.
    """
    height = min(1 << int(cells[2] - 1).bit_length(), WARP)
    tiles = [
        (side, side, min(height, tallest))
        for side, tallest in ((16, 4), (8, 32), (4, 32), (2, 32), (4, 8))
        if side * side * min(height, tallest) >= THREADS and (side < 16 or height <= tallest)
    ]
    for tile in tiles:
        # Going back, a block may take the eight images of its tile.
        blocks = math.prod(map(parts_of, cells, tile)) // 8
        pixels = (tile[0] * shadow[0] + 2) * (tile[2] * shadow[1] + 2)
        if blocks >= FULL_GRID and pixels <= PATCH_PIXELS:
            return tile
    return tiles[-1]
