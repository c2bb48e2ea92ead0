"""`mbir`, beside the Joseph model under the same prior."""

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
_SMALLER, _LARGER = 1 / 3, 2  # times the chosen weight: near its best on fine and on plain grids


def run_model_based(case: Case, iterations: int | None, **where: Any) -> Iterator[Trial]:
    """Joseph gets the exact model's settings and all of its time, and the best of its weights."""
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

    def tries(solver: str, base: MbirSettings) -> Iterator[Trial]:
        """Its back projection smooths, so it may want a smaller weight; or else a larger."""
        first = trial("joseph", solver, joseph, base)
        yield first
        second = trial("joseph", solver, joseph, replace(base, lam=base.lam * _SMALLER))
        yield second
        if first.errors[-1] < second.errors[-1]:
            yield trial("joseph", solver, joseph, replace(base, lam=base.lam * _LARGER))

    fine = list(tries(SAME_GRID, settings))
    yield replace(_best(fine), images=[])
    plain = replace(settings.grids, factors=np.ones_like(settings.grids.factors))
    timed = [
        replace(one, remark="on the plain grid")
        for one in tries(SAME_TIME, replace(settings, grids=plain))
    ]
    for one in filter(None, (one.stopped_after(ours.seconds) for one in fine)):
        timed.append(replace(one, solver=SAME_TIME, remark="on the fine grid, within that time"))
    yield _best(timed)


def _best(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.errors[-1])
