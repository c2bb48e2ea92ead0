"""The operators for one pair of geometries."""

from collections.abc import Callable
from dataclasses import dataclass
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
from .clients import SCALED_ADJOINT
from .one_slice import as_2d, is_one_slice, share_in_2d
from .operators import SquaredWeights, SummedPlans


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

    def __init__(
        self, scan: Scan, grid: Grid, choices: OperatorOptions, in_2d: bool = False
    ) -> None:
        self._posed, self._choices = (scan, grid), choices
        share = 0.0
        if is_one_slice(scan, grid) and (in_2d or choices.kernel == "2d_weighting"):
            share = 1.0
        elif is_one_slice(scan, grid) and not choices.joseph_rays:  # whose rays are as ASTRA's
            share = share_in_2d(scan, grid)
        self.sliced = share == 1
        self.scan, self.grid = as_2d(scan, grid) if self.sliced else (scan, grid)
        # Where the row strays from the slice, the 2D problem that still has a share, and that.
        self.partly_2d = (Setup(scan, grid, choices, True), share) if 0 < share < 1 else None
        self._shapes = grid.shape, scan.shape
        self._filtered: dict[tuple[bool, bool], tuple[Runner, str | None]] = {}

    @cached_property
    def projector(self) -> PlannedProjector:
        """The pair that solvers use."""
        return self._made_of(Setup._plans)

    @cached_property
    def bare_forward(self) -> Projector:
        squares = self._choices.kernel == "sum_square_weights"
        return SquaredWeights(self.projector) if squares else self.projector

    @cached_property
    def bare_backward(self) -> Projector:
        """For a back projection that a script asks for by itself."""
        choices = self._choices
        is_plain = self._backward_plan is None and not self.partly_2d
        if choices.literal or choices.joseph_rays or is_plain:
            return self.projector
        return self._made_of(lambda setup: setup._plans(setup._backward_plan))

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

    def _made_of(self, plans_of: Callable[["Setup"], list[Plan]]) -> PlannedProjector:
        plans, where = plans_of(self), (self._choices.device, self._choices.threads)
        if self.partly_2d:
            flat, share = self.partly_2d
            plans = [plan.scaled(1 - share) for plan in plans]
            plans += [plan.scaled(share) for plan in plans_of(flat)]
        return SummedPlans(plans, *where) if plans[1:] else PlannedProjector(plans[0], *where)

    def _plans(self, plan_of: Callable[[Scan], Plan] | None = None) -> list[Plan]:
        """ASTRA's rays go on behind the source, where a pinhole camera has its object."""
        if self._choices.joseph_rays:
            return [joseph_plan(self.scan, self.grid, self._choices.joseph_rays)]
        if self._choices.literal:
            return [plan_for(self.scan, self.grid, "chord")]
        plan = (plan_of := plan_of or self._plain_plan)(self.scan)
        behind = [self.scan.mirrored_in_source()] if plan.sees_behind_source() else []
        return [plan, *map(plan_of, behind)]

    @property
    def _backward_plan(self) -> Callable[[Scan], Plan] | None:
        """None for the transpose."""
        kernel, is_solid = self._choices.kernel, self._posed[0].dimensions == 3
        if kernel == "2d_weighting" and is_solid and not self.sliced:
            return lambda scan: self._plain_plan(scan).scaled(1 / self._scale_of_3d())
        if kernel == SCALED_ADJOINT and self.sliced and not self._choices.astra_s_weights:
            return lambda scan: self._plain_plan(scan).scaled(self._scale_of_3d().mean())
        # ASTRA's 2D parallel pair has the transpose's weights.
        is_matched = kernel == "matched_bp" or not (self.scan.divergent or is_solid)
        if self._keeps_3d_scale or (self._choices.astra_s_weights and not is_matched):
            return self._plan_with_astra_s_weights
        return None

    @property
    def _keeps_3d_scale(self) -> bool:
        return self.sliced and self._choices.kernel != "2d_weighting"

    def _plain_plan(self, scan: Scan) -> Plan:
        return make_plan(scan, self.grid, "chord")

    def _scale_of_3d(self) -> Array:
        """Of a back projection at the axis, over that of the 2D problem."""
        return self._thickness_in_rows() * self._magnification_at_axis()

    def _plan_with_astra_s_weights(self, scan: Scan) -> Plan:
        """No cosine for each ray, and each cell's own magnification."""
        plan = make_plan(scan, self.grid, "distance" if self._keeps_3d_scale else "depth")
        thickness = self._thickness_in_rows() if self._keeps_3d_scale else 1
        return plan.scaled(back_gains(plan, scan, self.grid) * thickness)

    def _thickness_in_rows(self) -> Array:
        """Of a slice, in each view."""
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
