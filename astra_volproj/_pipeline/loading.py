"""Loads any known scan as line integrals with an ASTRA geometry."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._io.source import Reference
from .._messages import listening
from .._operators.space import Views
from .._pickles.versions import is_versioned, public, versioned
from .._preprocess.projections import load
from .._preprocess.reader import PathLike, Reader, ReadOptions
from .field import FieldOfView, field_of_view
from .opening import examine, open_scan, say_what_is_used


@public
@dataclass(frozen=True, eq=False, repr=False)
class MeasuredScan:
    """What `load_scan` returns: line integrals, and what is known about them.

    Attributes:
        projections: The line integrals, in ASTRA's layout.
        proj_geom: Their ASTRA geometry, with the centre and the roll in it.
        unit: The unit of length. It is empty if the files name none.
        centre: The detector's shift in stored pixels, as for `astra.geom_postalignment`.
        binning: How many stored pixels were merged along each side.
        credit: The authors of a public data set.
        roll: The detector's turn in its own plane, in degrees.
        views: The numbers of the views that were kept. It is None in a pickle of an earlier
            release.
        notes: Everything that was read, assumed and found, a line each.
    """

    projections: NDArray[np.float32]
    proj_geom: dict[str, Any]
    unit: str
    centre: float
    binning: int
    credit: str
    _reference: Reference | None
    _field_of_view: FieldOfView
    roll: float = 0.0
    views: NDArray[np.intp] | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<MeasuredScan {self.proj_geom['type']} {self.projections.shape}>"

    def vol_geom(
        self, size: int | None = None, voxel: float | None = None, slices: int | None = None
    ) -> dict[str, Any]:
        """An ASTRA volume geometry of cubic voxels. By default it covers the field of view.

        Args:
            size: The number of voxels along x and y.
            voxel: A voxel's edge. By default it is as large as a detector pixel, seen at the axis.
            slices: The number of voxels along z.
        """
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
    roll: float | str | None = None,
    flat: Any = None,
    dark: Any = None,
    stated: Mapping[str, Any] | None = None,
    rings: int | None = None,
    hardening: float = 0.0,
    progress: bool | None = None,
) -> MeasuredScan:
    """Read a measured scan as line integrals, and warn where its data contradict its description.

    Args:
        path: A folder or zip of images, a file of a known format, or a folder with such a file.
        geometry: The geometry file for images or an array, if it does not lie beside them.
        binning: How many detector pixels to merge along each side. "auto" is the smallest number
            that keeps the result within 1 GB.
        crop: Two slices, of the stored rows and columns to keep.
        views: The views to keep. By default all are kept, but for a last one that repeats the
            first.
        centre: The detector's shift in stored pixels, as for `astra.geom_postalignment`, or "auto"
            to estimate it. By default the files' value is used, or else a clear estimate.
        roll: The detector's turn in its own plane, in degrees, or "auto". Its default is found as
            the centre's is.
        flat: The counts of the open beam: a number, an image, a stack, or a file or folder of
            those.
        dark: The counts without a beam, in any of the same forms.
        stated: Keys of the geometry file, which overrule what the scan's files say.
        rings: Removes rings that are narrower than half this many binned pixels, and broader ones
            that have sharp edges. 11 suits most scans.
        hardening: Corrects beam hardening: each line integral p becomes p + hardening · p².
        progress: Whether to show a progress bar. By default one appears on a terminal, after two
            seconds.
    """
    options = ReadOptions(
        geometry, stated, binning, crop, views, centre, roll, flat, dark, rings, hardening, progress
    )
    with ExitStack() as stack, listening() as notes:
        reader = examine(open_scan(path, options, stack)).reader
        say_what_is_used(reader)
        return measured_scan(reader, notes)


def reference_of(scan: MeasuredScan) -> Reference | None:
    """The image that came with its files."""
    return scan._reference


def measured_scan(reader: Reader, notes: Sequence[str] = ()) -> MeasuredScan:
    source = reader.source
    return MeasuredScan(
        load(reader),
        reader.proj_geom(),
        reader.description.unit,
        reader.centre,
        reader.window.bins[1],
        source.credit,
        source.reference,
        field_of_view(reader),
        reader.roll,
        reader.views,
        tuple(notes),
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
