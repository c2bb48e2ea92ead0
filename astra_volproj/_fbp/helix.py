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
from .weights import Aperture, Weights, warn_of_wandering

# Of the detector's height. Thinner slabs are slower, and thicker ones leave the rows sooner.
_THICKNESS = 1 / 8
# The angle added at each end of the least stretch, so that weights change slowly along a row.
_OVERLAP = np.pi / 8
_BEST_PITCH = 1.5  # beyond it, that stretch leaves the rows even at the axis
_FADE = np.pi / 4  # the angle over which the trust falls towards a gap, or an end of the helix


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
        self.margins, self.thickness = self._aperture.margins, _THICKNESS * detector.height
        warn_of_wandering(detector, self._arc)
        middles = detector.heights_at_axis(detector.window)[0].mean(axis=1)
        self._first_height = float(np.mean(middles - helix.feed * helix.angles))

        # Half a turn and the fan hold every line; on a displaced detector only a whole turn does.
        fan = float(abs(detector.sides).max()) * detector.scan.divergent
        displaced = float(rise(max(self.margins), detector.scan.columns / 4))
        self._least = np.pi / 2 + fan + displaced * (np.pi / 2 - fan) + _OVERLAP
        # At a low pitch, all views count whose rows hold the slab across the field of view.
        in_sight = (detector.height * (1 - math.sin(fan)) - self.thickness) / 2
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
        return abs(self._helix.angles - self._level_with(height)) < self._reach

    def of_rays(self, views: ViewIndices, columns: Numbers, height: float) -> Numbers:
        detector, angles = self.detector, self._helix.angles[views, None]
        offsets = detector.offsets(detector.rays(views, columns))
        fan = offsets if detector.scan.divergent else 0
        sides, middle = self._aperture.trusts(offsets), self._level_with(height)

        def trust(half_turns: int) -> Any:
            at = angles + half_turns * np.pi - (2 * fan if half_turns % 2 else 0)
            nearness = rise(self._reach - abs(at - middle), self._reach / 2)
            return nearness * self._coverage(at) * sides[half_turns % 2]

        first = math.floor((middle - self._reach - angles.max()) / np.pi)
        last = math.ceil((middle + self._reach - angles.min()) / np.pi)
        total = sum(map(trust, range(first, last + 1)))
        return self._arc.shares[views, None] * trust(0) / np.maximum(total, 1e-300)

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
