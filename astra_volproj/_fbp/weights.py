"""How much each ray counts: its view's share of the angles, over how often its line was measured.

Each measurement of a line has a trust, which falls smoothly towards the detector's edges and the
gaps in the orbit. A ray gets its own trust over the sum of all, so a line's weights add up to 1.
"""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import outside_level
from .arcs import Arc, find_arc, rise
from .detector import Detector
from .orbit import Numbers
from .resampling import ViewIndices

# What a made-up pixel is trusted, so that it counts only where nothing was measured.
_LEAST_TRUST = 1e-4


class Weights(ABC):
    """What filtering needs to know."""

    # Of the slabs along the axis that have weights of their own. Methods take a slab's height.
    thickness = math.inf
    travel = math.inf  # along the axis, over the views that one slab uses
    # Columns to add on either side, where the filter spreads data to cells beyond the detector.
    margins = 0, 0
    spare_rows = 0.0  # copies of the first and the last row, if rows are not extended anyway

    def __init__(self, detector: Detector) -> None:
        self.detector = detector

    def views_for(self, height: float) -> NDArray[np.bool_]:
        return np.ones(len(self.detector.scan.source), bool)

    @abstractmethod
    def of_rays(self, views: ViewIndices, columns: Numbers, height: float) -> Numbers:
        """In a shape that broadcasts to (views, columns)."""

    def depths(self, views: ViewIndices, rays: Numbers) -> Numbers:
        """How far rays go in the direction that their cosine is taken to: towards the axis."""
        return abs(rays[1])


class Aperture:
    """The trust across a detector that reaches further to one side of the axis."""

    def __init__(self, detector: Detector) -> None:
        low, high = detector.sides[:, [0, 3]].mean(axis=0)
        self.pixel = (high - low) / detector.scan.columns
        self._side = 1 if low + high >= 0 else -1
        middle, corner = (self._side * detector.sides[:, :: self._side][:, :2]).max(axis=0)
        # Past half the overlap, a roll's worst corner would cost more than it saves.
        self._edge = min(corner, middle / 2) if middle < 0 else -np.inf
        excess = abs(low + high)
        # Up to a half fan's whole overlap, as Wang has it. A small shift keeps equal weights in the
        # middle, where they give the least noise.
        self._length = min(-2 * self._edge, max(4 * excess, 16 * self.pixel))
        # A quarter pixel's offset is no reason to favour one side, and two pixels' is.
        self._strength = float(rise(excess, 4 * self.pixel)) * (1 - _LEAST_TRUST)
        # The far side's mirror image, and a fifth more for a yawed detector.
        reach = np.tan([low, high]) if detector.scan.divergent else np.array([low, high])
        margin = math.floor(1.2 * detector.scan.columns * abs(reach.sum()) / np.ptp(reach) + 0.5)
        rising = detector.layout[0, 1, 0] * self._side > 0
        self.margins = (0, 0) if middle >= 0 else (margin, 0) if rising else (0, margin)
        self._overlaps = middle < 0

    def trusts(self, offsets: Numbers) -> tuple[Numbers, Numbers]:
        """In rays at these offsets, and in their opposites."""
        if not self._overlaps:
            return np.ones_like(offsets), np.zeros_like(offsets)
        own, opposite = (
            1 - self._strength * (1 - rise(sign * self._side * offsets - self._edge, self._length))
            for sign in (1, -1)
        )
        return own, opposite


class CircleWeights(Weights):
    def __init__(self, detector: Detector, short_scan: bool | None) -> None:
        super().__init__(detector)
        angles, divergent = detector.orbit.angles, detector.scan.divergent
        self._arc, self._aperture = find_arc(angles, 2 * np.pi), Aperture(detector)
        self._gaps = self._arc.gaps
        if divergent and short_scan is not None:
            self._gaps = self._arc.cut_open().gaps if short_scan else ()
        self._half_turn = None if divergent else find_arc(angles, np.pi)
        self.margins = self._aperture.margins
        warn_of_wandering(detector, self._arc)

    def of_rays(self, views: ViewIndices, columns: Numbers, height: float) -> Numbers:
        detector = self.detector
        offsets = detector.offsets(detector.rays(views, columns))
        sides = self._aperture.trusts(offsets)
        fan = offsets if detector.scan.divergent else 0
        angles = detector.orbit.angles[views] + self._arc.offsets[:, views]
        parts = self._arc.parts[:, views] / self._arc.repeats[views]
        weights: Any = sum(
            part[:, None] * self._part_of_line(at[:, None], fan, *sides)
            for part, at in zip(parts, angles, strict=True)
            if part.any()
        )
        if self._half_turn is None:
            return weights
        # Opposite parallel rays lie in one view, so the two half turns can be interleaved.
        both = np.minimum(*sides) / np.maximum(*sides)
        return both * self._half_turn.shares[views, None] + (1 - both) * weights

    def _part_of_line(self, angles: Numbers, fan: Any, own: Numbers, opposite: Numbers) -> Numbers:
        """That a ray gets, beside the opposite one."""
        for gap in self._gaps:
            share = parker(np.mod(angles - gap.end, 2 * np.pi), 2 * np.pi - gap.width, fan)
            share = (1 - gap.doubt) / 2 + gap.doubt * share
            own, opposite = own * share, opposite * (1 - share)
        total = own + opposite
        return np.divide(own, total, out=np.ones_like(total), where=total > 0)


def parker(positions: Numbers, length: float, fan: Any) -> Numbers:
    """Parker's weights, for an arc of any length. A ray that it holds only once gets 1."""
    spare = (length - np.pi) / 2
    return rise(positions, 2 * (spare + fan)) * rise(length - positions, 2 * (spare - fan))


def warn_of_wandering(detector: Detector, arc: Arc) -> None:
    """The aperture is one for all views."""
    low, high = detector.sides[:, [0, 3]].T
    if arc.length > np.pi and np.ptp(low + high) / 2 > 0.1 * np.mean(high - low):
        warnings.warn(
            "the detector moves sideways from view to view by over a tenth of its width. Filtered "
            "back projection is right only for objects that all views see whole: else use cgls",
            stacklevel=outside_level(),
        )
