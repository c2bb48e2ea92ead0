"""Frames, angles, lengths and words in the datasets of an HDF5 file."""

import posixpath
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .files import UnfitError
from .source import ALL, MOST_PIXELS, Field, Frame

_PREFIXES = {"": "", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}


class Stack:
    """Frames in a dataset of three axes."""

    def __init__(self, path: Path, group: Any, name: str) -> None:
        self._data, self._path = followed(path, group, name), path
        self.name, self.file = posixpath.join(group.name, name), Path(self._data.file.filename)
        stored: Any = getattr(self._data, "shape", None) or ()
        if len(stored) != 3 or 0 in stored or self._data.dtype.kind not in "uif":
            raise UnfitError(f"{self.name} in {path} is not a stack of grey images")
        # Data Exchange may hold sinograms.
        self._rows_first = text_of(self._data.attrs.get("axes", "")).startswith("y:")
        self.count, rows = stored[1::-1] if self._rows_first else stored[:2]
        self.shape = rows, stored[2]
        if rows * stored[2] > MOST_PIXELS:
            raise UnfitError(f"{self.name} in {path} has views of {self.shape}, which is too large")

    def read(self, frame: int, rows: slice = ALL) -> Frame:
        try:
            return self._data[(rows, frame) if self._rows_first else (frame, rows)]
        except OSError as error:
            cause = "the file is truncated or damaged"
            if re.search("filter|plugin|directory", str(error)):
                cause = "it is damaged, or its compression needs 'pip install hdf5plugin'"
            raise ValueError(
                f"cannot read {self.name} in {self._path} ({error}): {cause}"
            ) from None

    def field(self, stages: Mapping[float, Sequence[int]], shape: tuple[int, ...]) -> Field | None:
        """From the frames that were taken at each place among the views."""
        if self.shape != shape:
            raise UnfitError(f"{self.name} has shape {self.shape}, but the views have {shape}")
        origin = f"{sum(map(len, stages.values()))} frames of {self.name}"
        return Field.in_stages({at: map(self.read, part) for at, part in stages.items()}, origin)


def by_place(places: Frame, frames: Frame) -> dict[float, Any]:
    return {float(place): frames[places == place] for place in np.unique(places)}


def followed(path: Path, group: Any, name: str) -> Any:
    if (node := group.get(name)) is not None:
        return node
    if other := getattr(group.get(name, getlink=True), "filename", None):
        state = "has no such data" if (path.parent / other).exists() else "is missing"
        raise UnfitError(f"{path} keeps its {name} in the file {other}, which {state}")
    raise UnfitError(f"{path} has no {posixpath.join(group.name, name)}")


def text_of(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) else ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def degrees_in(angles: Any) -> Frame:
    values = np.asarray(angles[()], float).ravel()
    in_radians = _unit(angles).startswith("rad")
    return np.degrees(values) if in_radians else values


def number_in(node: Any) -> float | None:
    """None unless it is a dataset of one finite number."""
    if getattr(node, "size", 0) != 1 or node.dtype.kind not in "buif":
        return None
    return value if np.isfinite(value := float(np.ravel(node[()])[0])) else None


def word_in(node: Any) -> str:
    return text_of(node[()]).casefold() if getattr(node, "size", 0) == 1 else ""


def length_in(node: Any) -> str | None:
    """As a geometry file would have it. One without a unit is of no use."""
    if not (value := number_in(node)) or value < 0:
        return None
    unit = re.sub("^micron.*", "um", _unit(node).replace("\N{GREEK SMALL LETTER MU}", "u"))
    if spelt := re.fullmatch(f"({'|'.join(_PREFIXES)})met(er|re)s?", unit):
        unit = _PREFIXES[spelt[1]] + "m"
    return f"{value:.15e} {unit}" if unit in ("m", "cm", "mm", "um", "nm") else None


def _unit(node: Any) -> str:
    unit = text_of(node.attrs.get("units", node.attrs.get("unit", "")))
    return unicodedata.normalize("NFKC", unit).casefold()
