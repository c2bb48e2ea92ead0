"""Total variation on a model of the scanner, with a weight that is the same on any grid."""

from dataclasses import dataclass

import numpy as np

from .._backends.arrays import Array
from .._solvers.primal_dual import PrimalDual
from .model import ForwardModel


@dataclass(frozen=True)
class Units:
    """The penalty is lam * `weight` * the integral of |grad x|, beside half the sum of squares."""

    grey: float  # of the object
    pixel: tuple[float, float]  # its width and its height at the axis
    views: float  # that see a point, each counted by its weight

    def weigh(self, solver: PrimalDual, lam: float) -> None:
        edges = np.array(solver.problem.domain.spacing)
        width, height = self.pixel
        shortest = min(edges[np.array(solver.x.shape) > 1], default=width)
        area = width * height if len(edges) == 3 else width
        unit = self.views * self.grey * width**2 / area * np.prod(edges) / shortest
        fineness = (width / shortest) ** 2  # turns `lam` into about that of `tv`
        unit = float(unit / fineness)
        solver.weigh(float(lam * fineness), unit, self.grey * solver.data.scale / unit)


def solver_for(
    model: ForwardModel,
    blur: float,
    data: tuple[Array, Array | None],
    lower: float | None,
) -> PrimalDual:
    """From zero, for line integrals and their weights."""
    operator, (y, weights) = model.operator(blur), data
    problem = PrimalDual.pose(operator, y, y.dtype, weights is not None)
    problem.lower, arrays = lower, problem.arrays
    with arrays.scope():
        if weights is not None:
            problem.weigh(arrays.adopt(weights, y.dtype), heaviest=1.0)
        return PrimalDual(problem, arrays.full(problem.domain.shape, 0, y.dtype))
