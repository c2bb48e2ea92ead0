"""Ring removal, and the correction of beam hardening."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._checks import finite_number, whole_number
from .._geometry.partition import cut_evenly
from .._io.source import ALL, Frame
from .._messages import argument
from .stripes import stripes_in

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
        means, frames = [], iter(frames)
        for stretch in cut_evenly(count, least_parts=_STRETCHES):
            number = stretch.stop - stretch.start
            total = sum(itertools.islice(frames, number), np.zeros(()))
            means.append(np.asarray(total / number, np.float32))
        return replace(self, offsets=stripes_in(means, self.rings))

    def remove(self, frame: Frame, rows: slice = ALL) -> None:
        if self.offsets is not None:
            frame -= self.offsets[rows]
        if self.hardening:
            frame += np.float32(self.hardening) * frame * np.maximum(frame, 0)
