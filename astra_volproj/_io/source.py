"""What each format says of its scan."""

from collections.abc import Callable, Iterable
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
    repeats_first: bool = False  # whether its last view does, if no angles show that
    notes: list[str] = field(default_factory=list)  # what it had to assume
    ignored: list[str] = field(default_factory=list)  # the format's own keys


def listing(names: list[str]) -> str:
    """Short, however many they are."""
    return (
        ", ".join(names) if len(names) <= 4 else f"{names[0]} to {names[-1]} ({len(names)} files)"
    )
