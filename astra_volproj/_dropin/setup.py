"""The operators for one pair of geometries."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._backends.arrays import Array
from .._backends.choice import Device
from .._fbp.choice import measured_weights
from .._fbp.equal import EqualWeights, axis_place
from .._fbp.method import Method
from .._fbp.runner import Runner
from .._geometry.grid import Grid
from .._geometry.joseph import back_gains, joseph_plan
from .._geometry.plan import Plan, make_plan
from .._geometry.scan import Scan, dot, unit
from .._operators.operands import check_shape
from .._projectors.base import Projector
from .._projectors.models import PlannedProjector, plan_for
from .operators import SquaredWeights, whole_lines


@dataclass(frozen=True)
class OperatorOptions:
    """All that operators depend on, but for the geometries."""

    device: Device
    threads: int | None
    literal: bool = False  # whether it is VolumeProjector itself, under a name of ours
    joseph_rays: int = 0  # if it models ASTRA's CUDA pair, and is not exact
    kernel: str = "default"
    astra_s_weights: bool = False  # in bare back projections


class Setup:
    """A 2D problem that is posed as one slice and one row is solved in 2D."""

    def __init__(self, scan: Scan, grid: Grid, choices: OperatorOptions) -> None:
        self._posed, self._choices = (scan, grid), choices
        asked = choices.kernel == "2d_weighting"
        # The Joseph model's rays stay within one slice, as ASTRA's do.
        self.sliced = (asked or not choices.joseph_rays) and _stands_for_2d(scan, grid, asked)
        self.scan, self.grid = _as_2d(scan, grid) if self.sliced else (scan, grid)
        self._shapes = grid.shape, scan.shape
        self._filtered: dict[tuple[bool, bool], tuple[Runner, str | None]] = {}

    @cached_property
    def projector(self) -> PlannedProjector:
        """The pair that solvers use."""
        choices, where = self._choices, (self._choices.device, self._choices.threads)
        if choices.joseph_rays:
            return PlannedProjector(joseph_plan(self.scan, self.grid, choices.joseph_rays), *where)
        if choices.literal:
            return PlannedProjector(plan_for(self.scan, self.grid, "chord"), *where)
        return whole_lines(lambda scan: make_plan(scan, self.grid, "chord"), self.scan, *where)

    @cached_property
    def bare_forward(self) -> Projector:
        squares = self._choices.kernel == "sum_square_weights"
        return SquaredWeights(self.projector) if squares else self.projector

    @cached_property
    def bare_backward(self) -> Projector:
        """For a back projection that a script asks for by itself."""
        choices, where = self._choices, (self._choices.device, self._choices.threads)
        if choices.literal or choices.joseph_rays:
            return self.projector
        # ASTRA's 2D parallel pair, and its pair for cylinders, have the transpose's weights.
        matched = choices.kernel == "matched_bp" or self.scan.radius is not None
        matched |= not self.scan.divergent and self._posed[0].dimensions == 2
        if choices.astra_s_weights and not matched:
            return whole_lines(self._plan_with_astra_s_weights, self.scan, *where)
        if not self._keeps_3d_scale:
            return self.projector
        factor = self._thickness_in_rows().mean() * self._magnification_at_axis()
        return whole_lines(
            lambda scan: make_plan(scan, self.grid, "chord").scaled(factor), self.scan, *where
        )

    def filtered(self, measured: bool, short_scan: bool) -> tuple[Runner, str | None]:
        """FBP with `fbp`'s weights or ASTRA's, and what about the scan those do not allow for."""
        if (key := (measured, short_scan)) not in self._filtered:
            if measured:
                weights, shortcoming = measured_weights(self.scan, short_scan or None), None
            else:
                weights = EqualWeights(self.scan, self.grid, short_scan)
                shortcoming = weights.shortcoming()
            method = Method(self.scan, self.grid, weights, extends=measured)
            operator = Runner(method, self._choices.device, self._choices.threads)
            self._filtered[key] = operator, shortcoming
        return self._filtered[key]

    def volume(self, array: Array, name: str = "the volume") -> Array:
        return self._checked(array, self._shapes[0], name)

    def projections(self, array: Array, name: str = "the projections") -> Array:
        return self._checked(array, self._shapes[1], name)

    def _checked(self, array: Array, shape: tuple[int, ...], name: str) -> Array:
        if array.shape != shape:
            check_shape(array.shape, shape, name, "in ASTRA's order")
        return array[0] if self.sliced else array

    @property
    def _keeps_3d_scale(self) -> bool:
        return self.sliced and self._choices.kernel != "2d_weighting"

    def _plan_with_astra_s_weights(self, scan: Scan) -> Plan:
        """No cosine for each ray, and each cell's own magnification."""
        plan = make_plan(scan, self.grid, "distance" if self._keeps_3d_scale else "depth")
        thickness = self._thickness_in_rows() if self._keeps_3d_scale else 1
        return plan.scaled(back_gains(plan, scan, self.grid) * thickness)

    def _thickness_in_rows(self) -> Array:
        """Of the one slice, in each view."""
        scan, grid = self._posed
        return grid.edges[2] / np.linalg.norm(np.cross(unit(scan.u), scan.v), axis=1)

    def _magnification_at_axis(self) -> float:
        if not (scan := self.scan).divergent:
            return 1.0
        normals = unit(np.cross(scan.u, scan.v))[:, :2]
        depths = abs(dot(axis_place(scan, self.grid) - scan.source[:, :2], normals))
        # A source on the axis would have none.
        depth = max(depths.mean(), abs(self.grid.edges[0]))
        return float(abs(dot(scan.beam[:, :2], normals)).mean() / depth)


def _stands_for_2d(scan: Scan, grid: Grid, asked: bool) -> bool:
    """One slice and one row, whose central rays stay level within the slice."""
    if scan.dimensions != 3 or len(grid.shape) != 3 or scan.rows != 1 or grid.shape[0] != 1:
        return False
    level = all(
        (abs(way[:, 2]) <= 1e-6 * np.linalg.norm(way, axis=1)).all() for way in (scan.beam, scan.u)
    )
    return asked or (
        level and bool((abs(scan.centre[:, 2] - grid.centres(2)) <= grid.edges[2] / 2).all())
    )


def _as_2d(scan: Scan, grid: Grid) -> tuple[Scan, Grid]:
    flat, edges = np.array([1.0, 1, 0]), grid.edges[[0, 1, 0]]
    scan = replace(
        scan,
        type="fanflat_vec" if scan.divergent else "parallel_vec",
        source=scan.source * flat,
        centre=scan.centre * flat,
        u=scan.u * flat,
        v=np.zeros_like(scan.v) + (1 - flat),
    )
    return scan, Grid(grid.shape[1:], np.array([*grid.corner[:2], -edges[2] / 2]), edges)
