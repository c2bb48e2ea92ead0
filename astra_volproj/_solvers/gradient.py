"""CGLS and Nesterov's accelerated gradient."""

import math

import numpy as np

from .._backends.arrays import Array
from .base import Problem, Solver, State

_PAPER_S_TOLERANCE = 1e-9


class Cgls(Solver):
    """Bounds, if the problem has any, clamp the iterate and restart the recurrence."""

    def __init__(self, problem: Problem, x: Array) -> None:
        super().__init__(problem, x)
        self._direction: Array | None = None
        self._image: Array | None = None
        self._square = self._first_square = self._gain = 0.0

    def restart(self) -> None:
        super().restart()
        self._direction = None

    def state(self) -> State:
        if self._direction is None:
            return {}
        return {
            "direction": self._direction,
            "residual": self.residual(),
            "square": self._square,
            "first_square": self._first_square,
            "gain": self._gain,
        }

    def restore(self, state: State) -> None:
        self._direction, self._residual, self._fresh = state["direction"], state["residual"], True
        self._square, self._first_square = state["square"], state["first_square"]
        self._gain = state["gain"]

    def step(self) -> None:
        arrays, residual = self.arrays, self.residual()
        gradient = self.backward(self.weighted(residual))
        square = arrays.dot(gradient, gradient)
        if self._direction is None:
            self._first_square = square
        # Past this point the gradient is rounding, and following it lets the iterate drift.
        floor = float(np.finfo(gradient.dtype).eps) ** 2 * max(
            self._first_square * 1e-6, self._gain * self.residual_norm() ** 2
        )
        if square <= floor:
            self.converged = True
            return
        # The direction is kept over the gradient's norm, so no unit of length can overflow it.
        length = math.sqrt(square)
        if self._direction is None:
            direction = gradient / length
        else:
            direction = self._direction
            direction *= math.sqrt(square / self._square)
            direction = arrays.add_scaled(direction, 1 / length, gradient)
        self._direction, self._square = arrays.settle(direction), square
        image = self._image = self.forward(self._direction, self._image)
        weighted = self.weighted(image)
        if (curvature := arrays.dot(weighted, weighted)) == 0:
            self.converged = True
            return
        self._gain = self._gain or curvature
        self.x = arrays.settle(arrays.add_scaled(self.x, length / curvature, self._direction))
        self._residual = arrays.settle(arrays.add_scaled(residual, -length / curvature, image))
        if self._is_out_of_bounds():
            self.accept(self.x)
            self._direction = None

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

    volumes = 5

    def __init__(
        self, problem: Problem, x: Array, lam: float = 0.0, tolerance: float | None = None
    ) -> None:
        super().__init__(problem, x)
        self._lam, self._tolerance, self._least = lam, tolerance, 0.0
        self._norm = problem.projector.norm() or 1.0
        self._lipschitz = lam + problem.projector._norm_doubt()
        self._momentum = 1.0
        self._descent: Array | None = None  # x less its gradient over the Lipschitz constant
        self._previous: Array | None = None

    def restart(self) -> None:
        super().restart()
        self._momentum, self._descent, self._previous = 1.0, None, None

    def state(self) -> State:
        return {"previous": self._previous, "momentum": self._momentum, "least": self._least}

    def restore(self, state: State) -> None:
        self._previous, self._momentum = state["previous"], state["momentum"]
        self._least = state["least"]
        self.converged = self._descend() < self._least

    def step(self) -> None:
        if self._descent is None:
            self._descend()
            self._least = self._least_gradient()
        descent, previous, x = self._descent, self._previous, self.x
        momentum = 1.0 if previous is None else (1 + math.sqrt(1 + 4 * self._momentum**2)) / 2
        x = self.arrays.assign(x, descent)
        if previous is not None:
            previous -= descent
            x = self.arrays.add_scaled(x, (1 - self._momentum) / momentum, previous)
        self._momentum, self._previous, self._spare_volume = momentum, descent, previous
        self.accept(x)
        self.converged = self._descend() < self._least

    def _least_gradient(self) -> float:
        """By default the paper's rule, with the first step's largest value as the unit of grey."""
        if self._tolerance is not None:
            return self._tolerance
        grey = self.arrays.largest_magnitude(self._descent)
        return max(_PAPER_S_TOLERANCE * grey**2, math.ulp(0))

    def _descend(self) -> float:
        """Take the gradient at x, and return its squared norm."""
        arrays, problem, lipschitz = self.arrays, self.problem, self._lipschitz
        move = self.backward(self.weighted(self.residual()))
        move *= 1 / (self._norm**2 * lipschitz)
        if self._lam:
            free = self.x if problem.mask is None else self.x * problem.mask
            move = arrays.add_scaled(move, -self._lam / lipschitz, free)
        allowed = move
        if problem.lower is not None or problem.upper is not None:
            allowed = arrays.clip(self.x + move, problem.lower, problem.upper) - self.x
        square = arrays.dot(allowed, allowed) * lipschitz**2
        move += self.x
        self._descent, self._spare_volume = arrays.settle(move), None
        return square
