"""What each file layout provides to the loader."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Frame = NDArray[Any]  # (rows, columns)

MOST_PIXELS = 1 << 28  # in one image


@dataclass
class Source:
    proj_geom: dict[str, Any]  # of the frames as stored
    read: Callable[[int], Frame]
    files: list[Path]
    unit: str = ""
    counts: bool = False  # intensities rather than line integrals
    flat: Frame | float | None = None
    dark: Frame | float | None = None
    air: tuple[slice, slice] | None = None  # a part of each frame that the object leaves free
    centre: float | str = 0.0
    size: int | None = None  # of the usual grid
    credit: str = ""
    reference: Frame | None = None  # a square image about the axis
    reference_width: float = 0.0
    reference_is_calibrated: bool = False
    notes: list[str] = field(default_factory=list)


def circular_geometry(
    kind: str,
    shape: tuple[int, ...],
    pitch: float,
    degrees: Any,
    source: float = 0,
    detector: float = 0,
) -> dict[str, Any]:
    """An ASTRA geometry for frames of this shape. `detector` is its distance from the axis."""
    geometry = {"type": kind, "ProjectionAngles": np.radians(np.asarray(degrees, float).ravel())}
    if kind in ("parallel", "fanflat"):
        geometry |= {"DetectorWidth": pitch, "DetectorCount": shape[1]}
    else:
        geometry |= {"DetectorSpacingX": pitch, "DetectorSpacingY": pitch}
        geometry |= {"DetectorRowCount": shape[0], "DetectorColCount": shape[1]}
    if kind in ("fanflat", "cone"):
        geometry |= {"DistanceOriginSource": source, "DistanceOriginDetector": detector}
    return geometry


def find_file(folder: Path, name: str) -> Path | None:
    """The file of this name in any letter case."""
    return next(
        (path for path in sorted(folder.iterdir()) if path.name.casefold() == name.casefold()), None
    )
