"""The images of a scan that are symmetric about its axis, and what they say of the roll.

Over a full turn, a pixel and its mirror image see the same surface, so the mean of the views is
symmetric in any beam. Their standard deviation is too, but for the cone's slant, and no pattern
that stays on the detector is in it. Nor is one in the difference of opposite parallel views, which
is antisymmetric.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._fbp.arcs import Arc, find_arc
from .._fbp.orbit import Numbers, UnsuitableScanError, find_orbit
from .._geometry.scan import unit
from .flat_field import Window
from .mirror import Mirror, RollFit
from .reader import Reader
from .stripes import narrow_stripes

_LEAST_SIDE, _MOST_SIDE = 24, 400  # of the images, in pixels
_MEAN_VIEWS = 64  # with half as many, a small dense object's mean is visibly beaded
_PAIRS = 4
_STRIPE_WIDTH = 5  # of the running median that takes single pixels and lines out of the mean
_UNRELATED = 0.25  # a mismatch, which is 1 for images that have nothing in common
_PATTERNED = 0.1  # a mean with a larger one has the detector's own patterns, which steer its fit
_PRECISE = 0.02  # in pixels at the detector's end; with such a fit, no other is tried
_WOBBLE = 0.5  # in pixels; a detector that moves by more from view to view blurs the mean
# Where opposite views are extrapolated, they are good to this share of the angle that is lacking.
EXTRAPOLATION = 0.15


class Symmetry(NamedTuple):
    mirror: Mirror
    fit: RollFit
    name: str  # of its images


class _Images(NamedTuple):
    name: str
    stack: Numbers
    sign: int = 1
    most_mismatch: float = _UNRELATED
    lacking: float = 0.0  # the angle over which they are extrapolated


def find_roll(reader: Reader, centre: float | None) -> Symmetry | str:
    """The surest fit, or else why there is none. `centre` is a first guess."""
    window = reader.window.coarsened(_MOST_SIDE)
    scan = reader.scan_of(window)
    if min(window.shape) < _LEAST_SIDE:
        return f"that needs {_LEAST_SIDE} rows and columns"
    try:
        orbit = find_orbit(scan)
    except UnsuitableScanError:
        return "that needs a circular orbit"
    middle = scan.beam if scan.divergent else scan.centre - orbit.centre
    layouts = orbit.in_view(np.stack([middle, scan.u, scan.v], axis=1))
    layouts[:, 0, 1] *= scan.divergent  # a parallel beam's detector may stand anywhere
    moves = np.ptp(layouts, axis=0).max(axis=1) @ (1, scan.columns / 2, scan.rows / 2)
    moves = max(moves, np.ptp(orbit.heights), np.ptp(orbit.radius) * scan.divergent)
    upright = abs(unit(layouts[0, 1])[0]) > 0.9
    if moves > _WOBBLE * np.linalg.norm(scan.u[0]) or not upright or scan.radius is not None:
        return "that needs a flat, upright detector that is fixed on a circle"
    ray = None if scan.divergent else orbit.in_view(scan.beam)[0]
    shift = None if centre is None else (centre - reader.centre) / window.bins[1]
    arc, found = find_arc(orbit.angles, 2 * np.pi), []
    fault = f"that needs {'a full' if scan.divergent else 'half a'} turn"
    for images in _symmetric_images(reader, window, arc, scan.divergent):
        mirror = Mirror(images.stack, images.sign, layouts.mean(axis=0), ray)
        fault = "the object shows no clear axis"
        if (fit := mirror.fit(shift)) and fit.mismatch < images.most_mismatch:
            error = float(np.hypot(fit.error, np.degrees(EXTRAPOLATION * images.lacking)))
            found.append(Symmetry(mirror, replace(fit, error=error), images.name))
            if np.radians(error) * mirror.lever < _PRECISE:
                break
    return min(found, key=lambda symmetry: symmetry.fit.error) if found else fault


def _symmetric_images(
    reader: Reader, window: Window, arc: Arc, divergent: bool
) -> Iterator[_Images]:
    if not divergent and (differences := _differences(reader, window, arc)):
        yield differences
    if not arc.gaps:
        mean, spread = _moments(reader, window, arc)
        mean -= narrow_stripes(mean, _STRIPE_WIDTH)
        yield _Images("the mean of the views", mean[None], most_mismatch=_PATTERNED)
        yield _Images("the views' standard deviation", spread[None])


def _moments(reader: Reader, window: Window, arc: Arc) -> tuple[Numbers, Numbers]:
    """Each pixel's mean and its standard deviation, over views that lie evenly on the turn."""
    wanted = arc.positions[0] + np.arange(_MEAN_VIEWS) * 2 * np.pi / _MEAN_VIEWS
    places = np.unique([_distances(arc.positions, angle).argmin() for angle in wanted])
    places = places if len(reader.views) > 1.5 * _MEAN_VIEWS else np.arange(len(reader.views))
    shares = find_arc(arc.positions[places], 2 * np.pi).shares
    read = partial(reader.correct, window=window)
    frames = reader.each_view(read, reader.views[places], "finding the roll")
    mean, squares = np.zeros((2, *window.shape))
    for share, frame in zip(shares / shares.sum(), frames, strict=True):
        mean += share * frame
        squares += share * np.square(frame, dtype=float)
    return mean, np.sqrt(np.maximum(squares - mean**2, 0))


def _differences(reader: Reader, window: Window, arc: Arc) -> _Images | None:
    """Between opposite views. An arc may fall short of having any by one step."""
    positions, firsts = np.unique(arc.positions, return_index=True)
    spare = np.ptp(positions) - np.pi
    if len(positions) < 4 or -spare > 1.1 * np.median(np.diff(positions)):
        return None

    def view_at(angle: float) -> Numbers:
        after = int(np.clip(np.searchsorted(positions, angle), 1, len(positions) - 1))
        share = (angle - positions[after - 1]) / (positions[after] - positions[after - 1])
        parts = {after - 1: 1 - share, after: share}
        views = {
            int(reader.views[firsts[k]]): part for k, part in parts.items() if abs(part) > 1e-3
        }
        return sum((part * reader.correct(v, window) for v, part in views.items()), np.zeros(()))

    count = int(np.clip(np.ceil(_PAIRS * spare / np.pi), 1, _PAIRS))
    angles = positions[0] + min(spare, 0) / 2 + max(spare, 0) * np.arange(count) / count
    stack = np.array([view_at(angle) - view_at(angle + np.pi) for angle in angles])
    return _Images("the difference of opposite views", stack, -1, lacking=max(-spare, 0))


def _distances(angles: Numbers, angle: float) -> Numbers:
    return abs(np.mod(angles - angle + np.pi, 2 * np.pi) - np.pi)
