"""What is known of an image before its data: penalties, by their gradient or proximal step."""

from collections.abc import Callable
from typing import Any

from .._backends.arrays import Array, State
from .._backends.variation import VariationStep
from .._checks import positive_number
from .._operators.base import Operator
from .._operators.stages import Diagonal
from .._pickles.versions import public
from .problem import Problem

# Of total variation's proximal step, by the number of axes. One sweep oscillates. More flatten wide
# regions sooner, and these take about a tenth of an iteration with 60 views.
_SWEEPS = {1: 10, 2: 10, 3: 4}

# Calls a user's function on a solver's array, with any further arguments.
Caller = Callable[..., Array]


class Penalty:
    """A prior, for one problem. This one is zero. Masked cells keep their values."""

    is_smooth = False  # whether it has a gradient

    def __init__(self, problem: Problem) -> None:
        self._problem, self._arrays = problem, problem.arrays

    def gradient(self, x: Array) -> Array:
        """A new array."""
        raise NotImplementedError

    def prox(self, point: Array, step: float, out: Array | None) -> Array:
        """The x within the bounds that minimises |x - point|^2 / 2 + step * penalty(x)."""
        problem = self._problem
        return self._arrays.combine((1, point), out=out, lower=problem.lower, upper=problem.upper)

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """It has nothing to restore."""


@public
class Prior:
    """A penalty R(x) of your own, which `fista` adds to ‖Ax − y‖² / (2 ‖A‖²).

    Give one of the two functions, or both. They get the same kind of array as your data, and they
    may change it.

    Args:
        gradient: `gradient(x)` returns the gradient of a smooth penalty. The step size adapts to
            it.
        prox: `prox(v, step)` returns the x that minimises ‖x − v‖² / 2 + step · R(x). A denoiser
            may take its place. Bounds are applied after it.
    """

    def __init__(
        self,
        *,
        gradient: Callable[[Any], Any] | None = None,
        prox: Callable[[Any, float], Any] | None = None,
    ) -> None:
        given = [function for function in (gradient, prox) if function is not None]
        if not given or not all(map(callable, given)):
            raise TypeError("a Prior needs a function as its gradient, its prox, or each")
        self._gradient, self._prox = gradient, prox

    def _penalty(self, problem: Problem, norm: float, call: Caller) -> Penalty:
        """For the data term over twice this `norm` squared."""
        return _Functions(problem, self._gradient, self._prox, call)


@public
class Tikhonov(Prior):
    """The penalty lam ‖Lx‖² / 2.

    Args:
        lam: Its weight, as in `nag`.
        operator: L, an operator on volumes. By default it is the identity.
    """

    def __init__(self, lam: float, operator: Operator | None = None) -> None:
        if not (operator is None or isinstance(operator, Operator)):
            raise TypeError(f"operator must be an Operator, not {type(operator).__name__}")
        self.lam, self.operator = positive_number(lam, "lam", or_zero=True), operator

    def __repr__(self) -> str:
        return f"Tikhonov({self.lam:g}{f', {self.operator!r}' if self.operator else ''})"

    def _penalty(self, problem: Problem, norm: float, call: Caller) -> Penalty:
        inner = Diagonal(1.0, problem.domain)
        inner = inner if self.operator is None else self.operator @ inner
        return _Quadratic(problem, self.lam * (inner.T @ inner))


@public
class TotalVariation(Prior):
    """The penalty of `tv`, with the same `lam`. That solver reaches the same image sooner."""

    def __init__(self, lam: float = 0.1) -> None:
        self.lam, self.delta = positive_number(lam, "lam", or_zero=True), 0.0

    def __repr__(self) -> str:
        return f"TotalVariation({self.lam:g})"

    def _penalty(self, problem: Problem, norm: float, call: Caller) -> Penalty:
        return Variation(problem, self.lam * variation_unit(problem) / norm**2, self.delta)


