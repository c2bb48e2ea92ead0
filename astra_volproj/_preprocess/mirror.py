"""Finds the detector's roll from images that are symmetric about the axis of rotation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._fbp.orbit import Numbers
from .reader import rolled

# The blur of each round of the fit, as a share of the image's longer side. The first finds a roll
# of five degrees. The last is at least `_LEAST_BLUR` pixels, which keeps interpolation from
# favouring half-pixel shifts.
_BLURS = 1 / 32, 1 / 90, 1 / 256
_LEAST_BLUR = 1.0
_MOST_POINTS = 12_000  # in all images
_MOST_STEPS = 8  # of Newton's, in a round
_REACH = 0.45  # of the width: how far from the middle the axis is looked for
_PARTS = 12  # of the image along each side, whose disagreement gives the error


@dataclass(frozen=True, eq=False)
class RollFit:
    turn: float  # in degrees, from the roll that the geometry has
    error: float  # its standard error
    shift: float  # of the detector, in the image's pixels
    mismatch: float  # the squared difference from the mirror image, over their variance


@dataclass(frozen=True, eq=False)
class Mirror:
    """Images on one detector, each of which is `sign` times its own mirror image."""

    images: Numbers  # (count, rows, columns)
    sign: int
    # In the frame of a view: the middle ray, or the middle's place; a column's step; a row's.
    layout: Numbers
    ray: Numbers | None  # the direction of a parallel beam

    def fit(self, shift: float | None) -> RollFit | None:
        """From a first guess at the shift, if there is one. None if nothing shows the axis."""
        pose = np.array([self._likeliest_shift(self._blurs[0]) if shift is None else shift, 0.0])
        for blur in self._blurs:
            comparison = _Comparison(self, blur, pose)
            # Steps that move the image by a fifth of its blur.
            steps = 0.2 * blur * np.array([1, np.degrees(1 / self.lever)])
            if (found := _minimum(comparison.mismatch, pose, steps)) is None:
                return None
            pose, curvature = found
        error = comparison.scatter(pose, steps, curvature)
        return RollFit(float(pose[1]), error, float(pose[0]), comparison.mismatch(pose))

    def mismatches(self, fit: RollFit, turns: Numbers) -> list[float]:
        """At other turns than the fit's, with its shift."""
        comparison = _Comparison(self, self._blurs[-1], np.array([fit.shift, fit.turn]))
        return [comparison.mismatch(np.array([fit.shift, turn])) for turn in turns]

    def axis(self, shift: float, turn: float) -> Numbers:
        """The rows and the columns of its ends in the images."""
        _, rows, columns = self.images.shape
        ends = np.array([[0, rows - 1], [(columns - 1) / 2] * 2])
        for _ in range(2):  # in a cone, mirror images are not quite equally far from it
            ends = (ends + self.mirrored(ends, np.array([shift, turn]))) / 2
        return ends

    @property
    def lever(self) -> float:
        """The most pixels that a roll of one radian moves the image by."""
        (rows, columns), (width, height) = self.images.shape[1:], self._pixel
        return float(max(rows * height / width, columns * width / height)) / 2

    def mirrored(self, places: Numbers, pose: Numbers) -> Numbers:
        """For rows and columns in `places`, those that see the same from the other side."""
        u, v = rolled(self.layout[1], self.layout[2], pose[1])
        frame = np.stack([v, u, self.layout[0] + pose[0] * u], axis=1)
        middle = (np.array(self.images.shape[1:])[:, None] - 1) / 2
        points = np.diag([-1, 1, 1]) @ (frame[:, :2] @ (places - middle) + frame[:, 2:])
        if self.ray is None:
            found = np.linalg.inv(frame) @ points
            return found[:2] / found[2] + middle
        return np.linalg.inv(np.c_[v, u, self.ray])[:2] @ (points - frame[:, 2:]) + middle

    def slopes(self, blur: float, turn: float) -> Numbers:
        """Across the axis. They are free of the beam's flicker, and of stripes along the rows."""
        from scipy.ndimage import gaussian_filter

        across, up = (
            gaussian_filter(self.images, (0, blur, blur), order, mode="nearest")
            for order in ((0, 0, 1), (0, 1, 0))
        )
        u, v = rolled(self.layout[1], self.layout[2], turn)
        return np.asarray(across - u[2] / v[2] * up)

    @property
    def _blurs(self) -> list[float]:
        side = max(self.images.shape[1:])
        return sorted({max(share * side, _LEAST_BLUR) for share in _BLURS}, reverse=True)

    @property
    def _pixel(self) -> Numbers:
        return np.linalg.norm(self.layout[1:], axis=1)

    def _likeliest_shift(self, blur: float) -> float:
        columns = self.images.shape[2]
        middle = np.array([[0.0], [(columns - 1) / 2]])
        centred = (self.mirrored(middle, np.zeros(2)) - middle)[1, 0] / 2
        shifts = centred + np.arange(-_REACH * columns, _REACH * columns, blur / 2)
        comparison = _Comparison(self, blur, None)
        return float(min(shifts, key=lambda shift: comparison.mismatch(np.array([shift, 0]))))


