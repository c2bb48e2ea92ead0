"""Ring removal, and the correction of beam hardening."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._checks import finite_number, whole_number
from .._geometry.partition import cut_evenly
from .._io.source import ALL, Frame
from .._messages import argument

# A fault of the detector shows in all of so many stretches of the scan, and a detail of the object
# in a few.
_STRETCHES = 9


@dataclass(frozen=True, eq=False)
class Artefacts:
    """What is to be taken out of the line integrals."""

    rings: int | None
    hardening: float
    offsets: Frame | None = None  # of each pixel, once the rings have been found

    @classmethod
    def of(cls, rings: int | None, hardening: float) -> "Artefacts":
        width = None if rings is None else whole_number(rings, argument("rings"), 3, 999) | 1
        return cls(width, finite_number(hardening, argument("hardening")))

    def found_in(self, frames: Iterable[Frame], count: int) -> "Artefacts":
        """All views, in their order. They are read only if rings are to go."""
        if not self.rings:
            return self
        stripes, frames = [], iter(frames)
        for stretch in cut_evenly(count, least_parts=_STRETCHES):
            number = stretch.stop - stretch.start
            total = sum(itertools.islice(frames, number), np.zeros(()))
            stripes.append(narrow_stripes(total / number, self.rings))
        return replace(self, offsets=np.median(stripes, axis=0))

    def remove(self, frame: Frame, rows: slice = ALL) -> None:
        if self.offsets is not None:
            frame -= self.offsets[rows]
        if self.hardening:
            frame += np.float32(self.hardening) * frame * np.maximum(frame, 0)


def narrow_stripes(mean: Frame, width: int) -> Frame:
    """What stands out from each row. A median sees that only once the row's slope is gone."""
    slopes = np.diff(mean, axis=1, prepend=mean[:, :1])
    level = np.cumsum(slopes - _running_median(slopes, width), axis=1)
    return (level - _running_median(level, width)).astype(np.float32)


def _running_median(image: Frame, width: int) -> Frame:
    from scipy.ndimage import median_filter

    # Row by row, for which SciPy has a far quicker method.
    return np.array([median_filter(row, width, mode="mirror") for row in image])
