"""All that the method chooses, from what the caller has fixed and from the data."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._backends.libraries import is_lazy
from .._geometry.grid import Grid
from .._geometry.scan import Scan
from .._solvers.primal_dual import PrimalDual
from .._solvers.problem import Problem
from .boxes import Box
from .choice import LEAST_VIEWS, USUAL_LAM, Trials
from .grids import Grids, halved, useful_factors
from .model import MakeProjector
from .noise import LEAST_DEPTH
from .part import Part
from .scanner import Motion, Scanner
from .solving import Units
from .support import Support

_MEMORY_SHARE = 0.8  # of what is free
_MORE_PROJECTIONS = 8  # than total variation keeps: the corrections, and the model's stages


@dataclass(frozen=True)
class Request:
    """The caller's options. None is for the method to choose."""

    scan: Scan
    grid: Grid
    lam: float | None
    blur: float | None
    supersample: tuple[int, ...] | None
    exposure: float
    lower: float | None
    make: MakeProjector  # on this machine, for the trials


@dataclass(frozen=True, eq=False)
class MbirSettings:
    """Grey values are those of the data over their `peak`, so that no unit overflows."""

    scan: Scan
    peak: float
    lower: float | None
    units: Units
    motion: Motion | None
    grids: Grids
    lam: float = USUAL_LAM
    blur: float = 0.0
    depth: float = LEAST_DEPTH  # the true line integral that the peak is taken for
    notes: tuple[str, ...] = ()

    def noting(self, note: str) -> "MbirSettings":
        return replace(self, notes=(*self.notes, note))

    def summary(self) -> str:
        factors = self.grids.factors.tolist()
        finer = " x ".join(map(str, factors if len(set(factors)) > 1 else factors[:1]))
        parts = [
            f"lam {self.lam:.2g}, blur {self.blur:.2g} pixels, supersample {finer}",
            f"the darkest rays are taken to pass {math.exp(-self.depth):.0%} of the light",
        ]
        if self.motion:
            parts.append(f"{self.motion.sub_views} sub-views model the motion")
        if self.grids.is_too_small:
            cells = " x ".join(map(str, (self.grids.coarse or self.grids.fine).counts))
            parts.append(f"the object reaches beyond the grid, which is padded to {cells} voxels")
        if any(self.grids.cut_edges):
            parts.append("the detector cuts the object off, so grey values rest on a guess")
        return "; ".join([*parts, *self.notes])


def choose(request: Request, problem: Problem) -> MbirSettings:
    image = Box.of(request.grid)
    scanner = Scanner(request.scan, image.corners.mean(axis=0))
    support = Support(scanner, request.grid, problem)
    part = Part.of(scanner, support, problem)
    views = scanner.views_per_point * part.mean_weight()
    factors = np.array(request.supersample or useful_factors(scanner, image))
    settings = MbirSettings(
        request.scan,
        support.peak,
        request.lower and request.lower / support.peak,
        Units(part.grey(scanner.pixel[0]), scanner.pixel, views),
        scanner.motion(request.exposure, support.radius),
        Grids.of(scanner, support, image, factors),
    )

    def coarser(settings: MbirSettings) -> MbirSettings:
        factors = halved(settings.grids.factors)
        return replace(settings, grids=Grids.of(scanner, support, image, factors))

    def trials_for(settings: MbirSettings) -> Trials:
        vol_geom = part.vol_geom(support, image, settings.grids.factors, scanner.pixel)
        return Trials(part, vol_geom, settings.motion, request.make, settings.units, settings.lower)

    def may_coarsen(settings: MbirSettings) -> bool:
        return request.supersample is None and settings.grids.factors.max() > 1

    if scanner.orbit is None:
        settings = settings.noting("the scan has no axis, so the grid is taken to hold the object")
    if may_coarsen(settings) and not _fits(settings, problem):
        while may_coarsen(settings) and not _fits(settings, problem):
            settings = coarser(settings)
        settings = settings.noting("a finer grid would not fit in memory")
    if len(part.scan.source) < LEAST_VIEWS or not part.y.any():
        return _without_trials(request, settings)
    trials = trials_for(settings)
    lam, blur = trials.choose(request.lam, request.blur)
    noise = trials.noise()
    if request.lam is None and not blur:  # undoing a blur needs all the detail that there is
        lam = max(lam, noise.least_lam(settings.units))
    settings = replace(settings, lam=lam, blur=blur, depth=noise.optical_depth())
    # Large cells mimic a blur, and so predict blurred views well with a worse image.
    if blur or not may_coarsen(settings):
        return settings
    others = trials_for(coarser(settings))
    if others.cells >= trials.cells:  # both are of a large object, on cells that are coarser still
        return settings
    pays = others.score(*trials.best) > trials.score(*trials.best)
    return settings if pays else coarser(settings)


def _without_trials(request: Request, settings: MbirSettings) -> MbirSettings:
    given = {name: n for name in ("lam", "blur") if (n := getattr(request, name)) is not None}
    if len(given) < 2:
        settings = settings.noting("no views could be held out, so lam and blur are not chosen")
    return replace(settings, **given)


def _fits(settings: MbirSettings, problem: Problem) -> bool:
    """Where the data are. A GPU leaves to the host what it cannot hold, and workers spill."""
    copies = PrimalDual.projections + _MORE_PROJECTIONS
    copies += settings.motion.sub_views if settings.motion else 0
    numbers = (PrimalDual.volumes + 1) * settings.grids.cells + copies * problem.y.size
    return (
        is_lazy(problem.y)
        or numbers * problem.y.dtype.itemsize < _MEMORY_SHARE * problem.arrays.free_bytes()
    )
