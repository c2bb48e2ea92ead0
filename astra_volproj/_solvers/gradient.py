"""CGLS and Nesterov's accelerated gradient."""

import math

import numpy as np

from .._backends.arrays import Array, Arrays, State
from .base import Solver
from .problem import Problem

_PAPER_S_TOLERANCE = 1e-9


class Cgls(Solver):
    """Minimises what Nag does. Bounds, if there are any, clamp the iterate and restart it."""

    volumes, projections, for_weights = 4, 3, 2.25
    is_recurrence = True

    def __init__(self, problem: Problem, x: Array, lam: float) -> None:
        super().__init__(problem, x)
        self._damping = lam and lam * problem.norm().value ** 2
        self._direction: Array | None = None
        self._image: Array | None = None
        self._square = self._first_square = self._gain = 0.0

    def state(self) -> State:
        if self._direction is None:
            return super().state()
        return super().state() | {
            "direction": self._direction,
            "residual": self.residual(),
            "square": self._square,
            "first_square": self._first_square,
            "gain": self._gain,
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        if "direction" in state:
            self._direction, self._residual = state["direction"], state["residual"]
            self._square, self._first_square = state["square"], state["first_square"]
            self._gain, self._fresh = state["gain"], True

    def step(self) -> None:
        arrays, problem, residual = self.arrays, self.problem, self.residual()
        gradient = self.descent()
        if self._damping or problem.mask is not None:
            terms = (1, gradient, problem.mask), (-self._damping, self.x, problem.mask)
            gradient = arrays.combine(*terms, out=gradient)
        square = arrays.dot(gradient, gradient)
        if self._direction is None:
            self._first_square = square
        # Past this point the gradient is rounding, and following it lets the iterate drift.
        misfit = self.misfit()
        floor = max(self._first_square * 1e-6, self._gain * misfit)
        if square <= float(np.finfo(gradient.dtype).eps) ** 2 * floor:
            self.converged = True
            return
        # The direction is kept over the gradient's norm, so no unit of length can overflow it.
        length = math.sqrt(square)
        earlier = [(math.sqrt(square / self._square), self._direction)] if self._square else []
        direction = arrays.combine(*earlier, (1 / length, gradient), out=self._direction)
        self._direction, self._square = direction, square
        image = self._image = self.forward(direction, self._image)
        curvature = arrays.dot(image, image, problem.weights)
        curvature += self._damping and self._damping * arrays.dot(direction, direction)
        if curvature == 0:
            self.converged = True
            return
        self._gain, move = self._gain or curvature, length / curvature
        self.x = arrays.combine((1, self.x), (move, direction), out=self.x)
        self._residual = arrays.combine((1, residual), (-move, image), out=residual)
        if self._is_out_of_bounds():
            self.move_to((1, self.x))
            self._direction, self._square = None, 0.0

    def _is_out_of_bounds(self) -> bool:
        lower, upper = self.problem.lower, self.problem.upper
        return (lower is not None and bool((self.x < lower).any())) or (
            upper is not None and bool((self.x > upper).any())
        )


class Nag(Solver):
    """Minimises (|A x - y|^2 / |A|^2 + lam |x|^2) / 2, as Simbrunner et al. do.

    The gradient is affine, so the one at the extrapolated point follows from those at the last two
    iterates. An iteration thus takes one projection each way, residual and stopping rule included.
    """

    volumes, projections, for_weights = 4, 2, 4
    is_recurrence = True

    def __init__(self, problem: Problem, x: Array, lam: float, tolerance: float | None) -> None:
        super().__init__(problem, x)
        self._lam, self._tolerance, self._least = lam, tolerance, 0.0
        self._norm, self._lipschitz = problem.norm().value or 1.0, lam + problem.lipschitz()
        self._momentum, self._misfit = 1.0, 0.0
        self._target: Array | None = None  # x less its gradient over the Lipschitz constant
        self._previous: Array | None = None

    def state(self) -> State:
        own = {"previous": self._previous, "momentum": self._momentum, "least": self._least}
        return super().state() | own

    def restore(self, state: State) -> None:
        super().restore(state)
        self._previous, self._momentum = state["previous"], state["momentum"]
        self._least = state["least"]
        self.converged = self._descend() < self._least

    def step(self) -> None:
        if self._target is None:
            self._descend()
            self._least = least_gradient(self.arrays, self._tolerance, self._target)
        target, previous = self._target, self._previous
        if previous is None:
            self.move_to((1, target))
        else:
            self._momentum, share = next_momentum(self._momentum)
            mask = self.problem.mask  # so that rounding cannot move the other cells
            self.move_to((share, target, mask), (-share, previous, mask), (1, target))
        self._previous, self._spare_volume = target, previous
        self.converged = self._descend() < self._least

    def misfit(self) -> float:
        return self._misfit if self._fresh and self._target is not None else super().misfit()

    def _descend(self) -> float:
        """Take the gradient at x, and return its squared norm."""
        arrays, problem, lipschitz, x = self.arrays, self.problem, self._lipschitz, self.x
        move = self.descent()
        data = (1 / (self._norm**2 * lipschitz), move, problem.mask)
        allowed = move = arrays.combine(data, (-self._lam / lipschitz, x, problem.mask), out=move)
        if problem.is_bounded:
            allowed = arrays.combine((1, x), (1, move), lower=problem.lower, upper=problem.upper)
            allowed = arrays.combine((1, allowed), (-1, x), out=allowed)
        misfit = self._residual, self._residual, problem.weights
        square, self._misfit = arrays.two_dots((allowed, allowed, None), misfit)
        self._target, self._spare_volume = arrays.combine((1, x), (1, move), out=move), None
        return square * lipschitz**2


def next_momentum(momentum: float) -> tuple[float, float]:
    """Nesterov's next number, and the share of the last move that it repeats."""
    following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
    return following, (momentum - 1) / following


def least_gradient(arrays: Arrays, tolerance: float | None, first_step: Array) -> float:
    """By default the paper's rule, with the first step's largest value as the unit of grey."""
    if tolerance is not None:
        return tolerance
    return max(_PAPER_S_TOLERANCE * arrays.largest_magnitude(first_step) ** 2, math.ulp(0))
