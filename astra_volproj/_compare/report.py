"""The comparison's table and its notes."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._files import plain_text
from .cases import Case
from .model_based import SAME_GRID, SAME_TIME
from .trials import Trial

_COLUMNS = "{:<14} {:<6} {:<7} {:>10} {:>8} {:>11} {:>9} {:>8}"


def header(case: Case) -> str:
    score = "held-out" if case.truth is None else "error"
    return _COLUMNS.format(
        "problem", "solver", "model", "iterations", score, "correlation", "residual", "seconds"
    )


def table_row(case: Case, trial: Trial) -> str:
    correlation = "-" if trial.correlation is None else f"{trial.correlation:.4f}"
    figures = (
        f"{trial.errors[-1]:.4f}",
        correlation,
        f"{trial.residuals[-1]:.4f}",
        f"{trial.seconds:.2f}",
    )
    return _COLUMNS.format(
        plain_text(case.name), trial.solver, trial.model, len(trial.errors), *figures
    )


def error_meaning(case: Case) -> str:
    if case.truth is None:
        return "misfit on held-out views"
    return "relative error" if case.calibrated else "error after a grey-level fit"


def notes(results: Sequence[tuple[Case, list[Trial]]]) -> Iterator[str]:
    case, trials = results[0]
    if case.truth is None:
        yield (
            "held-out: the misfit on views that the solver did not get. The image's own error can "
            "be far larger, and needs a reference image"
        )
    else:
        yield f"error: {error_meaning(case)}"
    yield "residual: relative to the data"
    modelled = any(trial.modelled for trial in trials)
    yield "joseph: ASTRA's CUDA projector" + ", as a model checked on an emulated GPU" * modelled
    if any(trial.solver == SAME_GRID for trial in trials):
        yield (
            f"{SAME_GRID}: total variation on a finer grid, with joseph at its best weight. "
            f"{SAME_TIME}: joseph's best under that prior, within the time that volume took"
        )
    for case, trials in results:
        name = plain_text(case.name)
        for trial in trials:
            if trial.remark:
                yield f"{name}: {trial.solver}, {trial.model}: {trial.remark}"
            if trial.went_astray:
                best = int(np.argmin(trial.errors))
                yield (
                    f"{name}: {trial.solver} goes astray on {trial.model}, "
                    f"after {trial.errors[best]:.4f} at iteration {best + 1}"
                )
