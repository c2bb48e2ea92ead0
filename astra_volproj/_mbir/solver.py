"""The reconstruction itself, once all is chosen. Its `x` is on the caller's grid."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backends.arrays import Array, State
from .._operators.base import Operator
from .._operators.stages import Blur, Upsample
from .._solvers.base import Solver
from .._solvers.primal_dual import PrimalDual
from .._solvers.problem import Problem
from .model import ForwardModel, MakeProjector
from .padding import solve_padding
from .settings import MbirSettings
from .solving import solver_for

_CORRECTION = 10  # iterations between corrections of the data; each costs about two
# Total variation takes contrast from small things, and leaves it in the residual. Once that has
# settled, its smooth part is added to the data (after Osher, Burger, Goldfarb, Xu and Yin, 2005).
_RESTORATION, _SMOOTH = 20, 1.5  # the iteration, and the blur in pixels


class Mbir(Solver):
    volumes, projections, is_recurrence = 2, 2, True
    moves_data = False  # the fine solver decides where it works, by its own size
    _image: Array | None

    def __init__(
        self,
        problem: Problem,
        x: Array,
        choose: Callable[[Problem], MbirSettings],
        make: MakeProjector,
    ) -> None:
        super().__init__(problem, x)
        self._settings = settings = choose(problem)
        grids, self._steps = settings.grids, 0
        scan, vol_geom = (
            grids.cutout.of_scan(settings.scan),
            grids.fine.vol_geom(1 / grids.factors),
        )
        self._model = ForwardModel(scan, vol_geom, settings.motion, make)
        y = grids.cutout.of_data(problem.y) / settings.peak
        weights = None if problem.weights is None else grids.cutout.of_data(problem.weights)
        coarse = None
        if grids.coarse:
            given = self._model, self._solver_for, self.arrays, y, weights
            coarse, shadow = solve_padding(grids, *given)
            y = y - self.arrays.adopt(shadow, y.dtype)
        self._inner = inner = self._solver_for(self._model, y, weights)
        self._y = inner.problem.y
        with inner.arrays.scope():
            self._lost = inner.arrays.full(y.shape, 0, y.dtype)
            self._start_from(x, coarse)

    @property
    def x(self) -> Array:
        """The mean over each of the caller's cells. It is made only when it is asked for."""
        if self._image is None:
            inner, grids = self._inner, self._settings.grids
            grey = self._settings.peak / math.prod(grids.factors.tolist())
            with inner.arrays.scope():
                sums = inner.arrays.apply(self._refinement(1).backward, inner.x, None)
                image = sums[grids.fine.cells_of(grids.image)] * grey
            self._image = self.arrays.adopt(image, image.dtype)
        return self._image

    @x.setter
    def x(self, image: Array) -> None:
        self._image = image

    def step(self) -> None:
        with self._inner.arrays.scope():
            if self._steps and self._steps % _CORRECTION == 0:
                self._correct_data()
            self._inner.step()
        self._steps, self._image = self._steps + 1, None

    def residual_norm(self) -> float:
        """Of the measured data, and not of those that restore the contrast."""
        inner, arrays = self._inner, self._inner.arrays
        with arrays.scope():
            residual = arrays.combine((1, inner.residual()), (-1, self._lost))
            scale = self._settings.peak * math.sqrt(self.problem.heaviest)
            return scale * arrays.norm(residual, inner.problem.weights)

    def state(self) -> State:
        inner = self._inner.state() | {"y": self._inner.problem.y, "lost": self._lost}
        return super().state() | {f"fine_{n}": a for n, a in inner.items()} | {"steps": self._steps}

    def restore(self, state: State) -> None:
        super().restore(state)
        inner, self._steps = self._inner, int(state["steps"])
        own = {n.removeprefix("fine_"): a for n, a in state.items() if n.startswith("fine_")}
        own = {name: inner.arrays.adopt(array, self.x.dtype) for name, array in own.items()}
        inner.problem.y, self._lost = own["y"], own["lost"]
        inner.restore(own)

    def _correct_data(self) -> None:
        inner, settings, arrays = self._inner, self._settings, self._inner.arrays
        if self._steps == _RESTORATION:
            residual = arrays.combine((1, inner.residual(), inner.data.factors))
            self._lost = Blur(_SMOOTH, inner.problem.range)(residual)
        shortfall = self._model.shortfall(arrays, inner.x, settings.blur, settings.depth)
        corrected = arrays.combine((1, self._y), (1, self._lost), (1, shortfall), out=shortfall)
        inner.change(inner.problem.operator, corrected)

    def _solver_for(self, model: ForwardModel, y: Array, weights: Array | None) -> PrimalDual:
        solver = solver_for(model, self._settings.blur, (y, weights), self._settings.lower)
        self._settings.units.weigh(solver, self._settings.lam)
        return solver

    def _start_from(self, x: Array, coarse: Array | None) -> None:
        """From the caller's start, padded with its nearest cells; or from the coarse image."""
        inner, grids = self._inner, self._settings.grids
        start, step = coarse, grids.step
        if self.arrays.largest_magnitude(x):
            widths = np.c_[grids.image.low - grids.fine.low, grids.fine.high - grids.image.high]
            start, step = self.arrays.xp.pad(x / self._settings.peak, widths.tolist(), "edge"), 1
        if start is not None:
            start = inner.arrays.adopt(start, x.dtype)
            inner.x = inner.arrays.apply(self._refinement(step).forward, start, None)

    def _refinement(self, step: int) -> Operator:
        """To the fine cells, from those that are so many of the caller's."""
        grids, fine = self._settings.grids, self._inner.problem.domain
        coarser = replace(fine, shape=tuple((grids.fine.counts // step).tolist()))
        return Upsample((step * grids.factors).tolist(), coarser)
