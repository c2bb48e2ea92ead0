"""Runs each model under each solver."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._projectors.base import Projector
from .._projectors.models import LineProjector, VolumeProjector
from .._solvers.functions import cgls, nag, sirt
from .cases import Case

SOLVERS: dict[str, Any] = {"SIRT": sirt, "CGLS": cgls, "NAG": nag}
ITERATIONS = {"SIRT": 100, "CGLS": 20, "NAG": 100}


@dataclass(frozen=True, eq=False)
class Trial:
    model: str
    solver: str
    image: NDArray[Any]  # the middle slice
    errors: list[float]  # after each iteration
    residuals: NDArray[np.float64]  # relative to the data
    correlation: float | None
    seconds: float


def held_out_views(views: int) -> NDArray[np.bool_]:
    return np.arange(views) % 10 == min(5, views - 1)


def run_trials(
    case: Case, iterations: int | None, rays: int, lam: float, **where: Any
) -> Iterator[Trial]:
    geometry = case.proj_geom, case.vol_geom
    models = {
        "line": LineProjector(*geometry, rays, **where),
        "volume": VolumeProjector(*geometry, **where),
    }
    for solver in SOLVERS:
        for model, projector in models.items():
            options = {"lam": lam} if solver == "NAG" else {}
            yield _trial(
                case,
                model,
                projector,
                solver,
                ITERATIONS[solver] if iterations is None else iterations,
                options,
            )


def _trial(
    case: Case, model: str, A: Projector, solver: str, iterations: int, options: dict[str, float]
) -> Trial:
    data, error = case.data, case.error
    if case.truth is None:
        held = held_out_views(A.proj_shape[-2])
        judge, unseen, A, data = (
            A.subset(held),
            data[..., held, :],
            A.subset(~held),
            data[..., ~held, :],
        )

        def error(x: NDArray[Any]) -> float:
            return HOST.norm(judge(x) - unseen) / (HOST.norm(unseen) or 1)

    errors: list[float] = []
    start = time.perf_counter()

    def score(_: int, x: Any) -> None:
        nonlocal start
        before = time.perf_counter()
        errors.append(error(HOST.adopt(x, np.float32)))
        start += time.perf_counter() - before

    result = SOLVERS[solver](A, data, iterations, callback=score, **options)
    seconds = time.perf_counter() - start
    correlation = None if case.truth is None else case.correlation(result.x)
    image = middle_slice(case.in_truth_s_grey(result.x))
    return Trial(
        model,
        solver,
        image,
        errors,
        result.residuals / (HOST.norm(data) or 1),
        correlation,
        seconds,
    )


def middle_slice(x: NDArray[Any]) -> NDArray[Any]:
    return x if x.ndim == 2 else x[len(x) // 2].copy()
