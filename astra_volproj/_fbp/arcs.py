"""Which angles a scan has measured: each view's share of them, and the gaps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .orbit import Numbers

_SAME_ANGLE = 1e-5  # covers float32 rounding
_NEIGHBOURS = 8  # on each side of a gap, that say what a usual step is there
# A gap of up to two steps is bridged by the views at its ends, but no less or more than this.
_BRIDGED = np.radians([5, 15])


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

    shares: Numbers  # for each view
    positions: Numbers  # from the end of the seam
    gaps: tuple[Gap, ...]  # those in doubt
    seam: Gap  # the widest gap, or the place before the first view if none stands out

    @property
    def length(self) -> float:
        return float(self.shares.sum())

    def cut_open(self) -> "Arc":
        others = (gap for gap in self.gaps if gap != self.seam)
        return replace(self, gaps=(*others, replace(self.seam, doubt=1.0)))


def find_arc(angles: Numbers, period: float) -> Arc:
    wrapped = np.mod(angles + _SAME_ANGLE / 10, period)
    order = np.argsort(wrapped)
    # Views at the same angle split their share.
    starts = np.diff(wrapped[order], prepend=-np.inf) > _SAME_ANGLE
    distinct = wrapped[order][starts] - _SAME_ANGLE / 10
    group = np.empty(len(angles), int)
    group[order] = np.cumsum(starts) - 1
    spans = np.diff(distinct, append=distinct[0] + period)
    steps = np.minimum(_usual_steps(spans), spans)
    widths = spans - steps
    # As a gap widens, opposite rays first take over where there are any. From twice the bridged
    # width on, the others fade out too.
    onset = np.clip(2 * steps, *_BRIDGED)
    unbridged = rise(widths - 2 * onset, 2 * onset)
    doubts = 0.9 * rise(widths - onset, onset) + 0.1 * unbridged
    covered = spans - unbridged * widths
    shares = (covered + np.roll(covered, 1)) / 2 / np.bincount(group)

    def gap(index: int) -> Gap:
        end = distinct[(index + 1) % len(distinct)] - steps[index] / 2
        return Gap(float(end), float(widths[index]), float(doubts[index]))

    widest = int(np.argmax(widths))
    seam = gap(widest if doubts[widest] or widths[widest] > 2.5 * steps[widest] else group[0] - 1)
    positions = np.mod(distinct - seam.end, period)
    return Arc(
        shares[group], positions[group], tuple(map(gap, np.flatnonzero(doubts).tolist())), seam
    )


def _usual_steps(spans: Numbers) -> Numbers:
    """The second longest span nearby: a stray view hides no gap, and clusters make none."""
    shifts = {shift % len(spans) for shift in range(-_NEIGHBOURS, _NEIGHBOURS + 1)} - {0}
    nearby = np.sort([np.roll(spans, shift) for shift in shifts or [0]], axis=0)
    return nearby[max(len(nearby) - 2, 0)]
