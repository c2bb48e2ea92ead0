"""What the model of ASTRA's CUDA pair adds to the line model's records."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .fields import Geometry
from .grid import Grid
from .plan import Plan, make_plan
from .records import Kind
from .routes import ROUTES, Route
from .scan import Scan, dot


def joseph_plan(scan: Scan, grid: Grid, rays: int, stored: Scan | None = None) -> Plan:
    """`stored` is the scan as ASTRA would round it, unless it came from there."""
    if scan.radius is not None:
        raise ValueError(
            "the Joseph model covers flat detectors only: use LineProjector or VolumeProjector"
        )
    plan = make_plan(scan, grid, "chord", rays)
    table, axes, beam = plan.table, scan.dimensions, scan.beam / grid.edges
    # ASTRA compares in float32, and takes the first of equals. At 45 degrees its rounding decides.
    rates = (stored or scan).beam * (1 / grid.edges.astype(np.float32))
    steepest = abs(rates).astype(np.float32).argmax(axis=1)
    table["march"] = -1 if scan.divergent and axes == 2 else steepest
    table["half_cell"] = 0.5 / np.linalg.norm(beam, axis=1)
    table["back_gain"] = back_gains(plan, scan, grid)
    return replace(plan, routes=np.full(len(table), ROUTES.index(Route(Kind.JOSEPH))))


def as_astra_stores(proj_geom: Geometry) -> Geometry:
    """It keeps a cone's angles and distances in float32."""
    if proj_geom["type"] != "cone":
        return proj_geom
    names = "ProjectionAngles", "DistanceOriginSource", "DistanceOriginDetector"
    return {**proj_geom, **{n: np.float32(proj_geom[n]).astype(float) for n in names}}


def back_gains(plan: Plan, scan: Scan, grid: Grid) -> NDArray[np.float64]:
    """What ASTRA's CUDA back projection of ones gives a cell at depth 1, in each view."""
    # The detector's depth is the magnification of such a cell.
    depth = dot(plan.table["maps"][:, 2, :3], scan.beam / grid.edges)
    area = np.linalg.norm(np.cross(scan.u, scan.v), axis=1)
    return abs(grid.edges[: scan.dimensions].prod()) * depth**plan.model.power / area
