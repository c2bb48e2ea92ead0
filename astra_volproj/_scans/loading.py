"""Loads any known scan as line integrals with an ASTRA geometry."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._checks import finite_number, positive_number, require_memory, whole_number
from .._geometry.grid import volume_geometry
from .._geometry.scan import Scan, dot, read_scan, unit
from .._projectors.base import Views, view_indices
from .centre import estimate_shift
from .correction import Correction
from .helsinki import WALNUT_FILES, open_mat, open_png
from .source import Frame, Source, find_file
from .stacks import open_array, open_images, read_field

PathLike = str | os.PathLike[str]

_AUTO_BYTES = 1e9


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredScan:
    """Line integrals in ASTRA's layout, and what is known about them."""

    projections: NDArray[np.float32]
    proj_geom: dict[str, Any]
    unit: str  # of length; empty if the files name none
    centre: float  # in stored pixels, as for astra.geom_postalignment
    binning: int
    credit: str
    _source: Source
    _field_of_view: Sequence[float]

    def __repr__(self) -> str:
        return f"<MeasuredScan {self.proj_geom['type']} {self.projections.shape}>"

    def vol_geom(
        self, size: int | None = None, voxel: float | None = None, slices: int | None = None
    ) -> dict[str, Any]:
        """A grid of `size` by `size` cubic cells of edge `voxel`. What is not given follows from
        the field of view, and from the size of a pixel as seen from the axis."""
        width, height, pitch, level = self._field_of_view
        size = None if size is None else whole_number(size, "size")
        voxel = (
            positive_number(voxel, "voxel")
            if voxel is not None
            else width / size
            if size
            else pitch
        )
        size = size or max(round(width / voxel), 1)
        if self.projections.ndim == 2:
            return volume_geometry([size, size], voxel)
        slices = max(round(height / voxel), 1) if slices is None else whole_number(slices, "slices")
        return volume_geometry([size, size, slices], voxel, (0, 0, level))


def load_scan(
    path: PathLike,
    *,
    geometry: PathLike | None = None,
    binning: int | str = "auto",
    crop: Sequence[slice] | None = None,
    views: Views | None = None,
    centre: float | str | None = None,
    flat: Any = None,
    dark: Any = None,
    progress: bool | None = None,
) -> MeasuredScan:
    """Read a scan, one view at a time.

    Args:
        path: A .mat, .png or .npy file, or a folder or zip of TIFFs; or a folder with one of those.
        geometry: The geometry file of TIFFs or a .npy, if it is not found beside them.
        binning: Pixels to merge along each side. "auto" is the least that keeps the result in 1 GB.
        crop: Slices of the stored rows and columns to keep.
        views: The views to keep; by default all, but for a last one that repeats the first.
        centre: The detector's shift in stored pixels, as for `astra.geom_postalignment`, or
            "auto" to estimate it. By default, what the files or the data set's authors say.
        flat: The open beam's counts: a number, an image, or its file.
        dark: The counts without a beam, likewise.
        progress: Whether to show a progress bar; by default, on a terminal after two seconds.
    """
    with ExitStack() as stack:
        source = _open(Path(path), None if geometry is None else Path(geometry), stack)
        stored = read_scan(source.proj_geom)
        for name, value in (("flat", flat), ("dark", dark)):
            if value is not None:
                setattr(source, name, _field(value, name, stored, source))
                source.counts = True
        chosen = (
            _default_views(source) if views is None else view_indices(views, len(stored.source))
        )
        centre = source.centre if centre is None else centre
        centre = "auto" if centre == "auto" else finite_number(centre, "centre, unless 'auto',")
        window, bins = _window(stored, crop, binning, len(chosen))
        scan = _reduced(stored, chosen, window, bins)
        shape = scan.rows, len(chosen), scan.columns
        require_memory(
            4 * math.prod(shape), "the projections", "bin or crop them, or take fewer views"
        )
        projections, correct = np.empty(shape, np.float32), Correction(source, window, bins)
        quiet = None if progress is None else not progress
        for place, view in enumerate(
            tqdm(chosen, "reading", leave=False, disable=quiet, delay=0 if progress else 2)
        ):
            projections[:, place] = correct(int(view))
    if isinstance(centre, str):
        centre = estimate_shift(scan, projections) * bins[1]
    scan = replace(scan, centre=scan.centre + centre / bins[1] * scan.u)
    return MeasuredScan(
        projections.reshape(scan.shape),
        _geometry(scan, source, chosen, stored),
        source.unit,
        centre,
        bins[1],
        source.credit,
        replace(source, read=_closed, flat=None, dark=None),
        _field_of_view(scan, source, stored),
    )


def _closed(view: int) -> Frame:
    raise ValueError("the scan's files are closed")


def _open(path: Path, geometry: Path | None, stack: ExitStack) -> Source:
    if not path.exists():
        raise FileNotFoundError(f"there is no scan at {path}")
    if path.suffix.casefold() == ".zarr":
        return open_array(path, geometry)
    if path.is_dir():
        path = _single_file_in(path) or path
    suffix = path.suffix.casefold()
    if path.is_dir() or suffix == ".zip":
        return open_images(path, geometry, stack)
    if suffix == ".npy":
        return open_array(path, geometry)
    if suffix not in (".mat", ".png"):
        raise ValueError(
            f"{path} is no known kind of scan: name a folder, a .zip, a .mat or a .npy"
        )
    if geometry:
        raise ValueError(f"{path} carries its own geometry: leave out the geometry file")
    return open_mat(path) if suffix == ".mat" else open_png(path)


