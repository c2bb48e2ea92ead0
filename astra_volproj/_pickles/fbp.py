"""Finds the arguments behind a TorchFBP in a pickle of version 2, which kept only its workings."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._geometry.grid import volume_geometry
from .._geometry.scan import Scan, dot, unit, vector_geometry

OldMethod = Any  # only its stored fields may be used


def fbp_arguments(old: Any) -> dict[str, Any]:
    """The filter is known by its response alone."""
    operator = old.operator
    method = operator.method
    gaps = getattr(method._weights, "_gaps", None)
    usual = gaps is None or list(map(vars, gaps)) == list(map(vars, method._weights._arc.gaps))
    return {
        "proj_geom": vector_geometry(_measured_scan(method._weights.detector)),
        "vol_geom": _vol_geom(method),
        "response": old.response,
        "short_scan": None if usual else bool(gaps),
        "extend": method._filter._extension > 0,
        "device": operator._device,
        "threads": operator._threads,
    }


def _measured_scan(detector: Any) -> Scan:
    scan = Scan(**vars(detector.scan))
    if resampling := detector.resampling:
        # It has the upright detector's vectors in the real one's pixels.
        start, *steps = np.moveaxis(resampling._rays, 2, 0)
        known = np.stack([scan.beam, scan.u, scan.v], axis=2)
        basis = known @ np.linalg.inv(np.stack(steps, axis=2))
        centre = (scan.source if scan.divergent else scan.centre) - dot(basis, start[:, None])
        u, v = basis[:, :, 0], basis[:, :, 1]
        rows, columns = resampling._shape
        scan = Scan(scan.type, rows, columns, scan.source, centre, u, v)
        if resampling._radius is not None:
            radius = resampling._radius * np.linalg.norm(u, axis=1)
            scan = replace(scan, type="cyl_cone_vec", radius=radius)
    if detector.transposed:
        scan = replace(scan, rows=scan.columns, columns=scan.rows, u=scan.v, v=scan.u)
    return scan


def _vol_geom(method: OldMethod) -> dict[str, Any]:
    """The plan has the upright detector in cells, and that detector is known in lengths too."""
    plan, weights = method.plan, method._weights
    scan, axes = Scan(**vars(weights.detector.scan)), plan.model.dimensions
    maps = plan.table["maps"]
    edges = plan.model.edges * (1, -1 if axes == 2 else 1, 1)
    if scan.divergent:
        distance = abs(dot(scan.beam, unit(np.cross(scan.u, scan.v))))
        square = method._scale * np.linalg.norm(scan.u, axis=1)
        square /= weights.detector.orbit.radius * distance
        edges *= np.linalg.norm(maps[0, 2, :3] / edges) / np.sqrt(square[0])
        corner = scan.source[0] - plan.table["source"][0] * edges
    else:
        edges *= maps[0, 0, :3] @ (scan.u[0] / edges)
        before, after = weights.margins
        middle = np.array([plan.proj_shape[2] + before - after, plan.proj_shape[0]]) / 2
        slopes = maps[:, : axes - 1, :3] / edges
        misses = dot(slopes, scan.centre[:, None]) + maps[:, : axes - 1, 3] - middle[: axes - 1]
        corner = np.linalg.lstsq(slopes.reshape(-1, 3), misses.ravel(), rcond=None)[0]
    counts = np.array(plan.vol_shape[::-1])
    centre = corner + counts * edges / 2
    return volume_geometry(counts[:axes].tolist(), abs(edges[:axes]), centre.tolist())
