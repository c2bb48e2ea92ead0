"""FISTA: Nesterov's method with any prior (Beck and Teboulle, 2009)."""

from .._backends.arrays import Array, State
from .base import Solver
from .gradient import least_gradient, next_momentum
from .priors import Caller, Prior, penalty_of
from .problem import Problem

_MOST_TRIES = 60  # at a shorter step, each of which at least doubles the curvature
_LEEWAY = 0.01  # by which a step may be too long, so that rounding does not decide


class Fista(Solver):
    """Minimises |A x - y|^2 / (2 |A|^2) + the prior, with one projection each way a step.

    The momentum starts again whenever it points uphill (O'Donoghue and Candès, 2015).
    """

    volumes, projections, for_weights = 12, 2, 4
    is_recurrence = True

    def __init__(
        self, problem: Problem, x: Array, prior: Prior, tolerance: float | None, call: Caller
    ) -> None:
        super().__init__(problem, x)
        self._norm, self._lipschitz = problem.norm().value or 1.0, problem.lipschitz()
        self._penalty = penalty_of(prior, problem, self._norm, call)
        self._tolerance, self._least = tolerance, 0.0
        self._momentum, self._curvature = 1.0, 0.0  # the latter is the prior's, as far as seen
        self._last: tuple[Array, Array] | None = None  # x, and its descent

    def state(self) -> State:
        last = dict(zip(("last_x", "last_descent"), self._last or (), strict=False))
        own = {"momentum": self._momentum, "curvature": self._curvature, "least": self._least}
        return super().state() | self._penalty.state() | last | own

    def restore(self, state: State) -> None:
        super().restore(state)
        self._penalty.restore(state)
        self._last, self._least = (state["last_x"], state["last_descent"]), state["least"]
        self._momentum, self._curvature = state["momentum"], state["curvature"]

    def step(self) -> None:
        arrays, x = self.arrays, self.x
        descent = arrays.combine((1 / self._norm**2, self.descent(), self.problem.mask))
        ahead, pull = x, descent
        if self._last:
            # The data term's gradient is affine, and so can be extrapolated like x.
            self._momentum, share = next_momentum(self._momentum)
            ahead = self._extrapolated(x, self._last[0], share)
            pull = self._extrapolated(descent, self._last[1], share)
        else:
            first = arrays.combine((1, x), (1 / self._lipschitz, descent))
            self._least = least_gradient(arrays, self._tolerance, first)
        new, move, step = self._step_from(ahead, pull)
        if arrays.dot(move, arrays.combine((1, new), (-1, x))) < 0:
            self._momentum = 1.0
        self.converged = arrays.dot(move, move) / step**2 < self._least
        self.x, self._last, self._fresh = new, (x, descent), False

    def _extrapolated(self, now: Array, before: Array, share: float) -> Array:
        change = self.arrays.combine((1, now), (-1, before), out=before)
        return self.arrays.combine((1, now), (share, change), out=change)

    def _step_from(self, ahead: Array, pull: Array) -> tuple[Array, Array, float]:
        """The new iterate, its move from there, and the step that the prior allows."""
        arrays, penalty = self.arrays, self._penalty
        slope = penalty.gradient(ahead) if penalty.is_smooth else None
        for _ in range(_MOST_TRIES):
            step = 1 / (self._lipschitz + self._curvature)
            uphill = [] if slope is None else [(-step, slope, self.problem.mask)]
            point = arrays.combine((1, ahead), (step, pull), *uphill)
            new = penalty.prox(point, step, None)
            move = arrays.combine((1, new), (-1, ahead), out=point)
            if slope is None:
                break
            change = penalty.gradient(new)
            change = arrays.combine((1, change), (-1, slope), out=change)
            curvature = arrays.norm(change, self.problem.mask) / (arrays.norm(move) or 1)
            if (curvature - self._curvature) * step <= _LEEWAY:
                break
            self._curvature = max(curvature, 2 * self._curvature)
        return new, move, step
