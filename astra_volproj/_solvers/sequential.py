"""SART and ART: some views, or one ray, at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array
from .._geometry.plan import even_slices
from .base import Problem, Solver

_TRIFLING_BYTES = 1 << 26
_MATRIX_BYTES = 1 << 29  # that ART keeps


def deal_views(families: NDArray[np.intp], count: int) -> list[NDArray[np.intp]]:
    """So many subsets of the views, given each view's family. Families stay whole if they can."""
    if count <= families.max() + 1:
        return [np.flatnonzero(families % count == subset) for subset in range(count)]
    views = np.argsort(families, kind="stable")
    subsets = [np.sort(views[part]) for part in even_slices(len(views), count)]
    return sorted(subsets, key=lambda subset: subset[0])


class Sart(Solver):
    """A step is the SIRT step of the next subset in `order`. By default those are single views."""

    def __init__(
        self,
        problem: Problem,
        x: Array,
        order: Iterator[int],
        relaxation: float = 1.0,
        subsets: list[NDArray[np.intp]] | None = None,
    ) -> None:
        super().__init__(problem, x)
        self._order, self._relaxation, self._subsets = order, relaxation, subsets
        self._sums = self.row_sums()
        self._unit = self.row_unit(self._sums)
        self._projectors: dict[int, Any] = {}
        self._weights: dict[int, list[tuple[Array, Array]]] = {}

    def step(self) -> None:
        number, problem = next(self._order), self.problem
        views = slice(number, number + 1) if self._subsets is None else self._subsets[number]
        part = (..., views, slice(None))
        if number not in self._projectors:
            self._projectors[number] = problem.projector.subset(views)
        projector = self._projectors[number]
        if (weights := self._weights.get(number)) is None:
            mask = None if problem.proj_mask is None else problem.proj_mask[part]
            # Masks make slivers of beams anywhere, and they share cells with whole beams.
            classes = (1e-3,) if mask is None and problem.mask is None else (1e-3, 0.1)
            weights = self.normalisers(projector, self._sums[part], mask, self._unit, classes)
            # They cost more than the step. Taking a third of what is left is a quarter in all, and
            # leaves room however many solvers do the same.
            kept = (len(self._weights) + 1) * len(classes) * self.x.nbytes
            if kept < _TRIFLING_BYTES or kept < self.arrays.free_bytes() // 3:
                self._weights[number] = weights
        residual = (problem.y[part] - self.forward(self.x, None, projector)) * self._relaxation
        for rows, columns in weights:
            self.add_back_projection(projector, residual * rows, columns)
        self.accept(self.x)


class Art(Solver):
    """A step makes the next (view, pixel) of `order` fit. It works on the host."""

    def __init__(
        self, problem: Problem, x: Array, order: Iterator[tuple[int, int]], relaxation: float = 1.0
    ) -> None:
        super().__init__(problem, x)
        self._order, self._relaxation = order, relaxation
        self._least = (1e-4 * self.row_unit(self.row_sums())) ** 2
        self._matrices: dict[int, Any] = {}
        self._cached_bytes = 0

    def step(self) -> None:
        (view, pixel), problem, x = next(self._order), self.problem, self.x.reshape(-1)
        row, column = divmod(pixel, problem.y.shape[-1])
        ray = (row, view, column)[-problem.y.ndim :]
        if problem.proj_mask is not None and not problem.proj_mask[ray]:
            return
        matrix = self._matrix(view)
        entries = slice(*matrix.indptr[pixel : pixel + 2])
        cells, weights = matrix.indices[entries], matrix.data[entries]
        if problem.mask is not None:
            inside = problem.mask.reshape(-1)[cells] != 0
            cells, weights = cells[inside], weights[inside]
        if (square := weights @ weights) > self._least:
            values = x[cells]
            values += self._relaxation * (problem.y[ray] - weights @ values) / square * weights
            if problem.lower is not None or problem.upper is not None:
                bounds: list[Any] = [problem.lower, problem.upper]
                values = np.clip(values, *(b.ravel()[cells] if np.ndim(b) else b for b in bounds))
            x[cells], self._fresh = values, False

    def _matrix(self, view: int) -> Any:
        if view not in self._matrices:
            if self._cached_bytes > _MATRIX_BYTES:
                self._cached_bytes -= 2 * self._matrices.popitem()[1].data.nbytes
            self._matrices[view] = self.problem.projector.matrix(view)
            self._cached_bytes += 2 * self._matrices[view].data.nbytes
        return self._matrices[view]
