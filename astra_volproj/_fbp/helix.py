"""Weights for the generalised Feldkamp method of Wang, Lin, Cheng and Shinozaki (1993).

Each thin slab is reconstructed like a circular scan, from the stretch of the helix that is level
with it. The trust in a view falls with its distance from the slab.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import outside_level
from .arcs import find_arc, rise
from .detector import Detector
from .orbit import Numbers, Orbit, UnsuitableScanError
from .resampling import ViewIndices
from .shares import SAME_ANGLE
from .weights import Aperture, Weights, warn_of_wandering

# Of the detector's height. Thinner slabs are slower, and thicker ones leave the rows sooner.
_THICKNESS = 1 / 8
# The angle added at each end of the least stretch, so that weights change slowly along a row.
_OVERLAP = np.pi / 8
_BEST_PITCH = 1.5  # beyond it, that stretch leaves the rows even at the axis
_FADE = np.pi / 4  # the angle over which the trust falls towards a gap, or an end of the helix
# Views count while their rows hold the slab out to this share of the source's distance. Beyond it
# a few per cent of the weight fall on made-up rows, as they must at a pitch of 1 anyway.
_HELD_RADIUS = 1 / 8
# The trust in a neighbour that stands in for a lost view, beside another turn that has it.
_STAND_IN_TRUST = 0.01


@dataclass(frozen=True, eq=False)
class Helix:
    angles: Numbers  # counted on from turn to turn, from 0
    feed: float  # the rise per radian
    misfit: float  # of the heights


def fit_helix(orbit: Orbit) -> Helix:
    """Views are in the order in which they were taken, or else in that of their heights."""
    fits = []
    for order in (np.arange(len(orbit.angles)), np.argsort(orbit.heights, kind="stable")):
        angles = np.empty(len(order))
        angles[order] = np.unwrap(orbit.angles[order])
        turned, risen = angles - angles.mean(), orbit.heights - orbit.heights.mean()
        feed = float(turned @ risen / max(turned @ turned, 1e-300))
        fits.append(Helix(angles - angles.min(), feed, float(abs(risen - feed * turned).max())))
    return min(fits, key=lambda helix: helix.misfit)


class HelixWeights(Weights):
    def __init__(self, detector: Detector, helix: Helix) -> None:
        super().__init__(detector)
        self._helix, self._aperture = helix, Aperture(detector)
        self._span = float(helix.angles.max())
        # On a circle so long that neither end sees the other.
        self._period = 3 * self._span + 8 * np.pi
        self._arc = find_arc(helix.angles, self._period)
        self._middles = helix.angles + self._arc.offsets
        self._lost = _lost_stretches(self._middles[0], self._arc.parts[0])
        self.margins, self.thickness = self._aperture.margins, _THICKNESS * detector.height
        warn_of_wandering(detector, self._arc)
        middles = detector.heights_at_axis(detector.window)[0].mean(axis=1)
        self._first_height = float(np.mean(middles - helix.feed * helix.angles))

        # Half a turn and the fan hold every line; on a displaced detector only a whole turn does.
        fan = float(abs(detector.sides).max()) * detector.scan.divergent
        displaced = float(rise(max(self.margins), detector.scan.columns / 4))
        self._least = np.pi / 2 + fan + displaced * (np.pi / 2 - fan) + _OVERLAP
        # At a low pitch, more views than those count.
        in_sight = (detector.height * (1 - min(math.sin(fan), _HELD_RADIUS)) - self.thickness) / 2
        self._reach = min(max(self._least, in_sight / abs(helix.feed)), self._span + np.pi)
        self.travel = (self._reach + self._least) * abs(helix.feed) + self.thickness
        pitch = 2 * np.pi * abs(helix.feed) / detector.height
        if pitch >= 2:
            raise UnsuitableScanError(f"a circular orbit, or a pitch below 2 and not {pitch:.2f}")
        if pitch > _BEST_PITCH * (1 - 0.4 * displaced):
            warnings.warn(
                f"at a pitch of {pitch:.2f}, this helix's rows miss some of what a slice needs. "
                "The nearest row stands in, which blurs along the axis: else use cgls",
                stacklevel=outside_level(),
            )

    def views_for(self, height: float) -> NDArray[np.bool_]:
        distances = abs(self._middles - self._level_with(height))
        return np.logical_or.reduce((distances < self._reach) & (self._arc.parts > 0))

    def of_rays(self, views: ViewIndices, columns: Numbers, height: float) -> Numbers:
        detector, level = self.detector, self._level_with(height)
        offsets = detector.offsets(detector.rays(views, columns))
        fan, sides = offsets if detector.scan.divergent else 0, self._aperture.trusts(offsets)

        def part_of_line(angles: Numbers) -> Numbers:
            def trust(half_turns: int) -> Any:
                at = angles + half_turns * np.pi - (2 * fan if half_turns % 2 else 0)
                return self._trust(at, level) * sides[half_turns % 2]

            first = math.floor((level - self._reach - angles.max()) / np.pi)
            last = math.ceil((level + self._reach - angles.min()) / np.pi)
            return trust(0) / np.maximum(sum(map(trust, range(first, last + 1))), 1e-300)

        middles = self._middles[:, views]
        parts = self._among_turns(middles, self._arc.parts[:, views], level)
        parts = parts / self._arc.repeats[views]
        weights: Any = np.zeros((len(views), 1))
        for part, angles in zip(parts, middles, strict=True):
            if part.any():
                weights = weights + part[:, None] * part_of_line(angles[:, None])
        return weights

    def _trust(self, angles: Numbers, level: float) -> Any:
        return rise(self._reach - abs(angles - level), self._reach / 2) * self._coverage(angles)

    def _among_turns(self, middles: Numbers, parts: Numbers, level: float) -> Numbers:
        """The parts, once what one turn lost has gone to the others that have it.

        Those hold the same columns of rays, so unlike opposite rays they need not fade in.
        """
        if not len(self._lost) or self._reach <= np.pi:
            return parts
        ends = np.stack([middles - parts / 2, middles + parts / 2])
        most = math.ceil(self._reach / np.pi)
        turns = 2 * np.pi * np.arange(-most, most + 1)[:, None]
        # Between two of these, no turn changes from measured to lost.
        borders = np.r_[ends.ravel(), (self._lost - turns).ravel()]
        borders = np.unique(borders.clip(ends.min(), ends.max()))
        angles = (borders[1:] + borders[:-1]) / 2 + turns
        present = np.where(np.searchsorted(self._lost, angles) % 2, _STAND_IN_TRUST, 1)
        trusts = self._trust(angles, level) + 1e-300
        gains = present[most] * trusts.sum(axis=0) / (present * trusts).sum(axis=0)
        first, last = np.interp(ends, borders, np.r_[0, np.cumsum(gains * np.diff(borders))])
        return last - first

    def _level_with(self, height: float) -> float:
        """The middle of a slab's stretch. Near an end, that is the last complete one."""
        angle, room = (
            (height - self._first_height) / self._helix.feed,
            min(self._least, self._span / 2),
        )
        return min(max(angle, room), self._span - room)

    def _coverage(self, angles: Numbers) -> Any:
        coverage = 1.0
        for gap in self._arc.gaps:
            after = np.mod(angles - gap.end, self._period)
            distance = np.minimum(after, self._period - gap.width - after)
            if distance.min() < _FADE:
                coverage *= 1 - gap.doubt * (1 - rise(distance, _FADE))
        return coverage


def _lost_stretches(middles: Numbers, parts: Numbers) -> Numbers:
    """The start and the end of each, in order: what lies between the views' own parts."""
    order = np.argsort(middles)
    middles, halves = middles[order], parts[order] / 2
    starts, ends = (middles + halves)[:-1], (middles - halves)[1:]
    return np.c_[starts, ends][ends - starts > SAME_ANGLE].ravel()
