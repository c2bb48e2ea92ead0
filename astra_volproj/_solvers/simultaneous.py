"""SIRT and MLEM: all views at once, normalised by row and column sums."""

from .._backends.arrays import Array
from .base import Problem, Solver


class Sirt(Solver):
    def __init__(self, problem: Problem, x: Array, relaxation: float = 1.0) -> None:
        super().__init__(problem, x)
        sums = self.row_sums()
        [(self._rows, columns)] = self.normalisers(
            problem.projector, sums, problem.proj_mask, self.row_unit(sums)
        )
        self._columns = self.arrays.settle(columns * relaxation)

    def step(self) -> None:
        projections = self.scaled(self.residual(), self._rows)
        self.add_back_projection(self.problem.projector, projections, self._columns)
        self.accept(self.x)


class Mlem(Solver):
    projections = 7

    def __init__(self, problem: Problem, x: Array, blank_unseen: bool = False) -> None:
        super().__init__(problem, x)
        sums = self.row_sums()
        [(rows, self._columns)] = self.normalisers(
            problem.projector, sums, problem.proj_mask, self.row_unit(sums)
        )
        self._usable, self._unseen = (
            self.arrays.settle(rows > 0),
            self.arrays.settle(self._columns == 0),
        )
        self._model: Array | None = None
        if blank_unseen:
            self.x = self.arrays.settle(x * ~self._unseen)

    def residual(self) -> Array:
        if not self._fresh:
            self._model = self.forward(self.x, self._model)
            self._residual, self._fresh = self.arrays.settle(self.problem.y - self._model), True
        return self._residual

    def step(self) -> None:
        self.residual()
        xp, model = self.arrays.xp, self._model
        assert model is not None
        # Logged data dip below zero with noise; counts, which this method models, cannot.
        ratio = xp.maximum(self.problem.y, 0)
        ratio *= self.arrays.reciprocal(model, self._usable & (model > 1e-12 * float(model.max())))
        factor = self.backward(ratio)
        factor *= self._columns
        factor += self._unseen
        self.x *= factor
        self.accept(self.x)
