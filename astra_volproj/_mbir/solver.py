"""The reconstruction itself, once all is chosen. Its `x` is on the caller's grid."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backends.arrays import Array, State
from .._operators.stages import Blur, Diagonal, Upsample
from .._solvers.base import Solver
from .._solvers.primal_dual import PrimalDual
from .._solvers.problem import Problem
from .model import MakeProjector, Model
from .padding import solve_padding
from .settings import Settings
from .solving import solver_for

_CORRECTION = 10  # iterations between corrections of the data; each costs about two
# Total variation takes contrast from small things, and leaves it in the residual. Once that has
# settled, its smooth part is added to the data (after Osher, Burger, Goldfarb, Xu and Yin, 2005).
_RESTORATION, _SMOOTH = 20, 1.5  # the iteration, and the blur in pixels


class Mbir(Solver):
    volumes, projections, is_recurrence = 2, 2, True

    def __init__(
        self, problem: Problem, x: Array, choose: Callable[[Problem], Settings], make: MakeProjector
    ) -> None:
        super().__init__(problem, x)
        self._settings = settings = choose(problem)
        layout, self._steps = settings.layout, 0
        vol_geom = layout.fine.vol_geom(1 / layout.factors)
        scan = layout.window.of_scan(settings.scan)
        self._model = Model(scan, vol_geom, settings.motion, make)
        y = layout.window.of_data(problem.y) / settings.peak
        weights = None if problem.weights is None else layout.window.of_data(problem.weights)
        coarse = None
        if layout.coarse:
            coarse, shadow = solve_padding(
                layout, self._model, self._solver_for, self.arrays, y, weights
            )
            y = y - self.arrays.adopt(shadow, y.dtype)
        self._inner = self._solver_for(self._model, y, weights)
        self._y = self._inner.problem.y
        self._lost = self._inner.arrays.combine((0, self._y))
        self._refine = Upsample(
            layout.factors.tolist(),
            replace(self._inner.problem.domain, shape=tuple(layout.fine.counts)),
        )
        self._grey_of_sums = settings.peak / math.prod(layout.factors.tolist())
        self._cells = layout.fine.cells_of(layout.image)
        self._start_from(x, coarse)

    def step(self) -> None:
        inner, arrays = self._inner, self._inner.arrays
        with arrays.scope():
            if self._steps and self._steps % _CORRECTION == 0:
                self._correct_data()
            inner.step()
            sums = arrays.apply(self._refine.backward, inner.x, None)
        self._steps += 1
        self.x = self.arrays.adopt(sums[self._cells] * self._grey_of_sums, sums.dtype)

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

    def _solver_for(self, model: Model, y: Array, weights: Array | None) -> PrimalDual:
        solver = solver_for(model, self._settings.blur, (y, weights), self._settings.lower)
        self._settings.units.weigh(solver, self._settings.lam)
        return solver

    def _start_from(self, x: Array, coarse: Array | None) -> None:
        """From the caller's start, padded with its nearest cells; or from the coarse image."""
        inner, layout = self._inner, self._settings.layout
        if self.arrays.largest_magnitude(x):
            widths = np.stack(
                [layout.image.low - layout.fine.low, layout.fine.high - layout.image.high]
            )
            start, step = self.arrays.xp.pad(x / self._settings.peak, widths.T.tolist(), "edge"), 1
        elif (start := coarse) is None:
            return
        else:
            step = layout.step
        with inner.arrays.scope():
            refine = Diagonal(1.0, inner.problem.domain) @ Upsample(
                (step * layout.factors).tolist()
            )
            inner.x = inner.arrays.apply(refine.forward, inner.arrays.adopt(start, x.dtype), None)