class _Comparison:
    """Of points on one side of the axis with their mirror images. A pose is a shift and a turn."""

    def __init__(self, mirror: Mirror, blur: float, pose: Numbers | None) -> None:
        from scipy.ndimage import spline_filter

        self._mirror, self._blur = mirror, blur
        slopes = mirror.slopes(blur, 0 if pose is None else pose[1])
        _, rows, columns = slopes.shape
        stride = max(int(blur), math.ceil(math.sqrt(slopes.size / 2 / _MOST_POINTS)))
        places = np.mgrid[:rows:stride, :columns:stride].reshape(2, -1)
        if pose is not None:
            places = places[:, mirror.mirrored(places, pose)[1] > places[1]]
        self._places, self._inside = places, self._within(places)
        self._here = -mirror.sign * slopes[:, places[0], places[1]]
        self._splines = [spline_filter(image, mode="mirror") for image in slopes]

    def mismatch(self, pose: Numbers) -> float:
        there, weights = self._opposite(pose)
        contrast = weights @ (self._here**2 + there**2).sum(axis=0)
        # With fewer points than this, they can agree by chance.
        if not (contrast > 0 and weights.sum() > max(len(weights) / 25, 16)):
            return 2.0
        return float(weights @ ((self._here - there) ** 2).sum(axis=0) / contrast)

    def scatter(self, pose: Numbers, steps: Numbers, curvature: Numbers) -> float:
        """The turn's standard error, from how far each band of rows, or of columns, pulls it."""
        there, weights = self._opposite(pose)
        weights = weights / (weights @ (self._here**2 + there**2).sum(axis=0))

        def squares(step: Numbers) -> Numbers:
            return weights * ((self._here - self._opposite(pose + step)[0]) ** 2).sum(axis=0)

        gradients = [(squares(step) - squares(-step)) / 2 for step in np.diag(steps)]
        pulls = steps[1] * np.linalg.solve(curvature, gradients)[1]
        used, errors = weights > 0, []
        for places in self._places[:, used]:
            bands = (places - places.min()) * _PARTS // (np.ptp(places) + 1)
            errors.append(np.linalg.norm(np.bincount(bands, pulls[used])))
        return float(max(errors))

    def _opposite(self, pose: Numbers) -> tuple[Numbers, Numbers]:
        from scipy.ndimage import map_coordinates

        places = self._mirror.mirrored(self._places, pose)
        there = [map_coordinates(s, places, mode="mirror", prefilter=False) for s in self._splines]
        return np.array(there), self._inside * self._within(places)

    def _within(self, places: Numbers) -> Numbers:
        """From 0, where the blur reaches beyond the image, to 1."""
        ends = np.array(self._mirror.images.shape[1:])[:, None] - 1
        return np.clip(np.minimum(places, ends - places) / self._blur - 1.5, 0, 1).prod(axis=0)


def _minimum(
    cost: Callable[[Numbers], float], start: Numbers, steps: Numbers
) -> tuple[Numbers, Numbers] | None:
    """By Newton's method on differences; with the curvature there, in those steps."""
    pose = start
    for _ in range(_MOST_STEPS):
        grid = np.array([[cost(pose + steps * (i, j)) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
        gradient = np.array([grid[2, 1] - grid[0, 1], grid[1, 2] - grid[1, 0]]) / 2
        mixed = (grid[0, 0] + grid[2, 2] - grid[0, 2] - grid[2, 0]) / 4
        pure = np.diff(grid[:, 1], 2)[0], np.diff(grid[1], 2)[0]
        curvature = np.array([[pure[0], mixed], [mixed, pure[1]]])
        values, axes = np.linalg.eigh(curvature)
        # Downhill even where it curves the wrong way, and by no more than the blur.
        move = -axes @ (gradient @ axes / np.maximum(abs(values), 1e-12))
        pose = pose + steps * move / max(np.linalg.norm(move) / 4, 1)
        if np.linalg.norm(move) < 0.2:
            break
    return (pose, curvature) if values[0] > 1e-12 else None
