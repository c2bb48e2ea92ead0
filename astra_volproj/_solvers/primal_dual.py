"""Total variation, by the primal-dual method of Chambolle and Pock (2011).

The data's dual variable steps through a ramp filter, and the prior takes its own proximal step.
"""

import math
from dataclasses import dataclass

from .._backends.arrays import Array, State
from .._operators.base import Operator
from .base import Solver
from .preconditioner import Response, filter_rows, unit_ramp
from .priors import Variation, cells_across, variation_unit
from .problem import Problem

# The image's step is this times the cells across, over the root of `lam`. It was best to within a
# factor of two for a `lam` from 0.02 to 0.5, on phantoms and on a measured scan.
_STEP = 0.4
_LEAST_LAM = 0.003  # keeps that step finite


@dataclass(frozen=True, eq=False)
class DataTerm:
    """The sum of weights * (A x - y)^2, over 2 * `scale`, as its dual variable takes it.

    The weights are split at a typical one. Those below it scale the operator's rows, and those
    above it loosen the damping, so the filter suits the rays that carry most of the data.
    """

    scale: float
    norm: float  # roughly, of the operator with its rows scaled
    factors: Array | None  # on the rows
    damping: Array | None
    ramp: Response

    @classmethod
    def of(cls, problem: Problem) -> "DataTerm":
        arrays, y, weights = problem.arrays, problem.y, problem.weights
        typical, factors, damping = 1.0, weights, None
        if problem.graded:
            weighted = arrays.combine((1, y, weights))
            typical = arrays.dot(weighted, weighted) / (arrays.dot(weighted, y) or 1) or 1.0
            factors = arrays.xp.sqrt(arrays.combine((1 / typical, weights), upper=1.0))
            damping = 1 / arrays.combine((1 / typical, weights), lower=1.0)
            factors, damping = (arrays.adopt(array, y.dtype) for array in (factors, damping))
        # The data's back projection is near enough to the leading singular vector.
        image = problem.back_projected_data()[0]
        image = arrays.combine((1 / (arrays.norm(image) or 1), image))
        image = arrays.apply(problem.operator.forward, image, None)
        norm = arrays.norm(arrays.combine((1, image, factors), out=image))
        norm = norm or problem.norm().value or 1.0
        return cls(typical * norm**2, norm, factors, damping, unit_ramp(problem, factors, norm))


class PrimalDual(Solver):
    """Minimises the data term and a weight times total variation, which `weigh` sets."""

    volumes, projections, for_weights = 8.0, 7.0, 4  # with what its owner may keep beside it
    is_recurrence = True

    def __init__(self, problem: Problem, x: Array) -> None:
        super().__init__(problem, x)
        self.data = DataTerm.of(problem)
        self._penalty = Variation(problem, 0.0)
        self._misfit = self.arrays.full(problem.y.shape, 0, x.dtype)
        self._last_residual: Array | None = None

    def weigh(self, lam: float, unit: float, cells: float) -> None:
        """The weight beside half the sum of squares is lam * unit. It may change between steps.

        `cells` is the object's grey value over unit / scale: roughly, the cells across it.
        """
        before, self._penalty.weight = self._penalty.weight, lam * unit / self.data.scale
        if before and before != self._penalty.weight:
            # The two dual variables balance each other, and the image would get a jolt if not.
            ratio = self._penalty.weight / before
            self._misfit = self.arrays.combine((ratio, self._misfit), out=self._misfit)
        self._step = _STEP * cells / math.sqrt(lam + _LEAST_LAM)
        self._response = 1 / (1 + self._step / self.data.ramp)

    @classmethod
    def name(cls) -> str:
        return "TV"

    def change(self, operator: Operator, y: Array) -> None:
        """Go on with slightly different data, or with an operator that is nowhere larger."""
        self.problem.operator, self.problem.y = operator, y
        self._last_residual, self._fresh = None, False

    def state(self) -> State:
        own = {"misfit": self._misfit, "last_residual": self._last_residual}
        return super().state() | self._penalty.state() | own

    def restore(self, state: State) -> None:
        super().restore(state)
        self._penalty.restore(state)
        self._misfit, self._last_residual = state["misfit"], state["last_residual"]

    def step(self) -> None:
        arrays, data, residual = self.arrays, self.data, self.residual()
        # The misfit looks ahead, to twice the last move.
        last = residual if self._last_residual is None else self._last_residual
        ahead = (2 / data.norm, residual, data.factors), (-1 / data.norm, last, data.factors)
        lack = arrays.combine(*ahead, (-1, self._misfit, data.damping), out=self._last_residual)
        change = filter_rows(arrays, lack, self._response)
        self._misfit = arrays.combine((1, self._misfit), (1, change), out=self._misfit)
        self._last_residual, self._residual = residual, lack
        point = self.backward(self.scaled(self._misfit, data.factors))
        pull = (self._step / data.norm, point, self.problem.mask)
        point = arrays.combine((1, self.x), pull, out=point)
        self.x, self._fresh = self._penalty.prox(point, self._step, self.x), False


class Tv(PrimalDual):
    """With the `lam` of `tv`."""

    volumes, projections = 5, 6.5

    def __init__(self, problem: Problem, x: Array, lam: float) -> None:
        super().__init__(problem, x)
        self.weigh(lam, variation_unit(problem), cells_across(problem))
