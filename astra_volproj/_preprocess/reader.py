"""An open scan of any format, with the caller's choices of views and pixels."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import finite_number, whole_number
from .._geometry.scan import Scan, read_scan, vector_geometry
from .._io.angles import angle_file
from .._io.formats.arrays import given_field, read_field
from .._io.formats.registry import open_source
from .._io.geometry import describe
from .._io.geometry_file import Amendments
from .._io.keys import stated_keys
from .._operators.space import Views, view_indices
from .flat_field import Correction, Window

PathLike = str | os.PathLike[str]

AUTO_BYTES = 1e9


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `load_scan` that say how to read."""

    geometry: PathLike | None = None
    stated: Mapping[str, Any] | None = None
    binning: int | str = "auto"
    crop: Sequence[slice] | None = None
    views: Views | None = None
    centre: float | str | None = None
    flat: Any = None
    dark: Any = None


class Reader:
    def __init__(self, path: Path, choices: ReadOptions, stack: ExitStack) -> None:
        geometry = None if choices.geometry is None else Path(choices.geometry)
        amendments = Amendments(geometry, stated_keys(choices.stated))
        self.source = source = open_source(path, amendments, stack)
        source.files += filter(None, [geometry, angle_file(source.keys)])
        self.description = describe(source)
        self.stored = read_scan(self.description.proj_geom)
        # A number, "auto", or None if nothing says; until the data have been examined.
        self.asked_centre = self.description.centre if choices.centre is None else choices.centre
        if self.asked_centre not in (None, "auto"):
            self.asked_centre = finite_number(self.asked_centre, "centre, unless 'auto',")
        self.centre = self.asked_centre if isinstance(self.asked_centre, float) else 0.0
        self.views = self._chosen_views(choices.views)
        self._crop, self._binning = _cropped(self.stored, choices.crop), choices.binning
        self.window = self.binned(len(self._crop[0]))
        given = {name: getattr(choices, name) for name in ("flat", "dark")}
        given = {
            name: self._field(value, name) for name, value in given.items() if value is not None
        }
        self.correct = Correction(source, self.description.orientation, given)

    def binned(self, rows_kept: int) -> Window:
        """The cropped frame. Unless it is given, the binning makes so many of its rows fit."""
        (rows, columns), factor = self._crop, self._binning
        if factor == "auto":
            factor, size = 1, 4 * len(self.views)
            while size * max(rows_kept // factor, 1) * (len(columns) // factor) > AUTO_BYTES:
                factor += 1
        factor = whole_number(factor, "binning, unless 'auto',", most=len(columns))
        bins = min(factor, len(rows)), factor
        return Window(whole_bins(rows, bins[0]), whole_bins(columns, factor), bins)

    def reverse(self) -> None:
        """Takes the rotation to go the other way."""
        self.description = describe(self.source, reverse=True)
        self.stored = read_scan(self.description.proj_geom)

    def scan_of(self, window: Window, views: NDArray[np.intp] | None = None) -> Scan:
        """The geometry of the binned window, with the centre as it now stands."""
        stored, views = self.stored, self.views if views is None else views
        up = (window.rows.start + window.rows.stop - stored.rows) / 2
        across = (window.columns.start + window.columns.stop - stored.columns) / 2
        if stored.radius is not None and across:
            raise ValueError(
                "a cylindrical detector must be cropped and binned evenly about its middle column"
            )
        return replace(
            stored,
            rows=window.shape[0],
            columns=window.shape[1],
            source=stored.source[views],
            centre=(stored.centre + (across + self.centre) * stored.u + up * stored.v)[views],
            u=stored.u[views] * window.bins[1],
            v=stored.v[views] * window.bins[0],
            radius=None if stored.radius is None else stored.radius[views],
        )

    def proj_geom(self) -> dict[str, Any]:
        """By angles if the files' geometry was and the detector has not moved; else by vectors."""
        scan, geometry = self.scan_of(self.window), self.description.proj_geom
        if "Vectors" in geometry or not np.array_equal(scan.centre, self.stored.centre[self.views]):
            return vector_geometry(scan)
        width, height = (float(np.linalg.norm(side[0])) for side in (scan.u, scan.v))
        detector = {"DetectorCount": scan.columns, "DetectorWidth": width}
        if scan.dimensions == 3:
            detector = {"DetectorRowCount": scan.rows, "DetectorColCount": scan.columns}
            detector |= {"DetectorSpacingX": width, "DetectorSpacingY": height}
        return geometry | detector | {"ProjectionAngles": geometry["ProjectionAngles"][self.views]}

    def _chosen_views(self, views: Views | None) -> NDArray[np.intp]:
        if views is not None:
            return view_indices(views, self.source.views)
        degrees = self.description.degrees
        repeats = degrees is not None and abs(abs(degrees[-1] - degrees[0]) - 360) < 6e-5
        return np.arange(self.source.views - repeats)

    def _field(self, value: Any, name: str) -> Any:
        if isinstance(value, str | os.PathLike):
            return read_field(Path(value), name, self.source)
        return given_field(value, name, self.source, "the given array")


def whole_bins(part: range, size: int) -> range:
    """As much of its middle as they fill."""
    first = len(part) % size // 2
    return part[first : first + len(part) // size * size]


def _cropped(stored: Scan, crop: Sequence[slice] | None) -> tuple[range, range]:
    crop = [slice(None)] * 2 if crop is None else crop
    is_pair = isinstance(crop, list | tuple) and len(crop) == 2
    if not (is_pair and all(isinstance(part, slice) for part in crop)):
        raise TypeError(f"crop must be two slices, for the rows and the columns, not {crop!r}")
    rows, columns = range(stored.rows)[crop[0]], range(stored.columns)[crop[1]]
    if not (rows and columns and rows.step == columns.step == 1):
        raise ValueError(
            f"crop must keep a solid part of the {stored.rows} rows and {stored.columns} columns"
        )
    return rows, columns
