"""Chooses the weight and the blur by how well an image predicts views that it was not given."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._geometry.fields import Geometry
from .._geometry.grid import read_grid
from .._geometry.scan import vector_geometry
from .._operators.base import Operator
from .._solvers.primal_dual import PrimalDual
from .model import ForwardModel, MakeProjector
from .noise import Noise
from .part import Data, Part
from .scanner import Cutout, Motion
from .solving import Units, solver_for

LEAST_VIEWS = 10  # of which every fifth is held out
USUAL_LAM = 0.08

_FIRST_LAM = 0.05
# Data with next to no noise are predicted best by still less, which leaves streaks in the image.
_LAMS = [_FIRST_LAM * 2.0**n for n in range(-3, 8)]
# In pixels. Below 0.4, a sampled Gaussian is next to nothing.
_BLURS = [0.0, 0.4, 0.5, 0.6, 0.72, 0.86, 1.03, 1.25, 1.5, 1.8, 2.2]
# The image is best at a larger weight than its predictions, which gain from fitting its aliases.
_LARGER = 1.6
# The prior resists the sharper image that more blur asks for: trials find 0.84 to 1.04 of it.
_WIDER = 1.06
# Of a trial, for its score to settle to about 0.3%. Each starts from the last one.
_FIRST_STEPS, _NEXT_STEPS = 40, 15
# Too much blur harms an image far more than too little, so any must predict better by this share.
_CLEARLY = 0.002


class Trials:
    """Reconstructions of a part of the scan, which leave out a fifth of its views."""

    def __init__(
        self,
        part: Part,
        vol_geom: Geometry,
        motion: Motion | None,
        make: MakeProjector,
        units: Units,
        lower: float | None,
    ) -> None:
        whole, held = Cutout.whole(part.scan), _held_out(make(vector_geometry(part.scan), vol_geom))
        fitted, self._held = (replace(whole, views=whole.views[some]) for some in (~held, held))
        self._model = ForwardModel(fitted.of_scan(part.scan), vol_geom, motion, make)
        self._judge = replace(self._model, scan=self._held.of_scan(part.scan))
        self._part, self._units = part, replace(units, views=units.views * float(np.mean(~held)))
        self._data = (
            fitted.of_data(part.y),
            None if part.weights is None else fitted.of_data(part.weights),
        )
        self._lower, self.cells = lower, math.prod(read_grid(vol_geom).shape)
        self._scores: dict[tuple[float, float], float] = {}
        self._predictions: dict[tuple[float, float], Data] = {}

    @property
    def best(self) -> tuple[float, float]:
        """The weight and the blur of the best trial so far."""
        return min(self._scores, key=self._scores.__getitem__)

    def choose(self, lam: float | None, blur: float | None) -> tuple[float, float]:
        """Those that are None, each in turn until the blur stays."""
        lams, at_lam = (_LAMS, _LAMS.index(_FIRST_LAM)) if lam is None else ([lam / _LARGER], 0)
        blurs, at_blur = (_BLURS if blur is None else [blur]), 0
        self.score(lams[at_lam], blurs[at_blur])
        for _ in blurs:
            before = at_blur
            at_lam = _descend(lambda n, b=blurs[at_blur]: self.score(lams[n], b), len(lams), at_lam)
            at_blur = _descend(
                lambda n, w=lams[at_lam]: self.score(w, blurs[n]), len(blurs), at_blur
            )
            if at_blur == before:
                break
        if lam is None:
            around = _around(lams, at_lam)
            scores = [self.score(weight, blurs[at_blur]) for weight in around]
            lam = _LARGER * float(np.exp(_vertex(np.log(around), scores)))
        if blur is None:
            around = _around(blurs, at_blur)
            scores = [self.score(lams[at_lam], width) for width in around]
            variance = _vertex([_variance(width) for width in around], scores)
            widths = np.linspace(0.2, blurs[-1], 101)
            blur = _WIDER * float(
                np.interp(variance, [_variance(width) for width in widths], widths, left=0)
            )
        return lam, blur

    def score(self, lam: float, blur: float) -> float:
        """The misfit through a ramp filter, which is the image's error besides the noise."""
        if (key := (lam, blur)) not in self._scores:
            self._predictions[key] = predicted = self._predict(lam, blur)
            misfit = self._scored(self._part.y) - predicted
            if self._part.weights is not None:
                misfit *= np.sqrt(self._scored(self._part.weights))
            length = 2 * misfit.shape[-1]
            power = np.mean(abs(np.fft.rfft(misfit, length)) ** 2 * np.fft.rfftfreq(length))
            self._scores[key] = float(np.sqrt(power)) * (1 + _CLEARLY * (blur > 0))
        return self._scores[key]

    def noise(self) -> Noise:
        """Of the measured pixels that were held out, by the best trial."""
        predicted, y = self._predictions[self.best], self._scored(self._part.y)
        # Zeros were filled in, or have no weight.
        measured = HOST.ndimage.minimum_filter1d(y != 0, 3)[..., 1:-1]
        return Noise(abs(np.diff(y - predicted, 2))[measured], predicted[..., 1:-1][measured])

    @cached_property
    def _solver(self) -> PrimalDual:
        """With no blur the steps are the shortest, and so suit any."""
        return solver_for(self._model, 0.0, self._data, self._lower)

    def _predict(self, lam: float, blur: float) -> Data:
        solver, arrays = self._solver, self._solver.arrays
        with arrays.scope():
            solver.change(self._model.operator(blur), solver.problem.y)
            self._units.weigh(solver, lam)
            solver.advance(_NEXT_STEPS if self._scores else _FIRST_STEPS)
            return self._rows_of(arrays.fetch(self._judge.operator(blur)(solver.x)))

    def _scored(self, data: Data) -> Data:
        return self._rows_of(self._held.of_data(data))

    def _rows_of(self, data: Data) -> Data:
        return data[self._part.scored_rows] if data.ndim == 3 else data


def _held_out(projector: Operator) -> NDArray[np.bool_]:
    """Every fifth view; or every fifth family, if they are many, so that the others stay whole."""
    families = projector.range.family_numbers(4)
    return (families if families.max() + 1 >= LEAST_VIEWS else np.arange(len(families))) % 5 == 2


def _descend(score: Callable[..., float], count: int, start: int) -> int:
    """From a place on a ladder to the nearest one that beats its neighbours."""
    place = start
    for way in (1, -1):
        while 0 <= place + way < count and score(place) > score(place + way):
            place += way
        if place != start:
            break
    return place


def _around(ladder: list[float], place: int) -> list[float]:
    return ladder[place - 1 : place + 2] if 0 < place < len(ladder) - 1 else [ladder[place]]


def _vertex(places: Sequence[float] | NDArray[np.float64], scores: Sequence[float]) -> float:
    """Of the parabola through three points, of which the middle one is the lowest."""
    if len(places) == 1:
        return float(places[0])
    curvature, slope, _ = np.polyfit(places, scores, 2)
    return float(
        np.clip(-slope / (2 * curvature), places[0], places[2]) if curvature > 0 else places[1]
    )


def _variance(sigma: float) -> float:
    """Of a Gaussian that is sampled at the pixels, which a trial's score follows smoothly."""
    places = np.arange(-12, 13)
    shares = np.exp(-0.5 * (places / max(sigma, 0.01)) ** 2)
    return float(shares @ places**2 / shares.sum())
