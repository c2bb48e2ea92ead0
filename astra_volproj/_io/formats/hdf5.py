"""Synchrotron scans in HDF5: APS Data Exchange, and NeXus with an image_key as in NXtomo."""

import importlib.util
import posixpath
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..files import UnfitError, reading
from ..geometry_file import Amendments
from ..keys import Keys
from ..source import ALL, MOST_PIXELS, Field, Frame, Source

SUFFIXES = (".nxs", ".nx", ".h5", ".hdf5", ".hdf")

_PIXEL_SIZES = [
    "measurement/instrument/detector/actual_pixel_size_x",
    "measurement/instrument/detection_system/objective/resolution",
]
_PROJECTION, _FLAT, _DARK = range(3)  # values of image_key
_DEEPEST = 4  # entry, subentry, instrument, detector
_MOST_GROUPS = 10_000  # links can form loops


def open_hdf5(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    import h5py

    if importlib.util.find_spec("hdf5plugin"):
        importlib.import_module("hdf5plugin")  # adds the compressions that detectors use
    with reading(path, "an HDF5 file"):
        file = stack.enter_context(h5py.File(path, "r"))
        source = _exchange(path, file) if "exchange" in file else _nexus(path, file)
    keys = amendments.applied_to(source.keys)
    if "GeometryType" not in keys:
        keys.suggest("GeometryType", "cone" if "DistanceSourceOrigin" in keys else "parallel")
    if "PixelSize" not in keys and keys.text("GeometryType") == "parallel":
        keys.suggest("PixelSize", 1)
        source.notes.append("the file has no pixel size, so lengths are in pixels")
        source.unit = "px"
    return source


class _Stack:
    """Frames in a dataset of three axes."""

    def __init__(self, path: Path, group: Any, name: str) -> None:
        self._data, self._path = _followed(path, group, name), path
        self.name, self.file = posixpath.join(group.name, name), Path(self._data.file.filename)
        stored: Any = getattr(self._data, "shape", None) or ()
        if len(stored) != 3 or 0 in stored or self._data.dtype.kind not in "uif":
            raise UnfitError(f"{self.name} in {path} is not a stack of grey images")
        # Data Exchange may hold sinograms.
        self._rows_first = _text(self._data.attrs.get("axes", "")).startswith("y:")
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

    def mean(self, frames: Any, shape: tuple[int, ...]) -> Field | None:
        if self.shape != shape:
            raise UnfitError(f"{self.name} has shape {self.shape}, but the views have {shape}")
        return Field.mean_of(map(self.read, frames), f"{len(frames)} frames of {self.name}")


def _exchange(path: Path, file: Any) -> Source:
    group, keys = file["exchange"], Keys(str(path))
    data = _Stack(path, group, "data")
    source = Source(f"Data Exchange, {data.name}", data.count, data.shape, data.read, keys, [path])
    source.files.append(data.file)
    for kind, name in (("flat", "data_white"), ("dark", "data_dark")):
        if group.get(name, getlink=True) is not None and _followed(path, group, name).size:
            fields = _Stack(path, group, name)
            setattr(source, kind, fields.mean(range(fields.count), data.shape))
    if group.get("theta", getlink=True) is not None:
        keys.suggest("Angles", _degrees(_followed(path, group, "theta")))
    else:
        keys.suggest("AngleInterval", 180 / max(data.count - 1, 1))
        source.notes.append(
            "the file has no theta; unless angles are given, it is taken as 0 to 180"
        )
    for name in _PIXEL_SIZES:
        keys.suggest("PixelSize", _length(file.get(name)))
    return source


def _nexus(path: Path, file: Any) -> Source:
    groups = list(_groups(file))
    detectors = [g for g in groups if "image_key" in g and g.get("data", getlink=True) is not None]
    if not detectors:
        raise UnfitError(f"{path} has neither Data Exchange's /exchange nor NXtomo's image_key")
    # Several detectors may be listed, and not all of their files were always kept.
    detector = max(detectors, key=lambda g: (getattr(g.get("data"), "ndim", 0) == 3, _size(g)))
    data, keys = _Stack(path, detector, "data"), Keys(str(path))
    # The ESRF marks its frames for alignment in a second key.
    name = "image_key_control" if "image_key_control" in detector else "image_key"
    if (kinds := _followed(path, detector, name)).shape != (data.count,):
        raise UnfitError(f"{path} has {data.count} frames, but {name} has shape {kinds.shape}")
    views, flats, darks = (np.flatnonzero(kinds[()] == k) for k in (_PROJECTION, _FLAT, _DARK))
    if not len(views):
        raise UnfitError(f"{name} in {path} marks no frame as a projection")
    if (angles := _find_angles(groups, detector, data.count)) is not None:
        keys.suggest("Angles", _degrees(angles)[views])
    keys.suggest("PixelSize", _length(detector.get("x_pixel_size")))
    return Source(
        f"NeXus, {data.name}",
        len(views),
        data.shape,
        lambda view, rows: data.read(views[view], rows),
        keys,
        [path, data.file, *([Path(angles.file.filename)] if angles is not None else [])],
        data.mean(flats, data.shape),
        data.mean(darks, data.shape),
    )


def _size(group: Any) -> int:
    return getattr(group.get("data"), "size", 0)


def _groups(file: Any) -> Iterator[Any]:
    level, count = [file], 0
    for _ in range(_DEEPEST):
        inner = (group.get(name) for group in level for name in group)
        level = [node for node in inner if hasattr(node, "keys")][: _MOST_GROUPS - count]
        count += len(level)
        yield from level


def _find_angles(groups: list[Any], detector: Any, count: int) -> Any:
    """NXtomo's, nearest to the detector; or else the axis that is plotted with its frames."""

    def kinship(group: Any) -> int:
        return len(posixpath.commonpath([group.name, detector.name]))

    found = [group.get("rotation_angle") for group in sorted(groups, key=kinship, reverse=True)]
    for group in groups:
        if group.get("data") == detector["data"]:
            found += [group.get(name) for name in group if re.search("theta|angle|rot", name)]
    return next((node for node in found if getattr(node, "shape", None) == (count,)), None)


def _followed(path: Path, group: Any, name: str) -> Any:
    if (node := group.get(name)) is not None:
        return node
    if other := getattr(group.get(name, getlink=True), "filename", None):
        state = "has no such data" if (path.parent / other).exists() else "is missing"
        raise UnfitError(f"{path} keeps its {name} in the file {other}, which {state}")
    raise UnfitError(f"{path} has no {posixpath.join(group.name, name)}")


def _text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) else ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _degrees(angles: Any) -> Frame:
    values = np.asarray(angles[()], float).ravel()
    in_radians = _text(angles.attrs.get("units", "")).casefold().startswith("rad")
    return np.degrees(values) if in_radians else values


def _length(node: Any) -> str | None:
    """As a geometry file would have it. One without a unit is of no use."""
    if getattr(node, "size", 0) != 1 or node.dtype.kind not in "uif":
        return None
    value, unit = float(np.ravel(node[()])[0]), _text(node.attrs.get("units", ""))
    unit = re.sub("^micro(n|met).*", "um", unit.replace("\N{MICRO SIGN}", "u"))
    return f"{value:.15e} {unit}" if value > 0 and unit in ("m", "cm", "mm", "um", "nm") else None
