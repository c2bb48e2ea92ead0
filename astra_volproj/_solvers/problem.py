"""What a solver is asked: the data term, and the cells that it may change."""

import math
from dataclasses import dataclass

from .._backends.arrays import Array, Arrays, Bound
from .._operators.base import Operator, spaces_of
from .._operators.norm import Norm
from .._operators.probing import norm_of
from .._operators.space import Space
from .._operators.stages import Diagonal


@dataclass
class Problem:
    """Minimise the sum of weights * (A (mask x) - y)^2. All arrays belong to `arrays`."""

    operator: Operator
    arrays: Arrays
    y: Array
    weights: Array | None = None  # from 0 to 1
    heaviest: float = 1.0  # the weight that the caller's were divided by
    graded: bool = False  # whether any weight lies between 0 and 1
    mask: Array | None = None
    lower: Bound = None
    upper: Bound = None

    @property
    def domain(self) -> Space:
        return spaces_of(self.operator)[0]

    @property
    def range(self) -> Space:
        return spaces_of(self.operator)[1]

    @property
    def is_bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    def weigh(self, weights: Array, heaviest: float | None = None) -> None:
        """They count relative to the largest, so that they need no unit."""
        arrays = self.arrays
        self.heaviest = heaviest or arrays.extremes(weights)[1] or 1.0
        # A quotient, for the largest to come out as exactly 1.
        self.weights = arrays.adopt(weights / weights.dtype.type(self.heaviest), weights.dtype)
        self.graded = bool(((self.weights > 0) & (self.weights < 1)).any())

    def norm(self) -> Norm:
        return norm_of(self.operator, self.y)

    def lipschitz(self) -> float:
        """A bound on the data term's curvature, over the operator's squared norm."""
        if not self.graded:
            return self.norm().slack
        weighted = norm_of(Diagonal(self.arrays.xp.sqrt(self.weights)) @ self.operator, self.y)
        return (weighted.value / (self.norm().value or 1)) ** 2 * weighted.slack or 1.0

    def back_projected_data(self) -> tuple[Array, float]:
        """The masked Aᵀ (weights y) over a number that keeps it from overflowing, and that."""
        arrays = self.arrays
        size = arrays.largest_magnitude(self.y) or 1.0
        data = arrays.combine((1 / size, self.y, self.weights))
        image = arrays.apply(self.operator.backward, data, None)
        return arrays.combine((1, image, self.mask), out=image), size


def check_weights(arrays: Arrays, weights: Array, name: str) -> None:
    least, most = arrays.extremes(weights)
    if not 0 <= least <= most < math.inf or most == 0:
        raise ValueError(
            f"{name} must be finite, not negative and not all zero, but go from {least:g} to "
            f"{most:g}: use the counts, or the reciprocals of the variances"
        )
