"""What all solvers share: the iterate, its residual, and the set-up of their problem."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from .._backends.arrays import HOST, Array, State, Term
from .._operators.algebra import numbers_between
from .._operators.base import Operator, spaces_of
from .problem import Problem


class Solver(ABC):
    """Improves `x`, in place where its array library allows."""

    # The most arrays of each size that it holds at once, and the projections that weights add.
    # A comparison's truth values count as a quarter.
    volumes: ClassVar[float] = 5.25
    projections: ClassVar[float] = 4.25
    for_weights: ClassVar[float] = 1
    for_either = 0  # more volumes, with weights or a mask
    steps = 1  # in an iteration
    on_host = False  # whether it needs NumPy's arrays
    moves_data = True  # to a GPU, if they are on the host
    is_recurrence = False  # whether it has any state besides x
    converged = False

    def __init__(self, problem: Problem, x: Array) -> None:
        self.problem, self.x, self.arrays = problem, x, problem.arrays
        self._residual: Array | None = None
        self._fresh, self._done = False, 0
        self._spare_volume: Array | None = None
        self._spare_masked: Array | None = None
        self._spare_projections: Array | None = None

    @classmethod
    def name(cls) -> str:
        return cls.__name__.upper()

    @classmethod
    def pose(
        cls,
        operator: Operator,
        data: Array,
        dtype: np.dtype[np.floating],
        weighted: bool,
        masked: bool = False,
        bounds: int = 0,
    ) -> Problem:
        """Moves the data to where the operator works, if this solver's arrays fit there.

        `bounds` is how many of the two will be arrays.
        """
        domain = spaces_of(operator)[0]
        volumes = cls.volumes + 2 * masked + bounds  # a mask, and the iterate times that
        volumes += cls.for_either * (weighted or masked)
        projections = cls.projections + cls.for_weights * weighted
        numbers = volumes * math.prod(domain.shape) + projections * data.size
        size = dtype.itemsize * math.ceil(numbers + numbers_between(operator))
        arrays = (
            domain.home.arrays_for(data, size) if cls.moves_data else domain.home.arrays_with(data)
        )
        arrays = HOST if cls.on_host else arrays
        with arrays.scope():
            arrays.reserve(size, cls.name())
            return Problem(operator, arrays, arrays.adopt(data, dtype))

    @abstractmethod
    def step(self) -> None: ...

    def advance(self, iterations: int = 1) -> None:
        for _ in range(iterations):
            if self._done and self.arrays.renews(self._done):
                self.restore(self.arrays.renewed(self.state()))
            for _ in range(self.steps):
                self.step()
            self._done += 1

    def take_data(self, x: Array, y: Array) -> None:
        """Go on from these. It is for solvers that are no recurrence."""
        self.x, self.problem.y, self._fresh = x, y, False

    def state(self) -> State:
        """All that the next steps depend on, besides the problem. The arrays are the live ones."""
        return {"x": self.x}

    def restore(self, state: State) -> None:
        """Go on from where a solver of the same problem gave its `state`."""
        self.x, self._fresh = state["x"], False

    def residual(self) -> Array:
        """y - A (mask x), computed at most once per iterate."""
        if not self._fresh:
            model = self.forward(self.x, self._residual)
            self._residual = self.arrays.combine((1, self.problem.y), (-1, model), out=model)
            self._fresh = True
        return self._residual

    def misfit(self) -> float:
        """The weighted sum of the residual's squares."""
        residual = self.residual()
        return self.arrays.dot(residual, residual, self.problem.weights)

    def residual_norm(self) -> float:
        return math.sqrt(self.misfit()) * math.sqrt(self.problem.heaviest)

    def forward(
        self, volume: Array, spare: Array | None = None, operator: Operator | None = None
    ) -> Array:
        if self.problem.mask is not None:
            masked = (1, volume, self.problem.mask)
            volume = self._spare_masked = self.arrays.combine(masked, out=self._spare_masked)
        return self.arrays.apply((operator or self.problem.operator).forward, volume, spare)

    def backward(self, projections: Array, operator: Operator | None = None) -> Array:
        """With no mask, in an array that the next call reuses."""
        transpose = (operator or self.problem.operator).backward
        self._spare_volume = self.arrays.apply(transpose, projections, self._spare_volume)
        return self._spare_volume

    def scaled(self, projections: Array, factors: Array | None) -> Array:
        """The product, in an array that the next call reuses."""
        if factors is None:
            return projections
        product = (1, projections, factors)
        self._spare_projections = self.arrays.combine(product, out=self._spare_projections)
        return self._spare_projections

    def descent(self) -> Array:
        """Minus the data term's gradient, with no mask, in an array that `backward` reuses."""
        return self.backward(self.scaled(self.residual(), self.problem.weights))

    def move_to(self, *terms: Term, negligible: float = 0.0) -> None:
        """Make their sum, within the bounds, the new iterate."""
        bounds = {"lower": self.problem.lower, "upper": self.problem.upper}
        self.x = self.arrays.combine(*terms, out=self.x, negligible=negligible, **bounds)
        self._fresh = False


class Resumable(ABC):
    """A callback that saves the solver's state, and may bring that of an earlier run."""

    @abstractmethod
    def attach(self, solver: Solver) -> int:
        """Returns how many iterations were done before."""
