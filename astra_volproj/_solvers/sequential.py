"""SART and ART: some views, or one ray, at a time."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array
from .._checks import outside_level, whole_number
from .._geometry.partition import cut_evenly
from .._operators.base import Operator
from .._operators.stages import costs_the_whole
from .base import Solver
from .normalisers import Sums
from .problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_TRIFLING_BYTES = 1 << 26
_FEW_SUBSETS = 20  # that are bearable if each costs as much as the whole
_MATRIX_BYTES = 1 << 29  # that ART keeps


def view_order(order: str | Sequence[int], views: int) -> list[int]:
    if not isinstance(order, str):
        return [whole_number(view, "a view in the order", 0, views - 1) for view in order]
    shuffled = order == "random"
    return (np.random.default_rng(0).permutation(views) if shuffled else np.arange(views)).tolist()


def deal_views(families: NDArray[np.intp], count: int) -> list[NDArray[np.intp]]:
    """So many subsets of the views, given each view's family. Families stay whole if they can."""
    if count <= families.max() + 1:
        return [np.flatnonzero(families % count == subset) for subset in range(count)]
    views = np.argsort(families, kind="stable")
    subsets = [np.sort(views[part]) for part in cut_evenly(len(views), least_parts=count)]
    return sorted(subsets, key=lambda subset: subset[0])


class Sart(Solver):
    """A step is the SIRT step of the next subset in `order`. By default those are single views."""

    volumes, projections, for_weights, for_either = 6.25, 5, 2.5, 3

    def __init__(
        self,
        problem: Problem,
        x: Array,
        order: str | Sequence[int],
        relaxation: float,
        subsets: int | None,
    ) -> None:
        super().__init__(problem, x)
        self._axis = problem.range.view_axis
        views = problem.range.shape[self._axis]
        self._subsets = list(np.arange(views)[:, None])
        if subsets is not None:
            count = whole_number(subsets, "subsets", most=views)
            self._subsets = deal_views(problem.range.family_numbers(x.dtype.itemsize), count)
        steps = view_order(order, len(self._subsets))
        self.steps, self._order, self._relaxation = len(steps), itertools.cycle(steps), relaxation
        self._sums = Sums(self)
        self._operators: dict[int, Operator] = {}
        self._normalisers: dict[int, list[tuple[Array, Array]]] = {}
        if len(self._subsets) > _FEW_SUBSETS and costs_the_whole(self._operator(steps[0])):
            warnings.warn(
                f"this operator has no subsets of its own, so each of {len(self._subsets)} steps "
                "costs a whole projection: give it a subset function, or sart fewer subsets",
                stacklevel=outside_level(),
            )
        self._gains = self._find_gains() if problem.graded else None

    def step(self) -> None:
        arrays, number = self.arrays, next(self._order)
        operator, normalisers = self._operator(number), self._normalisers_of(number)
        model = self.forward(self.x, None, operator)
        residual = arrays.combine((1, self._of(self.problem.y, number)), (-1, model), out=model)
        for place, (rows, columns) in enumerate(normalisers, 1):
            image = self.backward(arrays.combine((self._relaxation, residual, rows)), operator)
            terms = (1, self.x), (1, image, columns)
            if place < len(normalisers):
                self.x = arrays.combine(*terms, out=self.x)
        self.move_to(*terms)

    def _operator(self, number: int) -> Operator:
        if number not in self._operators:
            self._operators[number] = self.problem.operator.subset(self._subsets[number])
        return self._operators[number]

    def _of(self, projections: Array, number: int) -> Array:
        return self.arrays.take(projections, self._subsets[number], self._axis)

    def _used(self, number: int) -> Array | None:
        if (weights := self.problem.weights) is None:
            return None
        return self.arrays.adopt(self._of(weights, number) > 0, weights.dtype)

    def _normalisers_of(self, number: int) -> list[tuple[Array, Array]]:
        if number in self._normalisers:
            return self._normalisers[number]
        arrays, problem, used = self.arrays, self.problem, self._used(number)
        # Masks make slivers of beams anywhere, and they share cells with whole beams.
        classes = (1e-3,) if used is None and problem.mask is None else (1e-3, 0.1)
        sums = self._of(self._sums.rows, number)
        pairs = self._sums.normalisers(self._operator(number), sums, used, classes)
        if self._gains is not None:
            weights = self._of(problem.weights, number)
            pairs = [
                (arrays.combine((1, rows, weights)), arrays.divide(columns, self._gains))
                for rows, columns in pairs
            ]
        # They cost more than the step. Taking a third of what is left is a quarter in all, and
        # leaves room however many solvers do the same.
        kept = (len(self._normalisers) + 1) * len(classes) * self.x.nbytes
        if kept < _TRIFLING_BYTES or kept < arrays.free_bytes() // 3:
            self._normalisers[number] = pairs
        return pairs

    def _find_gains(self) -> Array:
        """For each cell, the largest mean weight that any subset gives it.

        Divided by its own mean weight, a subset of bad views would count as much as any other.
        """
        arrays, gains = self.arrays, None
        for number in range(len(self._subsets)):
            back = self._operator(number).backward
            weighted = arrays.apply(back, self._of(self.problem.weights, number), None)
            mean = arrays.divide(weighted, arrays.apply(back, self._used(number), None))
            gains = arrays.combine((1, mean), out=mean, lower=gains, upper=1.0)
        return gains


class Art(Solver):
    """A step makes the next (view, pixel) of `order` fit."""

    on_host = True

    def __init__(
        self, problem: Problem, x: Array, order: Iterator[tuple[int, int]], relaxation: float
    ) -> None:
        super().__init__(problem, x)
        self._order, self._relaxation = order, relaxation
        self._least = (1e-4 * Sums(self).unit) ** 2
        self._matrices: dict[int, csr_matrix] = {}
        self._cached_bytes = 0

    def step(self) -> None:
        (view, pixel), problem, x = next(self._order), self.problem, self.x.reshape(-1)
        row, column = divmod(pixel, problem.y.shape[-1])
        ray = (row, view, column)[-problem.y.ndim :]
        if problem.weights is not None and not problem.weights[ray]:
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
            if problem.is_bounded:
                bounds: list[Any] = [problem.lower, problem.upper]
                values = np.clip(values, *(b.ravel()[cells] if np.ndim(b) else b for b in bounds))
            x[cells], self._fresh = values, False

    def _matrix(self, view: int) -> "csr_matrix":
        if view not in self._matrices:
            if self._cached_bytes > _MATRIX_BYTES:
                self._cached_bytes -= 2 * self._matrices.popitem()[1].data.nbytes
            self._matrices[view] = self.problem.operator.matrix(view)
            self._cached_bytes += 2 * self._matrices[view].data.nbytes
        return self._matrices[view]
