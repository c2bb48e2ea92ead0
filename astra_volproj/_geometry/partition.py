"""Cuts a problem into pieces: the volume into slabs and tiles, and the views into blocks.

GPUs, clusters and FBP differ only in how large they want the pieces.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .plan import Plan, ViewBlock

Tile = tuple[slice, slice, slice]  # of a 3D volume array

_ALL = slice(None)


def cut_evenly(count: int, most: int | None = None, least_parts: int = 1) -> list[slice]:
    """Slices that cover range(count). None is empty, nor longer than `most` unless that is 0."""
    needed = 1 if most is None else math.ceil(count / max(most, 1))
    parts = min(max(needed, least_parts), count)
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


def cut_slabs(shape: tuple[int, ...], axis: int, cells: int, least: int = 1) -> list[slice]:
    """The layers across an axis, in slabs of at most so many cells, or else of one layer."""
    return cut_evenly(shape[axis], cells // (math.prod(shape) // shape[axis]), least)


def cut_tiles(shape: tuple[int, ...], axis: int, layers: slice, cells: int) -> Iterator[Tile]:
    """Slabs of some layers, which are cut again if one layer has more than so many cells."""
    layer, other = math.prod(shape) // shape[axis], 1 if axis == 0 else 0
    other = other if shape[other] > 1 else 3 - axis - other
    for slab in cut_evenly(length(layers), cells // layer):
        for strip in cut_evenly(shape[other], least_parts=math.ceil(layer / cells)):
            sides = {axis: slice(layers.start + slab.start, layers.start + slab.stop), other: strip}
            z, y, x = (sides.get(a, slice(0, shape[a])) for a in range(3))
            yield z, y, x


def count_blocks(plan: Plan, rows: int, pixels: int) -> int:
    """Of the views, for a block of so many rows to have at most so many pixels, or one view."""
    _, views, columns = plan.proj_shape
    return len(cut_evenly(views, pixels // (max(rows, 1) * columns)))


def cut_views(plan: Plan, count: int, dtype: np.dtype[np.floating]) -> list[ViewBlock]:
    """About `count` blocks of views, of about equal size, that keep families together."""
    if count == 1:
        return [_ALL]
    views, numbers = plan.proj_shape[1], plan.for_data(dtype).family_numbers(dtype)
    # By their first views, which keeps a block's views in a few runs.
    labels = np.unique(numbers, return_index=True)[1][numbers]
    order, size = np.argsort(labels, kind="stable"), -(-views // count)
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=views))
    blocks: list[ViewBlock] = []
    done = 0
    while done < views:
        # A family that is larger than a block must be cut.
        end = starts[np.searchsorted(starts, done + size, side="right") - 1]
        end = end if end > done else done + size
        blocks.append(np.sort(order[done:end]))
        done = end
    return blocks


def on_tile(plan: Plan, tile: Tile) -> Plan:
    for axis, cells in enumerate(tile):
        if length(cells) < plan.vol_shape[axis]:
            plan = plan.slab(axis, cells)
    return plan


class Block(NamedTuple):
    views: ViewBlock
    plan: Plan  # of those views, with all rows
    rows: slice  # whose beams may meet the volume


def blocks_in_reach(plan: Plan, blocks: Iterable[ViewBlock]) -> Iterator[Block]:
    """Those that have any such rows."""
    for views in blocks:
        # The plan itself has found its families already.
        part = plan if isinstance(views, slice) and views == _ALL else plan.views(views)
        if length(rows := part.rows_reached()) > 0:
            yield Block(views, part, rows)


def runs(views: NDArray[np.intp]) -> Iterator[tuple[slice, slice]]:
    """Each run of consecutive views: its place in the list, and the views."""
    ends = [0, *np.flatnonzero(np.diff(views) != 1) + 1, len(views)]
    for first, last in itertools.pairwise(ends):
        yield slice(int(first), int(last)), slice(int(views[first]), int(views[last - 1]) + 1)


def shape_of(tile: Tile) -> tuple[int, ...]:
    return tuple(map(length, tile))


def length(part: slice) -> int:
    return int(part.stop - part.start)
