"""The geometry file: Helsinki's metadata, or the same keys for any other scan."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import one_of, positive_number, whole_number
from .source import Source, circular_geometry
from .text import Metadata

_MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}
_BEAMS = {
    "cone": "cone",
    "fan": "cone",
    "fanflat": "cone",
    "parallel": "parallel",
    "parallel3d": "parallel",
}
_MOST_VIEWS = 1_000_000


def is_description(metadata: Metadata) -> bool:
    if any(
        key in metadata.entries for key in ("pixelsize", "distancesourceorigin", "geometrytype")
    ):
        return True
    try:
        return len(metadata.rows) > 1 and metadata.table().ndim == 2
    except ValueError:
        return False


def stated_views(metadata: Metadata) -> int | None:
    """The number of views, if the file fixes it."""
    if _has_vectors(metadata):
        return len(metadata.rows)
    if "Angles" in metadata:
        return len(metadata.numbers("Angles"))
    if "NumberImages" in metadata:
        return whole_number(
            metadata.number("NumberImages"), f"NumberImages in {metadata.name}", most=_MOST_VIEWS
        )
    if "AngleInterval" in metadata and "AngleLast" in metadata and metadata.number("AngleInterval"):
        steps = (metadata.number("AngleLast") - metadata.number("AngleFirst", 0)) / metadata.number(
            "AngleInterval"
        )
        return whole_number(
            round(steps) + 1, f"the number of angles in {metadata.name}", most=_MOST_VIEWS
        )
    return None


def describe(metadata: Metadata, views: int, shape: tuple[int, ...]) -> dict[str, Any]:
    """The ASTRA geometry of `views` frames of this shape."""
    if stated_views(metadata) not in (None, views):
        raise ValueError(
            f"{metadata.name} describes {stated_views(metadata)} views, but the data have {views}"
        )
    stated = metadata.text("GeometryType").casefold().removesuffix("_vec").removeprefix("cyl_")
    beam = _BEAMS[one_of(stated or "cone", f"GeometryType in {metadata.name}", list(_BEAMS))]
    if _has_vectors(metadata):
        return _vector_geometry(metadata, beam if stated else None, shape)

    def length(key: str, *units: str) -> float:
        value = positive_number(metadata.number(key), f"{key} in {metadata.name}")
        return value * next(_scales(metadata, *units), 1.0)

    pitch = length("PixelSize", "PixelSizeUnit", "DistanceUnit")
    angles, flat = _angles(metadata, views), shape[0] == 1
    if beam == "parallel":
        return circular_geometry("parallel" if flat else "parallel3d", shape, pitch, angles)
    source, detector = (
        length(key, "DistanceUnit", "PixelSizeUnit")
        for key in ("DistanceSourceOrigin", "DistanceSourceDetector")
    )
    return circular_geometry(
        "fanflat" if flat else "cone", shape, pitch, angles, source, detector - source
    )


def annotate(source: Source, metadata: Metadata) -> Source:
    """Add what the file says of units, the centre of rotation and the kind of data."""
    source.unit = "mm" if any(_scales(metadata, "DistanceUnit", "PixelSizeUnit")) else ""
    if "helsinki" in metadata.text("Scanner").casefold():
        # The top left corner is free of the object: 128 of the detector's own 0.05 mm pixels.
        corner = slice(
            math.ceil(128 * 0.05 / source.proj_geom.get("DetectorSpacingX", 0.05) - 1e-6)
        )
        source.air, source.centre = (corner, corner), "auto"
        source.credit = metadata.text("Measurers")
        if metadata.text("ProjectName").casefold().startswith("20201111_walnut"):
            source.credit = "Meaney (2022), doi:10.5281/zenodo.6986012, CC BY 4.0"
            # The offset belongs to the full detector; a reduced copy has its own.
            source.centre = -5.0 if source.proj_geom.get("DetectorColCount") == 2240 else "auto"
    for key in ("Centre", "Center"):
        if key in metadata:
            source.centre = (
                "auto" if metadata.text(key).casefold() == "auto" else metadata.number(key)
            )
    if "I0" in metadata:
        source.flat = positive_number(metadata.number("I0"), f"I0 in {metadata.name}")
    if "Data" in metadata:
        source.counts = (
            one_of(
                metadata.text("Data").casefold(), f"Data in {metadata.name}", ("counts", "logged")
            )
            == "counts"
        )
    else:
        first = source.read(0)
        source.counts = first.dtype.kind != "f" or source.flat is not None or source.air is not None
        if not source.counts and np.max(first, where=np.isfinite(first), initial=0) > 50:
            raise ValueError(
                "these floating-point data are too large to be plainly line integrals: "
                f"add 'Data = counts' or 'Data = logged' to {metadata.name}"
            )
    return source


def _has_vectors(metadata: Metadata) -> bool:
    angles = any(key in metadata for key in ("Angles", "AngleInterval", "AngleLast"))
    return bool(metadata.rows) and not angles


def _scales(metadata: Metadata, *keys: str) -> Iterator[float]:
    for key in keys:
        if key in metadata:
            yield _MILLIMETRES[
                one_of(
                    metadata.text(key).casefold(), f"{key} in {metadata.name}", list(_MILLIMETRES)
                )
            ]


def _angles(metadata: Metadata, views: int) -> NDArray[Any]:
    if "Angles" in metadata:
        return metadata.numbers("Angles")
    first = metadata.number("AngleFirst", 0)
    if "AngleLast" not in metadata:
        return first + metadata.number("AngleInterval") * np.arange(views)
    angles = np.linspace(first, metadata.number("AngleLast"), views)
    step = (angles[-1] - first) / max(views - 1, 1)
    if views > 1 and abs((stated := metadata.number("AngleInterval", step)) - step) > 0.5 * abs(
        step
    ) / views + 0.002 * abs(step):
        raise ValueError(
            f"{metadata.name}: {views} views from AngleFirst to AngleLast are {step:g} degrees "
            f"apart, but AngleInterval is {stated:g}"
        )
    return angles


def _vector_geometry(
    metadata: Metadata, beam: str | None, shape: tuple[int, ...]
) -> dict[str, Any]:
    table = metadata.table()
    flat = table.shape[1] == 6
    if flat and shape[0] != 1:
        raise ValueError(f"{metadata.name} has 2D vectors, but the images have {shape[0]} rows")
    if beam is None and np.allclose(
        np.linalg.norm(table[:, : 2 if flat else 3], axis=1), 1, atol=0.01
    ):
        raise ValueError(
            f"the first vectors in {metadata.name} may be sources or ray directions: "
            "add a line 'GeometryType = cone' or 'GeometryType = parallel'"
        )
    table *= next(_scales(metadata, "DistanceUnit"), 1.0)
    if flat:
        kind = "parallel_vec" if beam == "parallel" else "fanflat_vec"
        return {"type": kind, "DetectorCount": shape[1], "Vectors": table}
    kind = (
        "cyl_cone_vec"
        if table.shape[1] == 13
        else "parallel3d_vec"
        if beam == "parallel"
        else "cone_vec"
    )
    return {
        "type": kind,
        "DetectorRowCount": shape[0],
        "DetectorColCount": shape[1],
        "Vectors": table,
    }
