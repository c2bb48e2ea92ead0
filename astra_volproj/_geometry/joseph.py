"""What the model of ASTRA's CUDA pair adds to the line model's records."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .grid import Grid
from .plan import Plan, make_plan
from .records import Kind
from .routes import ROUTES, Route
from .scan import Scan, dot


def joseph_plan(scan: Scan, grid: Grid, rays: int) -> Plan:
    if scan.radius is not None:
        raise ValueError(
            "the Joseph model covers flat detectors only: use LineProjector or VolumeProjector"
        )
    plan = make_plan(scan, grid, "chord", rays)
    table, axes, beam = plan.table, scan.dimensions, scan.beam / grid.edges
    # ASTRA compares in float32, where a ray at 45 degrees is a tie, and takes the first of equals.
    steepest = (abs(beam) / abs(beam).max(axis=1, keepdims=True)).astype(np.float32).argmax(axis=1)
    table["march"] = -1 if scan.divergent and axes == 2 else steepest
    table["half_cell"] = 0.5 / np.linalg.norm(beam, axis=1)
    table["back_gain"] = back_gains(plan, scan, grid)
    return replace(plan, routes=np.full(len(table), ROUTES.index(Route(Kind.JOSEPH))))


def back_gains(plan: Plan, scan: Scan, grid: Grid) -> NDArray[np.float64]:
    """What ASTRA's CUDA back projection of ones gives a cell at depth 1, in each view."""
    # The detector's depth is the magnification of such a cell.
    depth = dot(plan.table["maps"][:, 2, :3], scan.beam / grid.edges)
    area = np.linalg.norm(np.cross(scan.u, scan.v), axis=1)
    return abs(grid.edges[: scan.dimensions].prod()) * depth**plan.model.power / area
