"""An open scan of any format, with the caller's choices of views and pixels."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._backends.threads import spread
from .._checks import finite_number, whole_number
from .._fbp.orbit import Numbers
from .._geometry.partition import cut_evenly
from .._geometry.scan import Scan, read_scan, unit, vector_geometry
from .._io.angles import angle_file
from .._io.formats.arrays import given_field
from .._io.formats.registry import open_source
from .._io.geometry import Description, describe
from .._io.geometry_file import Amendments
from .._io.keys import stated_keys
from .._io.source import Field, Source
from .._limits import default_threads
from .._messages import argument
from .._operators.space import Views, view_indices
from .artefacts import Artefacts
from .flat_field import Correction, Window, whole_bins

PathLike = str | os.PathLike[str]

Outcome = TypeVar("Outcome")

AUTO_BYTES = 1e9
_MOST_THREADS = 8  # more would only wait for the disk
_FRAMES_A_THREAD = 2  # that are in memory at once
_SMALL_FRAME = 1 << 17  # in pixels; on less, threads would only wait for Python


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `load_scan` that say how to read."""

    geometry: PathLike | None = None
    stated: Mapping[str, Any] | None = None
    binning: int | str = "auto"
    crop: Sequence[slice] | None = None
    views: Views | None = None
    centre: float | str | None = None
    roll: float | str | None = None
    flat: Any = None
    dark: Any = None
    rings: int | None = None
    hardening: float = 0.0
    progress: bool | None = None
    threads: int | None = None


@dataclass(frozen=True, eq=False)
class Reader:
    """It never changes: calibrating or narrowing it gives another."""

    source: Source
    description: Description
    options: ReadOptions
    correct: Correction
    artefacts: Artefacts
    views: NDArray[np.intp]
    window: Window
    centre: float  # in stored pixels
    roll: float  # in degrees
    given: dict[str, Field | None]  # the caller's own flat and dark
    blank: Sequence[int] = ()  # the views that are left out, as they had no beam

    @cached_property
    def stored(self) -> Scan:
        """The geometry of all views and pixels, before the centre's shift."""
        described = self.description
        scan = read_scan(described.proj_geom)
        if not (turn := self.roll - (described.roll or 0)):
            return scan
        u, v = rolled(scan.u, scan.v, turn)
        return replace(scan, centre=scan.centre + described.rise * (v - scan.v), u=u, v=v)

    @cached_property
    def scan(self) -> Scan:
        return self.scan_of(self.window)

    def asked(self, name: str) -> float | str | None:
        """For the centre or the roll: a number, "auto", or None if nothing says."""
        return _asked(name, self.options, self.description)

    def binned_for(self, rows_kept: int) -> "Reader":
        """Unless it is given, the binning makes so many of the rows fit."""
        window = _window(self.correct.shape, self.options, len(self.views), rows_kept)
        return replace(self, window=window)

    def reversed(self) -> "Reader":
        """With the rotation going the other way."""
        return replace(self, description=describe(self.source, reverse=True))

    def each_view(
        self, read: Callable[[int], Outcome], views: NDArray[np.intp], name: str = ""
    ) -> Iterator[Outcome]:
        """In their order. A pass with a name shows its progress."""
        threads, progress = self.options.threads, self.options.progress if name else False
        threads = (
            default_threads() if threads is None else whole_number(threads, argument("threads"))
        )
        threads = min(threads, _MOST_THREADS) if math.prod(self.source.shape) > _SMALL_FRAME else 1
        quiet = None if progress is None else not progress
        with tqdm(None, name, len(views), False, disable=quiet, delay=0 if progress else 2) as bar:
            for part in cut_evenly(len(views), _FRAMES_A_THREAD * threads):
                yield from spread(read, views[part].tolist(), threads)
                bar.update(part.stop - part.start)

    def scan_of(self, window: Window, views: NDArray[np.intp] | None = None) -> Scan:
        """The geometry of the binned window."""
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
        scan, geometry = self.scan, self.description.proj_geom
        moved = self.roll or not np.array_equal(scan.centre, self.stored.centre[self.views])
        if "Vectors" in geometry or moved:
            return vector_geometry(scan)
        width, height = (float(np.linalg.norm(side[0])) for side in (scan.u, scan.v))
        detector = {"DetectorCount": scan.columns, "DetectorWidth": width}
        if scan.dimensions == 3:
            detector = {"DetectorRowCount": scan.rows, "DetectorColCount": scan.columns}
            detector |= {"DetectorSpacingX": width, "DetectorSpacingY": height}
        return geometry | detector | {"ProjectionAngles": geometry["ProjectionAngles"][self.views]}