def _single_file_in(folder: Path) -> Path | None:
    if known := next(filter(None, (find_file(folder, name) for name in WALNUT_FILES)), None):
        return known
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    suffixes = [path.suffix.casefold() for path in files]
    if ".zip" in suffixes or suffixes.count(".tif") + suffixes.count(".tiff") > 2:
        return None
    # Results are saved as .npy, perhaps beside their scan, so a .mat comes first.
    kind = ".mat" if ".mat" in suffixes else ".npy"
    found = [
        path
        for path in files
        if path.suffix.casefold() == kind and "_recon" not in path.name.casefold()
    ]
    if len(found) > 1:
        raise ValueError(
            f"{folder} holds both {found[0].name} and {found[1].name}: name the scan's file"
        )
    return found[0] if found else None


def _field(value: Any, name: str, stored: Scan, source: Source) -> Frame:
    if isinstance(value, str | os.PathLike):
        source.files.append(Path(value))
        value = read_field(Path(value))
    image, shape = np.array(value, np.float32), (stored.rows, stored.columns)
    if image.ndim and np.atleast_2d(image).shape != shape:
        raise ValueError(
            f"the {name} field has shape {image.shape}, but the projections have {shape}"
        )
    return image


def _default_views(source: Source) -> NDArray[np.intp]:
    angles = source.proj_geom.get("ProjectionAngles")
    if angles is None:
        return np.arange(len(source.proj_geom["Vectors"]))
    return np.arange(len(angles) - (abs(abs(angles[-1] - angles[0]) - 2 * np.pi) < 1e-6))


def _window(
    stored: Scan, crop: Sequence[slice] | None, binning: int | str, views: int
) -> tuple[tuple[slice, slice], tuple[int, int]]:
    """The stored rows and columns to use, which are whole bins, and a bin's sides."""
    crop = [slice(None)] * 2 if crop is None else crop
    if not (
        isinstance(crop, list | tuple)
        and len(crop) == 2
        and all(isinstance(part, slice) for part in crop)
    ):
        raise TypeError(f"crop must be two slices, for the rows and the columns, not {crop!r}")
    rows, columns = range(stored.rows)[crop[0]], range(stored.columns)[crop[1]]
    if not (rows and columns and rows.step == columns.step == 1):
        raise ValueError(
            f"crop must keep a solid part of the {stored.rows} rows and {stored.columns} columns"
        )
    if binning == "auto":
        binning = 1
        while 4 * views * max(len(rows) // binning, 1) * (len(columns) // binning) > _AUTO_BYTES:
            binning += 1
    factor = whole_number(binning, "binning, unless 'auto',", most=len(columns))

    def whole_bins(part: range, size: int) -> slice:
        first = part.start + len(part) % size // 2
        return slice(first, first + len(part) // size * size)

    bins = min(factor, len(rows)), factor
    return (whole_bins(rows, bins[0]), whole_bins(columns, factor)), bins


def _reduced(
    scan: Scan, views: NDArray[np.intp], window: tuple[slice, slice], bins: tuple[int, int]
) -> Scan:
    up, across = (
        (part.start + part.stop - count) / 2
        for part, count in zip(window, (scan.rows, scan.columns), strict=True)
    )
    rows, columns = (
        (part.stop - part.start) // size for part, size in zip(window, bins, strict=True)
    )
    if scan.radius is not None and across:
        raise ValueError(
            "a cylindrical detector must be cropped and binned evenly about its middle column"
        )
    centre = scan.centre + across * scan.u + up * scan.v
    radius = None if scan.radius is None else scan.radius[views]
    return Scan(
        scan.type,
        rows,
        columns,
        scan.source[views],
        centre[views],
        scan.u[views] * bins[1],
        scan.v[views] * bins[0],
        radius,
    )


def _geometry(scan: Scan, source: Source, views: NDArray[np.intp], stored: Scan) -> dict[str, Any]:
    """By angles if the files' geometry was and the detector has not moved; else by vectors."""
    flat = scan.dimensions == 2
    counts = (
        {"DetectorCount": scan.columns}
        if flat
        else {"DetectorRowCount": scan.rows, "DetectorColCount": scan.columns}
    )
    if "Vectors" not in source.proj_geom and np.array_equal(scan.centre, stored.centre[views]):
        width, height = (float(np.linalg.norm(side[0])) for side in (scan.u, scan.v))
        pitch = (
            {"DetectorWidth": width}
            if flat
            else {"DetectorSpacingX": width, "DetectorSpacingY": height}
        )
        return (
            source.proj_geom
            | counts
            | pitch
            | {"ProjectionAngles": source.proj_geom["ProjectionAngles"][views]}
        )
    parts = [
        part[:, : scan.dimensions]
        for part in (scan.source, scan.centre, scan.u, scan.v)[: scan.dimensions + 1]
    ]
    vectors = np.column_stack(parts if scan.radius is None else [*parts, scan.radius])
    return {"type": scan.type.removesuffix("_vec") + "_vec", **counts, "Vectors": vectors}


def _field_of_view(scan: Scan, source: Source, stored: Scan) -> tuple[float, ...]:
    """The detector's width, height and pitch as seen at the axis, and its middle's height."""
    normal = unit(np.cross(scan.u, scan.v))
    if scan.divergent:
        shrink = abs(dot(scan.source, normal) / dot(scan.beam, normal))
        levels = scan.source[:, 2] + shrink * scan.beam[:, 2]
    else:
        shrink, levels = np.ones(len(normal)), scan.centre[:, 2]
    pitch, rise = (
        float(np.median(shrink * np.linalg.norm(side, axis=1))) for side in (scan.u, scan.v)
    )
    width = scan.columns * pitch
    if source.size:
        stored_pitch = pitch * float(np.linalg.norm(stored.u[0]) / np.linalg.norm(scan.u[0]))
        width = min(width, source.size * stored_pitch)
    return width, scan.rows * rise + np.ptp(levels), pitch, (levels.max() + levels.min()) / 2
