"""What each format says of its scan."""

import bisect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .keys import Keys

Frame = NDArray[Any]  # (rows, columns)

MOST_PIXELS = 1 << 28  # in one image
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Field:
    """A flat or a dark field: an image as the frames are stored, or one number."""

    image: Frame
    origin: str
    levels: tuple[float, ...] = ()  # the mean of each image that went into it
    # If it was taken at several times: the mean of each, by its place among the views.
    stages: Mapping[float, Frame] = field(default_factory=dict)

    @classmethod
    def mean_of(cls, images: Iterable[Frame], origin: str) -> "Field | None":
        total: Any = 0
        levels = []
        for image in images:
            total = total + (image := np.asarray(image, np.float64))
            levels.append(
                float(np.mean(image, where=np.isfinite(image).any() & np.isfinite(image)))
            )
        return cls((total / len(levels)).astype(np.float32), origin, (*levels,)) if levels else None

    @classmethod
    def in_stages(cls, stages: Mapping[float, Iterable[Frame]], origin: str) -> "Field | None":
        """From the images that were taken at each place: -1 is before the first view."""
        means = {
            place: mean for place in sorted(stages) if (mean := cls.mean_of(stages[place], origin))
        }
        if len(means) < 2:
            return next(iter(means.values()), None)
        levels = tuple(level for mean in means.values() for level in mean.levels)
        image = sum(mean.image * (len(mean.levels) / len(levels)) for mean in means.values())
        origin += f", taken at {len(means)} times and interpolated between them"
        return cls(np.asarray(image), origin, levels, {p: mean.image for p, mean in means.items()})

    def at(self, view: int, part: Callable[[Frame], Frame]) -> Frame:
        """Some part of it, as it was at a view."""
        if not (places := list(self.stages)):
            return part(self.image)
        after = min(max(bisect.bisect(places, view), 1), len(places) - 1)
        start, end = places[after - 1 : after + 1]
        share = min(max(float((view - start) / (end - start)), 0), 1)
        return (1 - share) * part(self.stages[start]) + share * part(self.stages[end])


class Reference(NamedTuple):
    """A square image about the axis, that a reconstruction can be compared with."""

    image: Frame
    width: float
    is_calibrated: bool = False


@dataclass(eq=False)
class Source:
    contents: str  # what holds the frames, in words
    views: int
    shape: tuple[int, ...]  # of a frame as it is stored
    read: Callable[[int, slice], Frame]  # some rows of a view
    keys: Keys  # all else that is known of the scan, in the geometry file's words
    files: list[Path]
    flat: Field | None = None
    dark: Field | None = None
    air: tuple[slice, slice] | None = None  # a part of each frame that the object leaves free
    unit: str = ""  # of lengths that the keys give none for
    size: int | None = None  # of the usual grid
    credit: str = ""
    reference: Reference | None = None
    names: Sequence[str] = ()  # of the views' files, if each has its own
    repeats_first: bool = False  # whether its last view does, if no angles show that
    notes: list[str] = field(default_factory=list)  # what it had to assume
    ignored: list[str] = field(default_factory=list)  # the format's own keys


def listing(names: list[str]) -> str:
    """Short, however many they are."""
    return (
        ", ".join(names) if len(names) <= 4 else f"{names[0]} to {names[-1]} ({len(names)} files)"
    )
