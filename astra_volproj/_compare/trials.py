"""Runs each model under each solver."""

import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._geometry.fields import Geometry
from .._operators.operands import import_astra
from .._projectors.base import Projector
from .._projectors.models import JosephProjector, LineProjector, VolumeProjector
from .._projectors.wrapped import AstraProjector
from .._solvers.functions import cgls, nag, sirt
from .._solvers.running import Result
from .cases import Case

Score = Callable[[NDArray[Any]], float]

SOLVERS: dict[str, Any] = {"SIRT": sirt, "CGLS": cgls, "NAG": nag}
ITERATIONS = {"SIRT": 100, "CGLS": 20, "NAG": 100}
MODELS = ("line", "joseph", "volume")
# A run is stopped once its image is so many times its first one, long before it overflows.
_HOPELESS = 1e3


@dataclass(frozen=True, eq=False)
class Trial:
    model: str
    solver: str
    image: NDArray[Any]  # the middle slice
    errors: list[float]  # after each iteration
    residuals: NDArray[np.float64]  # relative to the data
    correlation: float | None
    seconds: float
    modelled: bool  # whether our model stood in for ASTRA's GPU
    # If they are kept: after each iteration the seconds, the middle slice and the correlation.
    images: list[tuple[float, NDArray[Any], float | None]]
    remark: str = ""

    @property
    def went_astray(self) -> bool:
        """A true transpose lets the residual rise by little, if at all."""
        return bool(self.residuals[-1] > 2 * self.residuals.min() + 1e-3)

    def stopped_after(self, seconds: float) -> "Trial | None":
        if not (count := sum(taken <= seconds for taken, _, _ in self.images)):
            return None
        taken, image, correlation = self.images[count - 1]
        errors, residuals = self.errors[:count], self.residuals[:count]
        shorter = replace(self, errors=errors, residuals=residuals, images=[])
        return replace(shorter, image=image, correlation=correlation, seconds=taken)


def astra_s_gpu_pair(proj_geom: Geometry, vol_geom: Geometry, **where: Any) -> Projector:
    """ASTRA's own where it has a GPU, and else our model of it."""
    try:
        astra = import_astra("the comparison")
    except ImportError:
        astra = None
    if astra is None or where.get("device") == "cpu" or not astra.use_cuda():
        return JosephProjector(proj_geom, vol_geom, **where)
    kind = "cuda3d" if "GridSliceCount" in vol_geom else "cuda"
    projector = AstraProjector(number := astra.create_projector(kind, proj_geom, vol_geom))
    weakref.finalize(projector, astra.astra.delete, number)
    return projector


def some_views(proj_geom: Geometry, views: NDArray[np.bool_]) -> Geometry:
    key = "Vectors" if "Vectors" in proj_geom else "ProjectionAngles"
    return {**proj_geom, key: np.asarray(proj_geom[key])[views]}


def held_out_views(views: int) -> NDArray[np.bool_]:
    return np.arange(views) % 10 == min(5, views - 1)


def run_trials(
    case: Case, iterations: int | None, rays: int, lam: float, **where: Any
) -> Iterator[Trial]:
    makers: dict[str, Callable[..., Projector]] = {
        "line": partial(LineProjector, rays=rays, **where),
        "joseph": partial(astra_s_gpu_pair, **where),
        "volume": partial(VolumeProjector, **where),
    }
    posed = {model: pose(case, makers[model]) for model in MODELS}
    for solver in SOLVERS:
        for model in MODELS:
            count = ITERATIONS[solver] if iterations is None else iterations
            solve = partial(
                SOLVERS[solver], iterations=count, **{"lam": lam} if solver == "NAG" else {}
            )
            yield run_trial(case, model, solver, solve, *posed[model])


def pose(case: Case, make: Callable[..., Projector]) -> tuple[Projector, NDArray[Any], Score]:
    """The projector, its data, and how to score an image."""
    if case.truth is not None:
        return make(case.proj_geom, case.vol_geom), case.data, case.error
    held = held_out_views(case.data.shape[-2])
    judge, A = (make(some_views(case.proj_geom, views), case.vol_geom) for views in (held, ~held))
    unseen = case.data[..., held, :]

    def misfit(x: NDArray[Any]) -> float:
        return _norm(judge(x) - unseen) / (_norm(unseen) or 1)

    return A, case.data[..., ~held, :], misfit


def run_trial(
    case: Case,
    model: str,
    solver: str,
    solve: Callable[..., Result],
    A: Projector,
    data: NDArray[Any],
    error: Score,
    keeps_images: bool = False,
) -> Trial:
    errors: list[float] = []
    sizes: list[float] = []
    images: list[tuple[float, NDArray[Any], float | None]] = []
    start = time.perf_counter()

    def shown(x: NDArray[Any]) -> tuple[NDArray[Any], float | None]:
        correlation = None if case.truth is None else case.correlation(x)
        return middle_slice(case.in_truth_s_grey(x)), correlation

    def score(_: int, x: Any) -> bool:
        nonlocal start
        before, x = time.perf_counter(), HOST.adopt(x, np.float32)
        errors.append(error(x))
        sizes.append(_norm(x))
        if keeps_images:
            images.append((before - start, *shown(x)))
        start += time.perf_counter() - before
        return sizes[-1] > _HOPELESS * sizes[0]

    result = solve(A, data, callback=score)
    seconds, residuals = time.perf_counter() - start, result.residuals / (_norm(data) or 1)
    image, correlation = shown(result.x)
    modelled = isinstance(A, JosephProjector)
    return Trial(model, solver, image, errors, residuals, correlation, seconds, modelled, images)


def _norm(array: NDArray[Any]) -> float:
    return HOST.norm(HOST.adopt(array, np.float32))


def middle_slice(x: NDArray[Any]) -> NDArray[Any]:
    return (x if x.ndim == 2 else x[len(x) // 2]).copy()
