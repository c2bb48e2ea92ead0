"""A .npy or .zarr array with a geometry file, and fields from any kind of file."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import one_of
from ..._files import open_zarr
from ..angles import stated_views
from ..files import Member, files_in, reading
from ..geometry_file import Amendments
from ..images import IMAGES, page_count
from ..keys import Keys
from ..source import MOST_PIXELS, Field, Frame, Source, listing
from .folders import field_from, images_among
from .helsinki import recognise_cone_beam

_LAYOUTS = ["views,rows,columns", "rows,views,columns"]


def open_array(path: Path, amendments: Amendments, _: ExitStack) -> Source:
    beside = files_in(path.parent)
    namesakes = [member for member in beside if member.name.stem.casefold() == path.stem.casefold()]
    keys, text = amendments.find(path, namesakes, beside)
    if len(stored := _mapped(path).shape) not in (2, 3) or 0 in stored:
        raise ValueError(f"{path} has shape {stored}: projections have two or three axes")
    axis = 0 if len(stored) == 2 else _view_axis(path, stored, keys)
    shape = 1 if len(stored) == 2 else stored[1 - axis], stored[-1]
    if shape[0] * shape[1] > MOST_PIXELS:
        raise ValueError(f"{path} has views of shape {shape}, which is too large")

    def read(view: int, rows: slice) -> Frame:
        # Mapped anew each time, so that what was read does not stay in this process's memory.
        array = _mapped(path)
        index = (view,) if len(stored) == 2 else (rows, view) if axis else (view, rows)
        return np.array(array[index], ndmin=2)

    files = [path, *([text.path] if text else [])]
    return recognise_cone_beam(Source(path.name, stored[axis], shape, read, keys, files))


def given_field(value: Any, name: str, source: Source) -> Field | None:
    """The caller's own flat or dark field."""
    if isinstance(value, str | os.PathLike):
        return _field_in(Path(value), name, source)
    return _field_of(value, name, source, "the given array")


def _field_in(path: Path, name: str, source: Source) -> Field | None:
    """The mean of a folder's images, of a file's pages, or of an array's."""
    if not path.exists():
        raise FileNotFoundError(f"there is no {name} field at {path}")
    if path.suffix.casefold() in (".npy", ".zarr"):
        source.files.append(path)
        return _field_of(_mapped(path), name, source, str(path))
    members = [m for m in images_among(files_in(path)) if page_count(m)] if path.is_dir() else []
    if not (members := members or [Member(path)] * (path.suffix.casefold() in IMAGES)):
        raise ValueError(f"{path} is no {name} field: name TIFF or PNG images, a .npy or a number")
    source.files += [member.path for member in members]
    return field_from(members, name, source, listing(list(map(str, members))))


def _field_of(value: Any, name: str, source: Source, origin: str) -> Field | None:
    if not (shape := np.shape(value)):
        return Field(np.array(value, np.float32), f"{float(value):g} counts")
    if len(shape) > 3 or 0 in shape or (1, *shape)[-2:] != source.shape:
        raise ValueError(
            f"the {name} field has shape {shape}, but the projections have {source.shape}"
        )
    return Field.mean_of(value if len(shape) == 3 else [np.atleast_2d(value)], origin)


def _view_axis(path: Path, shape: tuple[int, ...], keys: Keys) -> int:
    if layout := ",".join(re.findall(r"\w+", keys.text("Layout").casefold())):
        return _LAYOUTS.index(one_of(layout, f"Layout in {keys.name}", _LAYOUTS))
    fitting = [axis for axis in (1, 0) if stated_views(keys) in (None, shape[axis])]
    if len(fitting) == 2:
        raise ValueError(
            f"either of the first two axes of {path} may be the views: add "
            f"'Layout = rows, views, columns' or 'Layout = views, rows, columns' to {keys.name}"
        )
    return [*fitting, 1][0]


def _mapped(path: Path) -> Frame:
    with reading(path, "an array"):
        array = open_zarr(path) if path.is_dir() else np.lib.format.open_memmap(path, "r")
    if array.dtype.kind not in "uif":
        raise ValueError(f"{path} holds {array.dtype}, not real numbers")
    return array
