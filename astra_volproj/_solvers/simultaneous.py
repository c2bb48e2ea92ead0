"""SIRT and MLEM: all views at once, normalised by row and column sums."""

import numpy as np

from .._backends.arrays import Array
from .base import Solver
from .normalisers import Sums
from .problem import Problem

_LEAST_MODEL = 1e-12  # of the largest modelled pixel, that MLEM divides by


class Sirt(Solver):
    def __init__(self, problem: Problem, x: Array, relaxation: float) -> None:
        super().__init__(problem, x)
        sums, self._relaxation = Sums(self), relaxation
        [(self._rows, self._columns)] = sums.normalisers(
            problem.operator, sums.rows, problem.weights
        )

    def step(self) -> None:
        image = self.backward(self.scaled(self.residual(), self._rows))
        self.move_to((1, self.x), (self._relaxation, image, self._columns))


class Mlem(Solver):
    projections = 5

    def __init__(
        self, problem: Problem, x: Array, blank_unseen: bool = False, keep_unseen: bool = True
    ) -> None:
        """Cells that no beam sees may be made zero at the start, or by every step."""
        super().__init__(problem, x)
        arrays, sums = self.arrays, Sums(self)
        [(rows, self._columns)] = sums.normalisers(problem.operator, sums.rows, problem.weights)
        self._usable = arrays.combine((1, arrays.adopt(rows > 0, x.dtype), problem.weights))
        self._kept = unseen = arrays.adopt(self._columns == 0, x.dtype)
        if blank_unseen:
            self.x = arrays.combine((1, x), (-1, x, unseen), out=x)
        if not keep_unseen:  # but those that a mask leaves out
            self._kept = arrays.combine((1, unseen), (-1, unseen, problem.mask), out=unseen)
        self._longest_row = sums.unit * max(x.shape)
        self._model: Array | None = None

    def residual(self) -> Array:
        if not self._fresh:
            self._model = self.forward(self.x, self._model)
            terms = (1, self.problem.y), (-1, self._model)
            self._residual, self._fresh = self.arrays.combine(*terms, out=self._residual), True
        return self._residual

    def step(self) -> None:
        arrays = self.arrays
        self.residual()
        # Logged data dip below zero with noise; counts, which this method models, cannot.
        counts = (1, self.problem.y, self._usable)
        ratio = arrays.combine(counts, out=self._spare_projections, lower=0.0)
        least = _LEAST_MODEL * arrays.extremes(self._model)[1]
        ratio = self._spare_projections = arrays.divide(ratio, self._model, least, out=ratio)
        factor = self.backward(ratio)
        factor = arrays.combine((1, factor, self._columns), (1, self._kept), out=factor)
        self.move_to((1, self.x, factor), negligible=self._negligible())

    def _negligible(self) -> float:
        """The air falls towards zero for ever, and subnormal numbers would halve the speed.

        This is so far below the data's grey that no sum feels it, yet its products stay normal.
        """
        precision = np.finfo(self.x.dtype)
        grey = self.arrays.extremes(self.problem.y)[1] / self._longest_row
        return max(float(precision.eps) ** 3 * grey, float(precision.tiny))