def open_reader(path: Path, options: ReadOptions, stack: ExitStack) -> Reader:
    """As the files and the options have it. The stack closes the files."""
    artefacts = Artefacts.of(options.rings, options.hardening)
    geometry = None if options.geometry is None else Path(options.geometry)
    source = open_source(path, Amendments(geometry, stated_keys(options.stated)), stack)
    source.files += filter(None, [geometry, angle_file(source.keys)])
    described = describe(source)
    asked = (_asked(name, options, described) for name in ("centre", "roll"))
    centre, roll = (value if isinstance(value, float) else 0.0 for value in asked)
    scan, views = read_scan(described.proj_geom), _chosen_views(options.views, source, described)
    if options.roll and (scan.dimensions == 2 or scan.radius is not None):
        raise ValueError(f"{argument('roll')} is for flat detectors of more than one row")
    window = _window((scan.rows, scan.columns), options, len(views))
    fields = {"flat": options.flat, "dark": options.dark}
    given = {name: given_field(v, name, source) for name, v in fields.items() if v is not None}
    correct = Correction(source, described.orientation, given)
    choices = views, window, centre, roll
    return Reader(source, described, options, correct, artefacts, *choices, given)


def rolled(u: Numbers, v: Numbers, degrees: float) -> tuple[Numbers, Numbers]:
    """A detector's steps, once its last column has turned towards its last row."""
    normal, angle = unit(np.cross(u, v)), np.radians(degrees)
    u, v = (np.cos(angle) * step + np.sin(angle) * np.cross(normal, step) for step in (u, v))
    return u, v


def _asked(name: str, options: ReadOptions, described: Description) -> float | str | None:
    if (value := getattr(options, name)) is None:
        value = getattr(described, name)
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    return finite_number(value, f"{argument(name)}, unless 'auto',")


def _chosen_views(views: Views | None, source: Source, described: Description) -> NDArray[np.intp]:
    if views is not None:
        return view_indices(views, source.views)
    degrees = described.degrees
    repeats = degrees is not None and abs(abs(degrees[-1] - degrees[0]) - 360) < 6e-5
    return np.arange(source.views - (repeats or source.repeats_first))


def _window(
    shape: tuple[int, ...], options: ReadOptions, views: int, rows_kept: int | None = None
) -> Window:
    (rows, columns), factor = _cropped(shape, options.crop), options.binning
    if factor == "auto":
        factor, kept = 1, rows_kept or len(rows)
        while 4 * views * max(kept // factor, 1) * (len(columns) // factor) > AUTO_BYTES:
            factor += 1
    factor = whole_number(factor, f"{argument('binning')}, unless 'auto',", most=len(columns))
    bins = min(factor, len(rows)), factor
    return Window(whole_bins(rows, bins[0]), whole_bins(columns, factor), bins)


def _cropped(shape: tuple[int, ...], crop: Sequence[slice] | None) -> tuple[range, range]:
    crop = [slice(None)] * 2 if crop is None else crop
    is_pair = isinstance(crop, list | tuple) and len(crop) == 2
    if not (is_pair and all(isinstance(part, slice) for part in crop)):
        raise TypeError(f"crop must be two slices, for the rows and the columns, not {crop!r}")
    rows, columns = range(shape[0])[crop[0]], range(shape[1])[crop[1]]
    if not (rows and columns and rows.step == columns.step == 1):
        raise ValueError(
            f"{argument('crop')} must keep a solid part of the {shape[0]} rows "
            f"and {shape[1]} columns"
        )
    return rows, columns
