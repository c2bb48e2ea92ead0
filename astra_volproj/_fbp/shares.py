"""Divides a circle among angles that may be uneven, clustered or jittered.

Angles are in order, and span k lies between angle k and the next. No rule here counts views, so a
cluster acts as one view does, however many it holds.
"""

import numpy as np
from numpy.typing import NDArray

from .orbit import Numbers

Indices = NDArray[np.intp]

SAME_ANGLE = 1e-5  # covers float32 rounding


def longest_nearby(
    angles: Numbers, lengths: Numbers, period: float, reach: float, rank: int
) -> Numbers:
    """For each span, the longest or second longest other one within `reach` of its own lengths."""
    count = len(angles)
    if count < 3:
        return lengths[::-1]
    around = np.concatenate([angles - period, angles, angles + period, angles[:1] + 2 * period])
    own = np.arange(count, 2 * count)
    distances = reach * lengths + SAME_ANGLE
    first = np.searchsorted(around, around[own] - distances) - 1
    last = np.searchsorted(around, around[own + 1] + distances, "right")
    # One that reaches all round counts once for each.
    giver, taker = _ranges(first, np.minimum(last, first + count))
    taker %= count
    giver, taker = giver[giver != taker], taker[giver != taker]
    ranked = lengths[giver[np.lexsort((lengths[giver], taker))]]
    return ranked[np.cumsum(np.bincount(taker)) - rank]


def even_borders(borders: Numbers, slack: Numbers, counts: Indices) -> Numbers:
    """Moves the borders between the angles' shares by at most `slack`, for the least noise.

    That is the taut string: the shares of all views are as equal as they can be. The first border
    and the last stay, and `counts` has the number of views between each two.
    """
    places, string = np.r_[0, np.cumsum(counts)], borders.copy()
    held = slack < SAME_ANGLE
    held[[0, -1]] = True
    while True:
        string[:] = np.interp(places, places[held], string[held])
        excess = np.where(held, 0, abs(string - borders) - slack)
        worst = np.maximum.reduceat(excess, np.flatnonzero(held))[np.cumsum(held) - 1]
        touching = (excess > 1e-9) & (excess > worst - 1e-12)
        if not touching.any():
            return string
        string = np.where(touching, np.clip(string, borders - slack, borders + slack), string)
        held |= touching


def stand_ins(
    starts: Numbers, ends: Numbers, missing: Numbers, steps: Numbers, period: float
) -> tuple[Numbers, Numbers]:
    """How much each share takes on of what is `missing` after it, and how far ahead that lies.

    The views before a gap are mirrored into it. One view for all of it would add much noise.
    """
    count, gaps = len(starts), np.flatnonzero(missing)
    if not len(gaps):
        return np.zeros(count), np.zeros(count)
    edges, missing = ends[gaps], missing[gaps]
    limits = edges - np.maximum(missing, steps[gaps])
    starts, ends = np.r_[starts - period, starts], np.r_[ends - period, ends]
    first = np.clip(np.searchsorted(ends, limits, "right"), gaps + 1, gaps + count)
    gap, share = _ranges(first, gaps + count + 1)
    taken = ends[share] - np.maximum(starts[share], limits[gap])
    taken *= (missing / np.bincount(gap, taken))[gap]
    depths = np.cumsum(missing)[gap] - np.cumsum(taken) + taken / 2
    ahead = edges[gap] + depths - (starts[share] + ends[share]) / 2
    totals = np.bincount(share % count, taken, count).astype(float)
    return totals, np.bincount(share % count, taken * ahead, count) / np.maximum(totals, 1e-300)


def _ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """All numbers in these ranges, each after the index of its range."""
    sizes = stops - starts
    which = np.repeat(np.arange(len(sizes)), sizes)
    return which, np.arange(len(which)) + (stops - np.cumsum(sizes))[which]
