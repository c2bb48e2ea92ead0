"""Finds the stripes that a detector's faults leave in a sinogram, and that become rings."""

import itertools
from collections.abc import Sequence

import numpy as np

from .._io.source import Frame

_EDGE = 2  # pixels on each side of a broad stripe's edge, over which it may be blurred
_FLANK = 4  # pixels beyond those, through which a line is fitted
_CLEAR = 5  # times a row's usual step; a smaller one may be noise
# In pixels: a step's height over the change of slope there. A cylinder's edge has about 6.
_LEAST_RUN = 10
_BROADEST = 4  # times the width that was asked for


def stripes_in(means: Sequence[Frame], width: int) -> Frame:
    """Each pixel's offset. A fault shows in the means of all stretches of the scan."""
    broad = _broad_stripes([mean - narrow_stripes(mean, width) for mean in means], width)
    narrow = np.median([narrow_stripes(mean - broad, width) for mean in means], axis=0)
    return np.asarray(broad + narrow)


def narrow_stripes(mean: Frame, width: int) -> Frame:
    """What stands out from each row. A median sees that only once the row's slope is gone."""
    slopes = np.diff(mean, axis=1, prepend=mean[:, :1])
    level = np.cumsum(slopes - _running_median(slopes, width), axis=1)
    return (level - _running_median(level, width)).astype(np.float32)


def _running_median(image: Frame, width: int) -> Frame:
    from scipy.ndimage import median_filter

    # Row by row, for which SciPy has a far quicker method.
    return np.array([median_filter(row, width, mode="mirror") for row in image])


def _broad_stripes(means: Sequence[Frame], width: int) -> Frame:
    """Each lies between two opposite steps. Unlike an object's edge, a step keeps the slope."""
    from scipy.ndimage import correlate1d, maximum_filter1d

    heights, bends = (
        np.median([correlate1d(mean, kernel, mode="nearest") for mean in means], axis=0)
        for kernel in _step_kernels()
    )
    sizes = abs(heights)
    is_step = sizes == maximum_filter1d(sizes, 2 * _EDGE + 1)
    is_step &= sizes > _CLEAR * np.median(sizes, axis=1, keepdims=True)
    is_step &= sizes > _LEAST_RUN * abs(bends)
    stripes = np.zeros(heights.shape, np.float32)
    for row in np.flatnonzero(is_step.sum(axis=1) > 1):
        for first, last in itertools.pairwise(np.flatnonzero(is_step[row])):
            up, down = heights[row, first], -heights[row, last]
            is_free = not stripes[row, first - 1]
            if is_free and last - first <= _BROADEST * width and 0.5 < up / down < 2:
                stripes[row, first:last] = np.linspace(up, down, last - first)
    return stripes


def _step_kernels() -> tuple[Frame, Frame]:
    """How two lines differ where they meet, just before the middle pixel: in height, in slope."""
    places = np.arange(_EDGE, _EDGE + _FLANK) + 0.5
    height, slope = np.linalg.pinv(np.c_[np.ones(_FLANK), places])
    gap = np.zeros(2 * _EDGE)
    return np.r_[-height[::-1], gap, height], np.r_[slope[::-1], gap, slope]
