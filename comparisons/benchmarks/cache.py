"""Simulates what the upright forward kernel reads from a GPU's memory, past its L2 cache.

One launch of 28 families of four views runs on 46 multiprocessors. Warps take turns in their
cells, and sit out a quarter of them at random. The cache drops what was used least recently.
"""

import argparse
import math
import random
from collections import OrderedDict
from collections.abc import Iterator

import numpy as np

from astra_volproj._backends.cuda.layout import BAND, WARPS, count_legs, stretch_for

MULTIPROCESSORS, BLOCKS_EACH, FAMILIES, MEMBERS = 46, 4, 28, 4
SITE_BYTES = stretch_for(MEMBERS) * MEMBERS * 4


def sites_under(size: int, family: int, column: int, start: float, rows: range) -> Iterator[int]:
    """Those in a column's wedge, row by row. The beams run within 45 degrees of y."""
    angle, distance = start + family * 2 * np.pi * 512 / (720 * size), 2000 * size / 512
    ways = angle - np.arctan((column + np.arange(2)[:, None] - 0.75 * size) / distance)
    heights = np.array(rows) + 0.5 - size / 2 + distance * np.cos(angle)
    edges = distance * np.sin(angle) - heights * np.tan(ways) + size / 2 - 0.5
    reach = (1 + abs(math.tan(angle))) / 2
    first, last = np.ceil(edges[0] - reach).clip(0), np.floor(edges[1] + reach).clip(None, size - 1)
    for y, low, high in zip(rows, first.astype(int), last.astype(int), strict=True):
        yield from range(y * size + low, y * size + high + 1)


def misses(size: int, start: float, rows: range, band: int, cache_bytes: float) -> int:
    waiting = (
        sites_under(size, family, first + column, start, rows)
        for first in range(0, size * 3 // 2, band)
        for family in range(FAMILIES)
        for column in range(band)
    )
    blocks: list[list[Iterator[int]]] = [[] for _ in range(MULTIPROCESSORS * BLOCKS_EACH)]
    cache: OrderedDict[int, None] = OrderedDict()
    count, chance = 0, random.Random(0).random
    while True:
        for block in blocks:
            block[:] = block or [warp for _, warp in zip(range(WARPS), waiting, strict=False)]
            for warp in [warp for warp in block if chance() > 0.25]:
                if (site := next(warp, None)) is None:
                    block.remove(warp)
                    continue
                count += cache.pop(site, True) is not None
                cache[site] = None
                if len(cache) * SITE_BYTES > cache_bytes:
                    cache.popitem(last=False)
        if not any(blocks):
            return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=512, help="cells along each axis")
    parser.add_argument("--cache", type=float, default=4, help="in MB")
    parser.add_argument("--band", type=int, default=BAND)
    parser.add_argument("--legs", type=int, help="by default, as many as the package takes")
    options = parser.parse_args()
    size, cache_bytes = options.size, options.cache * 1e6
    legs = options.legs or count_legs(np.full(3, size), SITE_BYTES, cache_bytes / MULTIPROCESSORS)
    length = size // legs
    rows = range(legs // 4 * length, (legs // 4 + 1) * length)  # halfway out from the middle
    counts = [misses(size, start, rows, options.band, cache_bytes) for start in (0.1, 0.5)]
    cells = np.mean(counts) / (FAMILIES * size * length)
    pixels = (2 * legs - 1) * 1.5 / size  # are written by every leg, and read by all but the first
    print(f"{legs} legs: {4 * (cells + pixels):.2f} bytes for each cell and view")


if __name__ == "__main__":
    main()
