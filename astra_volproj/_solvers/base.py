"""What all solvers share: the iterate, its residual, masks and bounds."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._backends.arrays import Array, Arrays

# Sums below these shares of a typical weight belong to grazing beams, and are not divided by.
_LEAST_ROW = 1e-4
_LEAST_COVER = 1e-3

State = dict[str, Array | float]


@dataclass
class Problem:
    """Find x with A (mask x) = y wherever proj_mask is not zero. All arrays belong to `arrays`."""

    projector: Any
    arrays: Arrays
    y: Array
    mask: Array | None = None
    proj_mask: Array | None = None
    lower: Array | None = None
    upper: Array | None = None


class Solver(ABC):
    """Improves `x`, in place where its array library allows."""

    # How many arrays of each size it keeps.
    volumes, projections = 4, 4
    converged = False

    def __init__(self, problem: Problem, x: Array) -> None:
        self.problem, self.x, self.arrays = problem, x, problem.arrays
        self._residual: Array | None = None
        self._fresh = False
        self._spare_volume: Array | None = None
        self._spare_masked: Array | None = None
        self._spare_projections: Array | None = None

    @classmethod
    def name(cls) -> str:
        return cls.__name__.upper()

    @abstractmethod
    def step(self) -> None: ...

    def restart(self) -> None:
        """Take note that `x` or the data were changed from outside."""
        self._fresh = self.converged = False

    def state(self) -> State:
        """What the next steps depend on, besides `x`. The arrays are the live ones."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """Go on from where a solver of the same problem, and with this `x`, gave its `state`."""

    def residual(self) -> Array:
        """y - A (mask x), computed at most once per iterate."""
        if not self._fresh:
            residual = self.forward(self.x, self._residual)
            residual *= -1
            residual += self.problem.y
            self._residual, self._fresh = self.arrays.settle(residual), True
        return self._residual

    def residual_norm(self) -> float:
        return self.arrays.norm(self.weighted(self.residual()))

    def forward(self, volume: Array, spare: Array | None = None, projector: Any = None) -> Array:
        if self.problem.mask is not None:
            volume = self._spare_masked = self.arrays.product(
                volume, self.problem.mask, self._spare_masked
            )
        return self.arrays.project((projector or self.problem.projector).forward, volume, spare)

    def backward(self, projections: Array, projector: Any = None) -> Array:
        """The masked back projection, in an array that the next call reuses."""
        operator = (projector or self.problem.projector).backward
        volume = self.arrays.project(operator, projections, self._spare_volume)
        if self.problem.mask is not None:
            volume *= self.problem.mask
        self._spare_volume = volume
        return volume

    def scaled(self, projections: Array, factors: Array) -> Array:
        """The product, in an array that the next call reuses."""
        self._spare_projections = self.arrays.product(projections, factors, self._spare_projections)
        return self._spare_projections

    def weighted(self, projections: Array) -> Array:
        mask = self.problem.proj_mask
        return projections if mask is None else self.scaled(projections, mask)

    def accept(self, x: Array) -> None:
        """Make `x`, within the bounds, the new iterate."""
        if self.problem.lower is not None or self.problem.upper is not None:
            x = self.arrays.clip(x, self.problem.lower, self.problem.upper)
        self.x, self._fresh = self.arrays.settle(x), False

    def add_back_projection(self, projector: Any, projections: Array, factors: Array) -> None:
        """Add it to `x`, times a factor for each cell. The sum is yet to be accepted."""
        self._spare_volume = self.arrays.project(
            projector.backward, projections, self._spare_volume
        )
        self.x = self.arrays.add_product(self.x, self._spare_volume, factors)

    def row_sums(self) -> Array:
        return self.forward(self.arrays.full(self.x.shape, 1, self.x.dtype))

    def row_unit(self, row_sums: Array) -> float:
        """The part of a row sum that one cell gives: its size, for chord weights."""
        return float(row_sums.max()) / max(self.x.shape) or 1.0

    def normalisers(
        self,
        projector: Any,
        row_sums: Array,
        proj_mask: Array | None,
        unit: float,
        classes: Sequence[float] = (_LEAST_ROW,),
    ) -> list[tuple[Array, Array]]:
        """The masked reciprocals of the row and column sums, zero where those only graze.

        A cell that is grazed by beams which themselves graze the volume would get noise divided by
        next to nothing, so it drops them. It decides that apart for each class of beams; `classes`
        are their least row sums, in cells.
        """
        arrays, mask, pairs = self.arrays, self.problem.mask, []

        def back(projections: Array) -> Array:
            return arrays.project(projector.backward, projections, None)

        weights = arrays.full(row_sums.shape, 1, row_sums.dtype) if proj_mask is None else proj_mask
        sums = back(weights)
        least = _LEAST_COVER * float(sums.max()) / projector.proj_shape[-2]
        for low, high in itertools.pairwise([*classes, math.inf]):
            members = (row_sums > low * unit) & (row_sums <= high * unit)
            cover = back(weights * members * row_sums / unit)
            usable = (
                cover > least
                if len(classes) == 1
                else cover * sums > least * back(weights * members)
            )
            columns = arrays.reciprocal(sums, usable & (sums > 0))
            columns = columns if mask is None else columns * mask
            pairs.append(
                (
                    arrays.settle(arrays.reciprocal(row_sums, members) * weights),
                    arrays.settle(columns),
                )
            )
        return pairs


class Resumable(ABC):
    """A callback that saves the solver's state, and may bring that of an earlier run."""

    @abstractmethod
    def attach(self, solver: Solver) -> int:
        """Returns how many iterations were done before."""
