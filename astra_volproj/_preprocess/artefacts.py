"""Ring removal, and the correction of beam hardening."""

import itertools
from collections.abc import Iterable

import numpy as np

from .._checks import finite_number, whole_number
from .._geometry.partition import cut_evenly
from .._io.source import ALL, Frame

# A fault of the detector shows in all of so many stretches of the scan, and a detail of the object
# in a few.
_STRETCHES = 9


class Cleaning:
    def __init__(self, rings: int | None, hardening: float) -> None:
        self.rings = None if rings is None else whole_number(rings, "rings", 3, 999) | 1
        self._hardening, self._offsets = finite_number(hardening, "hardening"), np.zeros(())

    def find_rings(self, frames: Iterable[Frame], count: int) -> None:
        """From all views, in their order."""
        stripes, frames = [], iter(frames)
        for stretch in cut_evenly(count, least_parts=_STRETCHES):
            number = stretch.stop - stretch.start
            total = sum(itertools.islice(frames, number), np.zeros(()))
            stripes.append(self._stripes(total / number))
        self._offsets = np.median(stripes, axis=0)

    def __call__(self, frame: Frame, rows: slice = ALL) -> None:
        if self._offsets.ndim:
            frame -= self._offsets[rows]
        if self._hardening:
            frame += np.float32(self._hardening) * frame * np.maximum(frame, 0)

    def _stripes(self, mean: Frame) -> Frame:
        """What stands out from each row. A median sees that only once the row's slope is gone."""
        slopes = np.diff(mean, axis=1, prepend=mean[:, :1])
        level = np.cumsum(slopes - self._running_median(slopes), axis=1)
        return (level - self._running_median(level)).astype(np.float32)

    def _running_median(self, image: Frame) -> Frame:
        from scipy.ndimage import median_filter

        # Row by row, for which SciPy has a far quicker method.
        return np.array([median_filter(row, self.rings, mode="mirror") for row in image])
