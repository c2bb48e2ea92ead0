"""The numbers of total variation's proximal step: see kernels/math/variation.h."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_RECORD = np.dtype(
    [
        ("counts", np.int64, 3),
        ("rates", np.float64, 3),
        *((name, np.float64) for name in ("weight", "ascent", "shrink", "lower", "upper")),
        ("axes", np.int64),
    ]
)


@dataclass(frozen=True)
class VariationStep:
    """Towards the x that minimises |x - point|^2 / 2 + weight * (the sum of |grad x|)."""

    rates: tuple[float, ...]  # the factor on the differences along each axis of the array
    weight: float
    rounding: float  # the gradient below which the penalty is a parabola, as in Huber's function
    sweeps: int

    def record(self, shape: tuple[int, ...], lower: float, upper: float) -> NDArray[np.void]:
        spare = 3 - len(shape)
        counts, rates = (*shape[::-1], *[1] * spare), (*self.rates[::-1], *[0] * spare)
        # The gradient's squared norm is below four for each axis.
        ascent = 1 / (4 * self.weight * (sum(rate**2 for rate in rates) or 1))
        shrink = 1 / (1 + ascent * self.rounding)
        fields = counts, rates, self.weight, ascent, shrink, lower, upper, len(shape)
        return np.array(fields, _RECORD)


def split_bounds(lower: Any, upper: Any) -> tuple[tuple[Any, Any], tuple[float, float]]:
    """As kernels take them: two arrays, which may be None, and two numbers."""
    low, least = (lower, -math.inf) if _is_array(lower) else (None, lower)
    high, most = (upper, math.inf) if _is_array(upper) else (None, upper)
    return (low, high), (-math.inf if least is None else least, math.inf if most is None else most)


def _is_array(bound: Any) -> bool:
    return getattr(bound, "ndim", 0) > 0
