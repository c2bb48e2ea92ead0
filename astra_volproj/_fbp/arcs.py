"""Which angles a scan has measured: each view's share of them, and the gaps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .orbit import Numbers
from .shares import SAME_ANGLE, even_borders, longest_nearby, stand_ins

# A gap of up to two steps is bridged by the views at its ends, but no less or more than this.
_BRIDGED = np.radians([5, 15])
# A span tells what is usual so many of its own lengths away. Gaps that recur are then usual steps
# if they take up a third of the scan. With fewer of them, other rays can stand in.
_REACH = 2


def rise(position: Any, length: Any) -> Any:
    """From 0 at position 0 to 1 at `length`, smoothly. rise(x) + rise(length - x) is 1."""
    return np.sin(np.pi / 2 * np.clip(position / np.maximum(length, 1e-300), 0, 1)) ** 2


@dataclass(frozen=True)
class Gap:
    end: float  # the angle at which the views resume
    width: float
    doubt: float  # from 0, if the views at its ends stand in for it, to 1 if nothing does


@dataclass(frozen=True, eq=False)
class Arc:
    """Angles on a circle."""

    # (3, views): how much of the circle a view stands for: about itself, in a gap before it, and in
    # one after it. And how far ahead of the view the middle of each part lies.
    parts: Numbers
    offsets: Numbers
    repeats: NDArray[np.intp]  # how many views have each one's angle, and split its parts
    positions: Numbers  # from the end of the seam
    gaps: tuple[Gap, ...]  # those in doubt
    seam: Gap  # the widest gap, or the place before the first view if none stands out

    @property
    def shares(self) -> Numbers:
        return self.parts.sum(axis=0) / self.repeats

    @property
    def length(self) -> float:
        return float(self.shares.sum())

    def cut_open(self) -> "Arc":
        others = (gap for gap in self.gaps if gap != self.seam)
        return replace(self, gaps=(*others, replace(self.seam, doubt=1.0)))


def find_arc(angles: Numbers, period: float) -> Arc:
    wrapped = np.mod(angles + SAME_ANGLE / 10, period)
    order = np.argsort(wrapped)
    # Views at the same angle split their share.
    starts = np.diff(wrapped[order], prepend=-np.inf) > SAME_ANGLE
    distinct = wrapped[order][starts] - SAME_ANGLE / 10
    group = np.empty(len(angles), int)
    group[order] = np.cumsum(starts) - 1
    spans = np.diff(distinct, append=distinct[0] + period)
    usual = longest_nearby(distinct, spans, period, _REACH, rank=2)  # a stray view hides no gap
    steps = np.where(spans > usual + SAME_ANGLE, usual, spans)
    widths = spans - steps
    # As a gap widens, opposite rays first take over where there are any. From twice the bridged
    # width on, the others fade out too, if the scan ends there.
    onset = np.clip(2 * steps, *_BRIDGED)
    wide = rise(widths - 2 * onset, 2 * onset)
    unbridged = wide * _stands_out(spans, period)
    doubts = 0.9 * rise(widths - onset, onset) + 0.09 * wide + 0.01 * unbridged
    counts = np.bincount(group)
    parts, offsets = _parts(distinct, counts, spans, steps, (1 - unbridged) * widths, period)

    def gap(index: int) -> Gap:
        end = distinct[(index + 1) % len(distinct)] - steps[index] / 2
        return Gap(float(end), float(widths[index]), float(doubts[index]))

    widest = int(np.argmax(widths))
    seam = gap(widest if doubts[widest] or widths[widest] > 2.5 * steps[widest] else group[0] - 1)
    positions = np.mod(distinct - seam.end, period)
    gaps = tuple(map(gap, np.flatnonzero(doubts).tolist()))
    return Arc(parts[:, group], offsets[:, group], counts[group], positions[group], gaps, seam)


def _stands_out(spans: Numbers, period: float) -> Numbers:
    """From 0 to 1. An arc has one gap beyond its ends, and two opposite arcs have two."""
    ranked = np.sort(spans)[::-1]
    others = ranked[min(1 if period <= np.pi else 2, len(spans) - 1) :]
    mean = np.average(others, weights=others)
    scatter = np.sqrt(np.average((others - mean) ** 2, weights=others)) / mean
    # Among random angles, one span is often thrice the others by chance.
    least = 1.5 + 2.5 * rise(scatter, 0.2)
    return rise(spans / others[0] - least, least) * rise(spans / ranked[0] - 0.25, 0.25)


def _parts(
    angles: Numbers, counts: Any, spans: Numbers, steps: Numbers, bridged: Numbers, period: float
) -> tuple[Numbers, Numbers]:
    """As in an `Arc`, for the distinct angles."""
    # Where the steps nearby are long, shorter ones tell nothing finer, and their views count alike.
    slack = np.maximum(longest_nearby(angles, steps, period, reach=0.5, rank=1) - spans, 0) / 2
    cut = int(np.argmax(spans)) + 1
    halves = (steps + np.roll(steps, 1)) / 2
    borders = np.r_[0, np.cumsum(np.roll(halves, -cut))]
    moved = even_borders(borders, np.r_[0, np.roll(slack, -cut)], np.roll(counts, -cut)) - borders
    moved = np.roll(moved[1:], cut)
    before, after = np.roll(moved - steps / 2, 1), moved + steps / 2
    starts, ends = angles + before, angles + after
    later, ahead = stand_ins(starts, ends, bridged / 2, steps, period)
    bridged, steps = np.roll(bridged, 1)[::-1], np.roll(steps, 1)[::-1]
    earlier, behind = stand_ins(-ends[::-1], -starts[::-1], bridged / 2, steps, period)
    offsets = (before + after) / 2 + np.stack([0 * ahead, -behind[::-1], ahead])
    return np.stack([after - before, earlier[::-1], later]), offsets
