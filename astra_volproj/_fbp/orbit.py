"""Finds the circle behind a scan's vectors, and how much each ray should count."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._geometry.scan import Scan, dot, unit

Numbers = NDArray[np.float64]

_ADVICE = "use an iterative solver such as cgls"


class NotCircularError(ValueError):
    pass


@dataclass(frozen=True, eq=False)
class Orbit:
    axis: Numbers
    outward: Numbers  # (views, 3): from the axis to the source, or against parallel rays
    radius: Numbers  # (views,): 1 for parallel beams
    angles: Numbers  # about the axis


def find_orbit(scan: Scan) -> Orbit:
    if scan.radius is not None:
        raise NotCircularError(f"filtered back projection needs a flat detector: {_ADVICE}")
    points = scan.source if scan.divergent else -unit(scan.source)
    middle = points.mean(axis=0) if scan.divergent else np.zeros(3)
    spread, axes = np.linalg.eigh((points - middle).T @ (points - middle))
    if scan.dimensions == 2 or spread[1] <= 1e-12 * spread[2]:
        # Too few views to span a plane; the detector's columns give the axis.
        axis, centre = unit(scan.v[0]), np.zeros(3)
    else:
        axis, centre = axes[:, 0] * np.sign(axes[np.argmax(abs(axes[:, 0])), 0]), middle
    first = unit(np.cross(axis, np.eye(3)[np.argmin(abs(axis))]))
    plane = np.stack([first, np.cross(axis, first)])
    if scan.divergent and spread[1] > 1e-12 * spread[2]:
        flat = (points - middle) @ plane.T
        centre = (
            middle
            + np.linalg.lstsq(2 * flat, dot(flat, flat) - dot(flat, flat).mean(), rcond=None)[0]
            @ plane
        )
    flat = (points - centre) @ plane.T
    radius = np.linalg.norm(flat, axis=1)
    if max(np.ptp(radius), abs((points - centre) @ axis).max()) >= 0.05 * radius.mean():
        raise NotCircularError(f"filtered back projection needs a circular orbit: {_ADVICE}")
    return Orbit(axis, unit(flat @ plane), radius, np.arctan2(flat[:, 1], flat[:, 0]))


@dataclass(frozen=True, eq=False)
class Arc:
    """Angles on a circle, taken as an arc that leaves out their widest gap if that stands out."""

    shares: Numbers  # of the arc, for each view
    positions: Numbers  # from its start
    closed: bool

    @property
    def length(self) -> float:
        return float(self.shares.sum())


def find_arc(angles: Numbers, period: float) -> Arc:
    # Views at the same angle split their share.
    keys = np.round(np.mod(angles + 1e-6, period) / 1e-6)
    order = np.argsort(keys)
    starts = np.diff(keys[order], prepend=-np.inf) > 10
    distinct = np.mod(angles + 1e-6, period)[order][starts]
    group = np.empty(len(angles), int)
    group[order] = np.cumsum(starts) - 1
    gaps = np.diff(distinct, append=distinct[0] + period)
    widest = int(np.argmax(gaps))
    others = np.delete(gaps, widest)
    closed = len(others) == 0 or gaps[widest] <= 3.5 * others.max()
    if closed:
        widest = group[0] - 1  # so that it starts at the first view
    else:
        gaps[widest] = np.median(others)
    shares = (gaps + np.roll(gaps, 1)) / 2 / np.bincount(group)
    positions = np.mod(distinct - distinct[(widest + 1) % len(gaps)], period) + gaps[widest] / 2
    return Arc(shares[group], positions[group], bool(closed))


def parker_weights(arc: Arc, fan: Numbers) -> Numbers:
    """`fan` is each ray's angle, signed so that it is measured again pi - 2 * fan further on."""
    spare, position = max((arc.length - np.pi) / 2, 0), arc.positions[:, None]
    return _rise(position, 2 * (spare + fan)) * _rise(arc.length - position, 2 * (spare - fan))


def overlap_weights(offsets: Numbers, overlap: float) -> Numbers:
    """For a displaced detector on a full circle: rays within `overlap` of the axis come twice."""
    return _rise(offsets + overlap, np.float64(2 * overlap))


def _rise(position: Numbers, length: Numbers | np.float64) -> Numbers:
    return np.sin(np.pi / 2 * np.clip(position / np.maximum(length, 1e-12), 0, 1)) ** 2
