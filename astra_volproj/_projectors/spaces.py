"""The spaces of a projector."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._geometry.grid import Grid, in_array_order
from .._geometry.plan import Plan
from .._geometry.scan import Scan
from .._operators.homes import Home
from .._operators.space import Space

Spacings = tuple[tuple[float, ...], tuple[float, ...] | None]


def spacings_of(scan: Scan, grid: Grid) -> Spacings:
    """A cell's edges; and a pixel's in the first view, with 1 for the step between views."""
    height, width = (float(np.linalg.norm(step[0])) for step in (scan.v, scan.u))
    return in_array_order(grid.edges, scan.dimensions), (height, 1.0, width)[-scan.dimensions :]


def spaces_for(plan: Plan, home: Home, spacings: Spacings | None = None) -> tuple[Space, Space]:
    """A plan alone knows only the ratios of a cell's edges."""
    axes = plan.model.dimensions
    cells, pixels = spacings or (in_array_order(plan.model.edges, axes), None)
    families = partial(_family_numbers, plan)
    return (
        Space(plan.vol_shape[-axes:], cells, kind="volume", home=home),
        Space(plan.proj_shape[-axes:], pixels, kind="projections", home=home, families=families),
    )


def _family_numbers(plan: Plan, itemsize: int) -> NDArray[np.intp]:
    dtype = np.dtype(f"f{itemsize}")
    return plan.for_data(dtype).family_numbers(dtype)
