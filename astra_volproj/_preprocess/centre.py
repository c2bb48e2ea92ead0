"""Holds a geometry against the rays that its scan measures twice, from opposite sides."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._fbp.arcs import find_arc
from .._fbp.orbit import Numbers, find_orbit
from .._geometry.scan import Scan

_COARSE_COLUMNS = 128
_COARSE_VIEWS = 48
# The shifts that are tried, as a share of the width. Only a full turn can have a half fan.
_REACH, _HALF_FAN_REACH = 0.25, 0.45
_OVERHANG = 1.1  # of a step: how far an arc is continued beyond its ends
_UNRELATED = 0.5  # a mismatch, which is 1 for rays that have nothing in common
_ROUNDING = 1e-8  # of the whole variance; a part with less is no sign of anything


@dataclass(frozen=True)
class Fit:
    shift: float  # of the detector along u, in its pixels
    mismatch: float  # the squared difference of opposite rays, over their variance


class Opposites:
    """For a sinogram of one row, on a circle."""

    def __init__(self, scan: Scan, sinogram: NDArray[np.float32]) -> None:
        from scipy.ndimage import gaussian_filter1d

        orbit = find_orbit(scan)
        arc = find_arc(orbit.angles, 2 * np.pi)
        positions, firsts = np.unique(arc.positions, return_index=True)
        self.all_round, self._columns = not arc.gaps, scan.columns
        self._positions, rows = _continued(
            positions, sinogram[firsts].astype(float), self.all_round
        )
        # The angle that the ends of an arc fall short of facing each other.
        self.shortfall = max(np.pi - np.ptp(positions), 0)
        self._stride = math.ceil(scan.columns / _COARSE_COLUMNS)
        # Smoothing keeps interpolation from favouring half-pixel shifts, where it averages noise.
        self._fine, self._coarse = (gaussian_filter1d(rows, s, axis=1) for s in (1, self._stride))
        sideways = np.cross(orbit.axis, orbit.outward[0])
        pitch = scan.u[0] @ sideways
        middle = (scan.beam if scan.divergent else scan.centre - orbit.centre)[0] @ sideways
        self._axis_column = (scan.columns - 1) / 2 - middle / pitch
        self._slope = pitch / abs(scan.beam[0] @ orbit.outward[0]) if scan.divergent else 0.0

    def best(self, *, reverse: bool = False) -> Fit | None:
        """The shift at which they agree best, if they do at all."""
        from scipy.optimize import minimize_scalar

        reach = self._columns * (_HALF_FAN_REACH if self.all_round else _REACH)
        step = min(self._stride, self._columns / _COARSE_COLUMNS * 2)
        # About the detector's middle, whatever its present shift.
        middle = self._axis_column - (self._columns - 1) / 2
        shifts = middle + step * np.arange(-(reach // step), reach // step + 1)
        errors = [self.mismatch(shift, reverse=reverse, coarse=True) for shift in shifts]
        if not min(errors) < _UNRELATED:
            return None
        start = shifts[np.argmin(errors)]
        found = minimize_scalar(
            lambda shift: min(self.mismatch(shift, reverse=reverse), 2),
            bounds=(start - 1.5 * step, start + 1.5 * step),
            options={"xatol": 1e-3},
        )
        return Fit(float(found.x), float(found.fun)) if found.fun < _UNRELATED else None

    def mismatch(self, shift: float, *, reverse: bool = False, coarse: bool = False) -> float:
        from scipy.ndimage import map_coordinates

        positions, rows = self._positions, self._coarse if coarse else self._fine
        views = np.arange(1, len(positions) - 1)
        if coarse:
            views = np.unique(np.linspace(1, views[-1], _COARSE_VIEWS).astype(int))
        columns = np.arange(0, self._columns, self._stride if coarse else 1)
        offsets = columns + shift - self._axis_column
        fan = np.arctan(offsets * self._slope) * (-1 if reverse else 1)
        opposite = positions[views, None] + np.pi - 2 * fan
        opposite = np.mod(opposite - positions[0], 2 * np.pi) + positions[0]
        mirrored = np.broadcast_to(self._axis_column - shift - offsets, opposite.shape)
        seen = (opposite <= positions[-1]) & (mirrored >= 0) & (mirrored <= self._columns - 1)
        if seen.sum() < max(len(columns) / 4, 4):
            return np.inf
        there = np.zeros(seen.shape)
        places = np.interp(opposite[seen], positions, np.arange(len(positions)))
        there[seen] = map_coordinates(rows, [places, mirrored[seen]], order=1)
        return _mismatch(rows[views][:, columns], there, seen)


def _mismatch(here: Numbers, there: Numbers, seen: NDArray[np.bool_]) -> float:
    """Of two arrays of (views, columns), by the part that changes from view to view.

    Rings and an uneven beam are in the part that stays, so that counts only where it agrees better.
    It is all that there is of a round object on the axis.
    """
    (still, moving), (other_still, other_moving) = _parts(here, seen), _parts(there, seen)
    contrast = still.var() + other_still.var(), moving.var() + other_moving.var()
    if not sum(contrast) > 1e-12 * np.mean(here[seen] ** 2):
        return np.inf
    least = _ROUNDING * sum(contrast)
    of_still = (np.var(still - other_still) + least) / (contrast[0] + least)
    of_moving = (np.var(moving - other_moving) + least) / (contrast[1] + least)
    return float(np.sqrt(of_moving * min(of_moving, of_still)))


def _parts(values: Numbers, seen: NDArray[np.bool_]) -> tuple[Numbers, Numbers]:
    """For each value that is seen: its column's mean, and the rest without the beam's flicker."""

    def mean(part: Numbers, axis: int) -> Numbers:
        counts = np.maximum(seen.sum(axis, keepdims=True), 1)
        return np.broadcast_to(np.sum(part, axis, where=seen, keepdims=True) / counts, part.shape)

    still = mean(values, 0)
    moving = values - still
    return still[seen], (moving - mean(moving, 1))[seen]


def _continued(positions: Numbers, rows: Numbers, all_round: bool) -> tuple[Numbers, Numbers]:
    """With one more view at each end: from the other end of a circle, or else extrapolated."""
    if all_round or len(positions) < 2:
        ends = positions[[-1, 0]] + [-2 * np.pi, 2 * np.pi], rows[[-1, 0]]
    else:
        outer, inner = [0, -1], [1, -2]
        ends = tuple(a[outer] + _OVERHANG * (a[outer] - a[inner]) for a in (positions, rows))  # type: ignore[assignment]
    return np.r_[ends[0][0], positions, ends[0][1]], np.vstack([ends[1][0], rows, ends[1][1]])
