"""Total variation, by the primal-dual method of Chambolle and Pock (2011)."""

import math

from .._backends.arrays import Array
from .base import Problem, Solver, State

# The step of the data's dual variable. On phantoms and measured scans, 0.1 is ahead after 50
# iterations and 0.01 after 200; this is close to the better one throughout.
_DATA_STEP = 0.03
_MARGIN = 0.99  # keeps the steps strictly within the bound under which the method converges


class TotalVariation(Solver):
    """Minimises |A x - y|^2 / (2 |A|^2) + weight * (the sum of |grad x| over the cells).

    Differences are per shortest cell edge. Those that touch a masked cell are left out.
    """

    volumes, projections = 10, 6

    def __init__(self, problem: Problem, x: Array, lam: float) -> None:
        super().__init__(problem, x)
        arrays, projector = self.arrays, problem.projector
        self._norm = projector.norm() or 1.0
        edges = {axis: edge for axis, edge in enumerate(projector._cell_edges) if x.shape[axis] > 1}
        shortest = min(edges.values(), default=1.0)
        rates = {axis: shortest / edge for axis, edge in edges.items()}
        self._links = {axis: self._linked(axis, rate) for axis, rate in rates.items()}
        # The data's back projection is a blurred image of the object, in its own grey values.
        blurred = self.backward(self.weighted(problem.y) / self._norm)
        grey = arrays.largest_magnitude(blurred) / self._norm
        across = max((x.shape[axis] / rate for axis, rate in rates.items()), default=1.0)
        self._weight = lam * grey / across
        # The data and the gradient each get half of what the bound allows.
        self._step = _MARGIN / (2 * _DATA_STEP * projector._norm_doubt())
        self._gradient_step = _DATA_STEP / (4 * sum(rate**2 for rate in rates.values()) or 1)
        self._misfit = arrays.full(problem.y.shape, 0, x.dtype)
        self._flows = {axis: arrays.full(x.shape, 0, x.dtype) for axis in rates if self._weight}
        self._last: tuple[Array, Array] | None = None

    @classmethod
    def name(cls) -> str:
        return "TV"

    def state(self) -> State:
        flows = {f"flow_{axis}": flow for axis, flow in self._flows.items()}
        last_x, last_residual = self._last or (self.x, self.weighted(self.residual()))
        return {"misfit": self._misfit, "last_x": last_x, "last_residual": last_residual, **flows}

    def restore(self, state: State) -> None:
        self._misfit, self._last = state["misfit"], (state["last_x"], state["last_residual"])
        self._flows = {axis: state[f"flow_{axis}"] for axis in self._flows}

    def step(self) -> None:
        arrays, x, residual = self.arrays, self.x, self.weighted(self.residual())
        last_x, last_residual = self._last or (x, residual)
        # Both dual variables look ahead, to twice the last move.
        misfit = arrays.add_scaled(self._misfit, 2 * _DATA_STEP / self._norm, residual)
        misfit = arrays.add_scaled(misfit, -_DATA_STEP / self._norm, last_residual)
        misfit /= 1 + _DATA_STEP
        self._misfit = arrays.settle(misfit)
        self._follow_gradient(arrays.settle(2 * x - last_x))
        self._last = arrays.settle(x.copy()), arrays.settle(residual.copy())
        x = arrays.add_scaled(x, self._step / self._norm, self.backward(self._misfit))
        for axis, flow in self._flows.items():
            x = arrays.add_scaled(x, self._step, arrays.divergence(flow * self._links[axis], axis))
        self.accept(x)

    def _follow_gradient(self, ahead: Array) -> None:
        """The flows are kept within a ball of the weight's radius."""
        arrays, square = self.arrays, 0
        for axis, link in self._links.items() if self._flows else ():
            slope = arrays.difference(ahead, axis)
            slope *= link
            flow = arrays.add_scaled(self._flows[axis], self._gradient_step, slope)
            # Over the weight, so that no unit of grey value overflows.
            self._flows[axis], square = flow, square + (flow / self._weight) ** 2
        if self._flows:
            excess = arrays.xp.sqrt(arrays.clip(square, 1, math.inf))
            self._flows = {axis: arrays.settle(flow / excess) for axis, flow in self._flows.items()}

    def _linked(self, axis: int, rate: float) -> Array:
        """The factor on each difference along this axis."""
        if (mask := self.problem.mask) is None:
            return rate
        return self.arrays.settle(rate * mask * (mask + self.arrays.difference(mask, axis)))
