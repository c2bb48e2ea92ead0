"""The scans that a card is checked and timed on. They need no ASTRA."""

from typing import Any

import numpy as np

from .._geometry.fields import Geometry

Geometries = tuple[Geometry, Geometry]

_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def even(views: int) -> Any:
    return 0.3 + 2 * np.pi * np.arange(views) / views


def golden(views: int) -> Any:
    return 0.3 + _GOLDEN_ANGLE * np.arange(views)


def fan(size: int, angles: Any) -> Geometries:
    proj_geom = {
        "type": "fanflat",
        "DetectorWidth": 2.0,
        "DetectorCount": 3 * size // 2,
        "ProjectionAngles": angles,
        "DistanceOriginSource": 4.0 * size,
        "DistanceOriginDetector": 4.0 * size,
    }
    return proj_geom, {"GridRowCount": size, "GridColCount": size}


def cone(
    size: int,
    angles: Any,
    *,
    slices: int | None = None,
    roll: float = 0.0,
    distance: float | None = None,
    rise: float | None = None,
) -> Geometries:
    """The detector is a little off centre. `roll` is in degrees; `rise` makes a clinical helix."""
    slices, distance = slices or size, distance or 4.0 * size
    rows = 3 * slices // 2 if rise is None else slices // 2
    sine, cosine, zero = np.sin(angles), np.cos(angles), 0 * angles
    outward, across, up = np.c_[sine, -cosine, zero], np.c_[cosine, sine, zero], np.eye(3)[2]
    height = (rise or 0) * np.linspace(-0.5, 0.5, len(angles))[:, None] * up
    turn = np.radians(roll)
    u = 2 * (np.cos(turn) * across + np.sin(turn) * up)
    v = 2 * (np.cos(turn) * up - np.sin(turn) * across)
    vectors = np.c_[height + distance * outward, height - distance * outward + 0.3 * u, u, v]
    proj_geom = {
        "type": "cone_vec" if rise is None else "cyl_cone_vec",
        "DetectorRowCount": rows,
        "DetectorColCount": 3 * size // 2,
        "Vectors": vectors if rise is None else np.c_[vectors, zero + 2 * distance],
    }
    return proj_geom, {"GridRowCount": size, "GridColCount": size, "GridSliceCount": slices}
