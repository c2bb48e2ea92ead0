"""The row and column sums that SIRT, SART and MLEM divide by."""

import itertools
import math
from collections.abc import Sequence

from .._backends.arrays import Array
from .._operators.base import Operator
from .._operators.probing import is_nonnegative
from .base import Solver

# Sums below these shares of a typical weight belong to grazing beams, and are not divided by.
_LEAST_ROW = 1e-4
_LEAST_COVER = 1e-3


class Sums:
    def __init__(self, solver: Solver) -> None:
        self._problem, self._arrays, x = solver.problem, solver.arrays, solver.x
        if not is_nonnegative(self._problem.operator, self._problem.y):
            raise ValueError(
                f"{solver.name()} divides by sums of weights, but this operator has negative ones: "
                "use cgls, nag or tv"
            )
        self.rows = solver.forward(self._arrays.full(x.shape, 1, x.dtype))
        # The part of a row sum that one cell gives: its size, for chord weights.
        self.unit = self._arrays.extremes(self.rows)[1] / max(x.shape) or 1.0

    def normalisers(
        self,
        operator: Operator,
        row_sums: Array,
        weights: Array | None,
        classes: Sequence[float] = (_LEAST_ROW,),
    ) -> list[tuple[Array, Array]]:
        """The weights over the row sums, and the mask over the weighted column sums.

        Both are zero where the sums only graze. A cell that is grazed by beams which themselves
        graze the volume would get noise divided by next to nothing, so it drops them. It decides
        that apart for each class of beams; `classes` are their least row sums, in cells.
        """
        arrays, unit, dtype, pairs = self._arrays, self.unit, row_sums.dtype, []

        def back(projections: Array) -> Array:
            return arrays.apply(operator.backward, projections, None)

        def where(condition: Array, values: Array | None) -> Array:
            return arrays.combine((1, arrays.adopt(condition, dtype), values))

        sums = back(arrays.full(row_sums.shape, 1, dtype) if weights is None else weights)
        views = row_sums.shape[max(-2, -row_sums.ndim)]
        least = _LEAST_COVER * arrays.extremes(sums)[1] / views
        for low, high in itertools.pairwise([*classes, math.inf]):
            members = where((row_sums > low * unit) & (row_sums <= high * unit), weights)
            cover = back(arrays.combine((1 / unit, members, row_sums)))
            usable = cover > least if len(classes) == 1 else cover * sums > least * back(members)
            columns = arrays.divide(where(usable, self._problem.mask), sums)
            pairs.append((arrays.divide(members, row_sums), columns))
        return pairs