@public
class Huber(TotalVariation):
    """Total variation that smooths gentle slopes, and does not cut terraces into them.

    Args:
        lam: Its weight, as in `tv`.
        delta: A grey value. Smaller steps between neighbouring voxels get a quadratic penalty.
    """

    def __init__(self, lam: float, delta: float) -> None:
        super().__init__(lam)
        self.delta = positive_number(delta, "delta", or_zero=True)

    def __repr__(self) -> str:
        return f"Huber({self.lam:g}, {self.delta:g})"


def penalty_of(prior: Prior, problem: Problem, norm: float, call: Caller) -> Penalty:
    return prior._penalty(problem, norm, call)


class _Functions(Penalty):
    def __init__(
        self, problem: Problem, gradient: Caller | None, prox: Caller | None, call: Caller
    ) -> None:
        super().__init__(problem)
        self._gradient, self._prox, self._call = gradient, prox, call
        self.is_smooth = gradient is not None

    def gradient(self, x: Array) -> Array:
        return self._call(self._gradient, "the prior's gradient", x)

    def prox(self, point: Array, step: float, out: Array | None) -> Array:
        if self._prox is None:
            return super().prox(point, step, out)
        x, mask = self._call(self._prox, "the prior's prox", point, step), self._problem.mask
        if mask is not None:
            x = self._arrays.combine((1, point), (-1, point, mask), (1, x, mask), out=x)
        return super().prox(x, step, out)


class _Quadratic(Penalty):
    is_smooth = True

    def __init__(self, problem: Problem, hessian: Operator) -> None:
        super().__init__(problem)
        self._hessian = hessian

    def gradient(self, x: Array) -> Array:
        return self._arrays.apply(self._hessian.forward, x, None)


class Variation(Penalty):
    """weight * (the sum of |grad x| over the cells), or Huber's function of those lengths.

    Differences are per shortest cell edge. Those that touch a masked cell are left out. Each step
    starts from the flows of the last, so a few sweeps are enough once the iterates settle.
    """

    def __init__(self, problem: Problem, weight: float, rounding: float = 0.0) -> None:
        super().__init__(problem)
        shape, self._rates = problem.domain.shape, difference_rates(problem)
        self.weight, self._rounding = weight, rounding
        self._flows = [self._arrays.full(shape, 0, problem.y.dtype) for _ in shape]

    def prox(self, point: Array, step: float, out: Array | None) -> Array:
        if not self.weight:
            return super().prox(point, step, out)
        problem = self._problem
        numbers = VariationStep(
            self._rates, step * self.weight, self._rounding, _SWEEPS[point.ndim]
        )
        bounds = problem.lower, problem.upper
        x, self._flows = self._arrays.step_variation(
            numbers, point, self._flows, problem.mask, bounds, out
        )
        return x

    def state(self) -> State:
        return {f"flow_{axis}": flow for axis, flow in enumerate(self._flows)}

    def restore(self, state: State) -> None:
        self._flows = [state[name] for name in self.state()]


def difference_rates(problem: Problem) -> tuple[float, ...]:
    """Along each axis, the shortest cell edge over this one; or zero if it has one cell."""
    domain = problem.domain
    if len(domain.shape) > 3:
        raise ValueError(f"total variation takes up to three axes, not the shape {domain.shape}")
    edges = list(zip(domain.spacing or (1.0,) * len(domain.shape), domain.shape, strict=True))
    shortest = min((edge for edge, count in edges if count > 1), default=1.0)
    return tuple(shortest / edge if count > 1 else 0.0 for edge, count in edges)


def cells_across(problem: Problem) -> float:
    """The volume's longest side, in shortest cell edges."""
    sides = zip(problem.domain.shape, difference_rates(problem), strict=True)
    return max((count / rate for count, rate in sides if rate), default=1.0)


def variation_unit(problem: Problem) -> float:
    """The weight for a `lam` of 1, beside half the sum of squares.

    The data's back projection is a blurred image of the object, in its own grey values.
    """
    image, size = problem.back_projected_data()
    return problem.arrays.largest_magnitude(image) * size / cells_across(problem)
