"""Turns the keys of any format into a geometry, an orientation and a kind of data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._checks import one_of, positive_number
from .._geometry.scan import Scan, read_scan, vector_geometry
from .angles import (
    Degrees,
    angle,
    angle_file,
    angle_unit,
    has_vectors,
    read_angles,
    stated_views,
    vectors,
)
from .keys import Keys, folded, is_neutral
from .orientation import ORIENTATION_KEYS, Orientation, read_choice, read_orientation
from .source import Source

_MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}
_MILLIMETRES |= {"microns": 1e-3}
_BEAMS = {
    "cone": "cone",
    "fan": "cone",
    "fanflat": "cone",
    "parallel": "parallel",
    "parallel3d": "parallel",
}
_DIRECTIONS = {
    **dict.fromkeys(["counterclockwise", "anticlockwise", "ccw"], "counterclockwise"),
    **dict.fromkeys(["clockwise", "cw"], "clockwise"),
    **{word: word for word in ("reversed", "auto")},
}
_LENGTHS = ("PixelSize", "DistanceSourceOrigin", "DistanceSourceDetector")


@dataclass(eq=False)
class Description:
    """It is of the frames once they are oriented."""

    orientation: Orientation
    proj_geom: dict[str, Any] = field(default_factory=dict)
    unit: str = ""
    degrees: Degrees | None = None  # as ASTRA counts them; a table of vectors has none
    direction: str = ""  # as stated
    negated: bool = False  # whether the files' angles had to be, for that
    centre: float | str | None = None  # None if nothing says
    roll: float | None = None  # in degrees, likewise; it is part of the geometry, as is the rise
    rise: float = 0.0  # of the detector from the point that it rolls about, in rows


def is_description(keys: Keys) -> bool:
    if any(key in keys.entries for key in ("pixelsize", "distancesourceorigin", "geometrytype")):
        return True
    try:
        return len(keys.rows) > 1 and keys.table().ndim == 2
    except ValueError:
        return False


def drop_unreadable(keys: Keys) -> Keys:
    """A scanner's own file may use an optional key in its own way: a warning, and no error."""
    choices: dict[str, Any] = {"RotationDirection": _DIRECTIONS, **ORIENTATION_KEYS}
    readers: dict[str, Callable[[Keys, str], object]] = {
        **{key: partial(read_choice, choices=values) for key, values in choices.items()},
        **dict.fromkeys(["DetectorRoll", "AxisTilt"], partial(angle, unit="degrees")),
        "AngleUnit": lambda keys, _: angle_unit(keys),
        "AxisShift": length,
        "CentreColumn": Keys.number,
        "PixelHeight": _positive_length,
        "VerticalShift": _pixels,
    }
    asked = set(keys.asked)
    for key, read in readers.items():
        entries = keys.entries.get(name := folded(key), [])
        try:
            if key in keys and entries[0].line:
                read(keys, key)
        except ValueError as error:
            del keys.entries[name]
            if not all(map(is_neutral, entries)):
                quoted = "" if entries[0].quoted in str(error) else f"{entries[0].quoted}; "
                keys.warnings.append(f"a line that may matter was ignored: {quoted}{error}")
    keys.asked = asked
    return keys


def describe(source: Source, reverse: bool = False) -> Description:
    keys = source.keys
    if (expected := stated_views(keys)) not in (None, source.views):
        # A damaged first row is taken for a title.
        start = f", from line {keys.rows[0].line} on" if has_vectors(keys) and keys.rows else ""
        raise ValueError(
            f"{angle_file(keys) or keys.name} describes {expected} views{start}, "
            f"but the data have {source.views}"
        )
    described = Description(read_orientation(keys))
    shape = described.orientation.shape_of(source.shape)
    stated = keys.text("GeometryType").casefold().removesuffix("_vec").removeprefix("cyl_")
    beam = _BEAMS[one_of(stated or "cone", f"GeometryType in {keys.name}", list(_BEAMS))]
    described.unit = source.unit if _scale(keys, "DistanceUnit") is None else "mm"
    described.centre = _centre(keys, shape[1])
    if has_vectors(keys):
        described.proj_geom = _listed_geometry(keys, beam if stated else None, shape)
        return described
    degrees = read_angles(keys, source.views, source.names)
    described.direction = read_choice(keys, "RotationDirection", _DIRECTIONS) or ""
    # Angles that fall are clockwise already.
    turned = described.direction == "clockwise" and is_rising(degrees)
    described.negated = reverse != (turned or described.direction == "reversed")
    described.degrees = 0 - degrees if described.negated else degrees
    if shape[0] > 1:
        described.roll = (
            angle(keys, "DetectorRoll", unit="degrees") if "DetectorRoll" in keys else None
        )
        described.rise = _pixels(keys, "VerticalShift") if "VerticalShift" in keys else 0
    described.proj_geom = _askew(keys, described, _orbit(keys, beam, shape, described.degrees))
    return described


def is_rising(degrees: Degrees) -> bool:
    return len(degrees) < 2 or bool(np.median(np.diff(degrees)) >= 0)


