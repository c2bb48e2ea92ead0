"""Tiny problems that tell whether a back end works."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._geometry.grid import read_grid
from .._geometry.plan import Plan, make_plan
from .._geometry.scan import read_scan
from .cpu import Cpu
from .protocol import Backend

TOLERANCE = 1e-4

_SQUARE = {"GridRowCount": 6, "GridColCount": 6}
_CUBE = {**_SQUARE, "GridSliceCount": 18}


def _with_quarter_turns(views: list[list[float]], dimensions: int) -> Any:
    """The views, and their turned images, so that the kernels for families are checked too."""
    vectors = np.reshape(views, (-1, dimensions))
    turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])[:dimensions, :dimensions]
    turned = [vectors @ np.linalg.matrix_power(turn, quarters) for quarters in range(4)]
    return np.reshape(turned, (4 * len(views), -1))


_FAN = {
    "type": "fanflat_vec",
    "DetectorCount": 14,
    "Vectors": _with_quarter_turns([[12, -16, -9, 12, 1.2, 0.9]], 2),
}
_UPRIGHT = [36, -48, 0, -18, 24, 0, 1.2, 0.9, 0, 0, 0, 1.5]
_LEANING = [48, 36, 0, -24, -18, 0, -0.9, 1.2, 0.003, 0.004, 0, 1.5]
_TILTED = [60, 0, 1, -30, 0, 0, 0.1, 1.5, 0.1, 0.2, 0, 1.5]
_CONE = {
    "type": "cone_vec",
    "DetectorRowCount": 26,
    "DetectorColCount": 14,
    "Vectors": _with_quarter_turns([_UPRIGHT, _LEANING, _TILTED], 3),
}


def _plans(weighting: str) -> Iterator[Plan]:
    for proj_geom, vol_geom in ((_FAN, _SQUARE), (_CONE, _CUBE)):
        yield make_plan(read_scan(proj_geom), read_grid(vol_geom), weighting)


def _projected(backend: Backend, plan: Plan, source: Any, backward: bool) -> Any:
    result = np.empty(plan.vol_shape if backward else plan.proj_shape, np.float32)
    volume, projections = (result, source) if backward else (source, result)
    backend.project(plan, volume[None], projections[None], backward)
    return result


def error_against_cpu(backend: Backend) -> float:
    random, errors = np.random.default_rng(0), []
    for plan in _plans("chord"):
        for backward, shape in ((False, plan.vol_shape), (True, plan.proj_shape)):
            source = random.random(shape, np.float32)
            ours, expected = (_projected(b, plan, source, backward) for b in (backend, Cpu(1)))
            errors.append(abs(ours - expected).max() / expected.max())
    return float(np.max(errors))


def error_against_known_values(backend: Backend) -> float:
    """A cell's fractions sum to one in each view; a square's chords at 45 degrees make a tent."""
    errors = []
    for plan in _plans("fraction"):
        views, cells = plan.proj_shape[1], np.prod(plan.vol_shape)
        errors.append(
            abs(
                _projected(backend, plan, np.ones(plan.proj_shape, np.float32), True) / views - 1
            ).max()
        )
        errors.append(
            abs(
                _projected(backend, plan, np.ones(plan.vol_shape, np.float32), False).sum()
                / (views * cells)
                - 1
            )
        )
    diagonal = {
        "type": "parallel",
        "DetectorWidth": 2**0.5,
        "DetectorCount": 4,
        "ProjectionAngles": [np.pi / 4],
    }
    plan = make_plan(
        read_scan(diagonal), read_grid({"GridRowCount": 4, "GridColCount": 4}), "chord"
    )
    chords = _projected(backend, plan, np.ones(plan.vol_shape, np.float32), False)
    errors.append(abs(chords.ravel() / (2**0.5 * np.array([1, 3, 3, 1])) - 1).max())
    return float(np.max(errors))
