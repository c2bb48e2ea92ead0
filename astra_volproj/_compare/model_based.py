"""`mbir`, beside the Joseph model under the same prior."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._mbir.function import request_for
from .._mbir.settings import MbirSettings, choose
from .._mbir.solver import Mbir
from .._projectors.base import Projector
from .._projectors.models import VolumeProjector
from .._solvers.problem import Problem
from .._solvers.running import Callback, Result, SolverRun
from .cases import Case
from .trials import Trial, astra_s_gpu_pair, pose, run_trial

ITERATIONS = 30
SAME_GRID, SAME_TIME = "MBIR", "MBIR-t"
_WEIGHTS = (1.0, 2.0, 0.5, 4.0, 0.25)  # times the chosen one, that Joseph may try


def run_model_based(case: Case, iterations: int | None, **where: Any) -> Iterator[Trial]:
    """Joseph gets the settings that the exact model chose, and all the time that it took."""
    count, chosen = iterations or ITERATIONS, list[MbirSettings]()
    exact, joseph = partial(VolumeProjector, **where), partial(astra_s_gpu_pair, **where)
    posed = pose(case, exact)
    request = request_for(posed[0].proj_geom, case.vol_geom, exact, 0.0, {})

    def choose_and_keep(problem: Problem) -> MbirSettings:
        chosen.append(choose(request, problem))
        return chosen[0]

    def trial(
        model: str, solver: str, make: Callable[..., Projector], settings: MbirSettings | None
    ) -> Trial:
        def solve(A: Any, y: Any, callback: Callback) -> Result:
            run = SolverRun(Mbir, A, y, iterations=count, callback=callback)
            return run(
                choose=choose_and_keep if settings is None else lambda _: settings, make=make
            )

        scoring = posed if model == "volume" else pose(case, make)
        return run_trial(case, model, solver, solve, *scoring, keeps_images=solver == SAME_GRID)

    ours = trial("volume", SAME_GRID, exact, None)
    [settings] = chosen
    yield replace(ours, remark=settings.summary(), images=[])
    fine = trial("joseph", SAME_GRID, joseph, settings)
    yield replace(fine, images=[])
    # On the caller's grid it is quick, so it tries several weights while its time lasts.
    plain = replace(settings.grids, factors=np.ones_like(settings.grids.factors))
    tries, start = [], time.perf_counter()
    for factor in _WEIGHTS:
        other = replace(settings, grids=plain, lam=factor * settings.lam)
        tries.append(trial("joseph", SAME_TIME, joseph, other))
        if time.perf_counter() - start + tries[-1].seconds > ours.seconds:
            break
    tries = [replace(one, remark="on the plain grid") for one in tries]
    if stopped := fine.stopped_after(ours.seconds):
        tries.append(replace(stopped, solver=SAME_TIME, remark="on the fine grid, stopped early"))
    yield min(tries, key=lambda one: one.errors[-1])