def length(keys: Keys, key: str) -> float:
    """In mm, if any length has a unit: its own, else that of its kind, else that of the others."""
    value, own = keys.measure(key)
    scale = _in_millimetres(own, f"the unit of {key} in {keys.name}") if own else None
    return value * (
        scale or _scale(keys, "PixelSizeUnit" if "Pixel" in key else "DistanceUnit") or 1
    )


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


def _in_millimetres(unit: str, name: str) -> float:
    return _MILLIMETRES[one_of(unit.casefold(), name, list(_MILLIMETRES))]


def _scale(keys: Keys, first: str) -> float | None:
    for key in (first, "DistanceUnit", "PixelSizeUnit"):
        if key in keys:
            return _in_millimetres(keys.text(key), f"{key} in {keys.name}")
    for key in _LENGTHS if not has_vectors(keys) else ():
        if key in keys and (own := keys.measure(key)[1]):
            return _in_millimetres(own, f"the unit of {key} in {keys.name}")
    return None


def _positive_length(keys: Keys, key: str) -> float:
    return positive_number(length(keys, key), f"{key} in {keys.name}")


def _pixels(keys: Keys, key: str) -> float:
    value, unit = keys.measure(key)
    one_of(unit.casefold() or "px", f"the unit of {key} in {keys.name}", ("px", "pixel", "pixels"))
    return value


def _centre(keys: Keys, columns: int) -> float | str | None:
    for key in ("Center", "Centre"):
        if key in keys:
            return "auto" if keys.text(key).casefold() == "auto" else _pixels(keys, key)
    return (columns - 1) / 2 - keys.number("CentreColumn") if "CentreColumn" in keys else None


def _orbit(keys: Keys, beam: str, shape: tuple[int, ...], degrees: Degrees) -> dict[str, Any]:
    positive = partial(_positive_length, keys)
    pitch, flat = positive("PixelSize"), shape[0] == 1
    if beam == "parallel":
        geometry = circular_geometry("parallel" if flat else "parallel3d", shape, pitch, degrees)
    else:
        source, detector = positive("DistanceSourceOrigin"), positive("DistanceSourceDetector")
        kind = "fanflat" if flat else "cone"
        geometry = circular_geometry(kind, shape, pitch, degrees, source, detector - source)
    if "PixelHeight" in keys and not flat:
        geometry["DetectorSpacingY"] = positive("PixelHeight")
    return geometry


def _askew(keys: Keys, described: Description, geometry: dict[str, Any]) -> dict[str, Any]:
    """The geometry, by vectors if the detector or the axis is out of true."""
    aside = length(keys, "AxisShift") if "AxisShift" in keys else 0
    roll, rise = np.radians(described.roll or 0), described.rise
    tilt = (
        np.radians(angle(keys, "AxisTilt", 0, "degrees")) if "DetectorRowCount" in geometry else 0
    )
    if not (aside or roll or rise or tilt):
        return geometry
    from scipy.spatial.transform import Rotation

    # At angle 0 the beam runs along y, the rows along x and the columns along z.
    first = read_scan(geometry | {"ProjectionAngles": np.zeros(1)})
    u, v = Rotation.from_rotvec([0, -roll, 0]).apply([first.u[0], first.v[0]])
    shift = np.array([-aside, 0, 0])
    source, centre = first.source[0] + shift * first.divergent, first.centre[0] + shift + rise * v
    turns = Rotation.from_rotvec(geometry["ProjectionAngles"][:, None] * [0, 0, 1])
    turns *= Rotation.from_rotvec([-tilt, 0, 0])
    source, centre, u, v = (turns.apply(vector) for vector in (source, centre, u, v))
    return vector_geometry(Scan(first.type, first.rows, first.columns, source, centre, u, v))


def _listed_geometry(keys: Keys, beam: str | None, shape: tuple[int, ...]) -> dict[str, Any]:
    table = vectors(keys)
    flat = table.shape[1] == 6
    if flat and shape[0] != 1:
        raise ValueError(f"{keys.name} has 2D vectors, but the images have {shape[0]} rows")
    reach = np.linalg.norm(table[:, : 2 if flat else 3], axis=1)
    if beam is None and np.allclose(reach, 1, atol=0.01):
        raise ValueError(
            f"the first vectors in {keys.name} may be sources or ray directions: "
            "add a line 'GeometryType = cone' or 'GeometryType = parallel'"
        )
    if "DistanceUnit" in keys:
        table *= _scale(keys, "DistanceUnit") or 1
    if flat:
        kind = "parallel_vec" if beam == "parallel" else "fanflat_vec"
        return {"type": kind, "DetectorCount": shape[1], "Vectors": table}
    kind = "parallel3d_vec" if beam == "parallel" else "cone_vec"
    return {
        "type": "cyl_cone_vec" if table.shape[1] == 13 else kind,
        "DetectorRowCount": shape[0],
        "DetectorColCount": shape[1],
        "Vectors": table,
    }
