"""Loads any known scan as line integrals with an ASTRA geometry."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._io.source import Reference
from .._operators.space import Views
from .._pickles.versions import is_versioned, public, versioned
from .._preprocess.artefacts import Cleaning
from .._preprocess.calibration import examine
from .._preprocess.projections import load
from .._preprocess.reader import PathLike, Reader, ReadOptions
from .._preprocess.survey import Survey
from .field import FieldOfView, field_of_view


@public
@dataclass(frozen=True, eq=False, repr=False)
class MeasuredScan:
    """Line integrals in ASTRA's layout, and what is known about them."""

    projections: NDArray[np.float32]
    proj_geom: dict[str, Any]
    unit: str  # of length; empty if the files name none
    centre: float  # in stored pixels, as for astra.geom_postalignment
    binning: int
    credit: str
    _reference: Reference | None
    _field_of_view: FieldOfView

    def __repr__(self) -> str:
        return f"<MeasuredScan {self.proj_geom['type']} {self.projections.shape}>"

    def vol_geom(
        self, size: int | None = None, voxel: float | None = None, slices: int | None = None
    ) -> dict[str, Any]:
        """A grid of `size` by `size` cubic cells of edge `voxel`. What is not given follows from
        the field of view, and from the size of a pixel as seen from the axis."""
        return self._field_of_view.vol_geom(size, voxel, slices)

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        reference, field = attributes.pop("_reference"), attributes.pop("_field_of_view")
        return versioned(
            attributes=attributes,
            reference=reference and reference._asdict(),
            field_of_view=asdict(field),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if is_versioned(state) else _migrated(state)
        vars(self).update(
            state["attributes"],
            _reference=state["reference"] and Reference(**state["reference"]),
            _field_of_view=FieldOfView(**state["field_of_view"]),
        )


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
    stated: Mapping[str, Any] | None = None,
    rings: int | None = None,
    hardening: float = 0.0,
    progress: bool | None = None,
) -> MeasuredScan:
    """Read a scan, one view at a time, and warn where its data contradict its description.

    Args:
        path: A folder or zip of images, a file of a known format, or a folder with such a file.
        geometry: The geometry file of images or an array, if it is not found beside them.
        binning: Pixels to merge along each side. "auto" is the least that keeps the result in 1 GB.
        crop: Slices of the stored rows and columns to keep.
        views: The views to keep; by default all, but for a last one that repeats the first.
        centre: The detector's shift in stored pixels, as for `astra.geom_postalignment`, or
            "auto" to estimate it. By default what the files say, or else a clear estimate.
        flat: The open beam's counts: a number, an image or a stack, or a file or folder of those.
        dark: The counts without a beam, likewise.
        stated: Keys of the geometry file, which overrule what the scan's files say.
        rings: Removes rings that are narrower than half so many binned pixels.
        hardening: Corrects beam hardening: a line integral p becomes p + hardening * p ** 2.
        progress: Whether to show a progress bar; by default, on a terminal after two seconds.
    """
    cleaning = Cleaning(rings, hardening)
    choices = ReadOptions(geometry, stated, binning, crop, views, centre, flat, dark)
    with ExitStack() as stack:
        reader = Reader(Path(path), choices, stack)
        findings = examine(Survey(reader))
        for warning in [*findings.warnings, *findings.changes]:
            warnings.warn(warning, stacklevel=2)
        return measured_scan(reader, cleaning, progress)


def reference_of(scan: MeasuredScan) -> Reference | None:
    """The image that came with its files."""
    return scan._reference


def measured_scan(reader: Reader, cleaning: Cleaning, progress: bool | None) -> MeasuredScan:
    source = reader.source
    return MeasuredScan(
        load(reader, cleaning, progress),
        reader.proj_geom(),
        reader.description.unit,
        reader.centre,
        reader.window.bins[1],
        source.credit,
        source.reference,
        field_of_view(reader),
    )


def _migrated(old: dict[str, Any]) -> dict[str, Any]:
    attributes = dict(old)
    source, field = vars(attributes.pop("_source")), attributes.pop("_field_of_view")
    if isinstance(field, tuple):  # version 1
        field = dict(zip(("width", "height", "pitch", "level"), map(float, field), strict=True))
        field["dimensions"] = old["projections"].ndim
    else:
        field = vars(field)
    reference = {
        "image": source["reference"],
        "width": source["reference_width"],
        "is_calibrated": source["reference_is_calibrated"],
    }
    return {
        "attributes": attributes,
        "reference": None if reference["image"] is None else reference,
        "field_of_view": field,
    }
