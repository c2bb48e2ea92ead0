"""The comparison's table and figure."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._files import add_title, plain_text, save_figure
from .cases import Case
from .trials import MODELS, SOLVERS, Trial, middle_slice

_COLUMNS = "{:<14} {:<6} {:<7} {:>10} {:>8} {:>11} {:>9} {:>8}"
_STYLES = {"line": "--", "joseph": ":", "volume": "-"}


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
    yield "joseph: ASTRA's CUDA projector" + ", as a model never checked on hardware" * modelled
    for case, trials in results:
        for trial in (trial for trial in trials if trial.diverged):
            best = int(np.argmin(trial.errors))
            yield (
                f"{plain_text(case.name)}: {trial.solver} diverges on {trial.model}, "
                f"after {trial.errors[best]:.4f} at iteration {best + 1}"
            )


def draw(results: Sequence[tuple[Case, list[Trial]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((13, 7.4 * len(results)), layout="constrained")
    for part, (case, trials) in zip(
        figure.subfigures(len(results), squeeze=False).flat, results, strict=True
    ):
        add_title(part, f"{case.name}. Data: {case.credit}" if case.credit else case.name)
        panels = part.subplot_mosaic(
            [
                [first, *(f"{model} {solver}" for solver in SOLVERS), last]
                for first, model, last in zip(
                    ("truth", "data", "."), MODELS, ("errors", "residuals", "legend"), strict=True
                )
            ],
            width_ratios=[1, 1, 1, 1, 1.35],
        )
        scale = (
            trials[MODELS.index("volume")].image if case.truth is None else middle_slice(case.truth)
        )
        low, high = np.quantile(scale, [0.005, 0.995])
        grey = {
            "cmap": "gray",
            "vmin": low - 0.05 * (high - low),
            "vmax": high + 0.1 * (high - low),
        }
        if case.truth is not None:
            panels["truth"].imshow(scale, **grey)
            panels["truth"].set_title("reference")
        panels["data"].imshow(middle_slice(case.data), cmap="gray", aspect="auto")
        panels["data"].set_title("sinogram")
        for trial in trials:
            panel = panels[f"{trial.model} {trial.solver}"]
            panel.imshow(trial.image, **grey)
            score = "held-out " * (case.truth is None) + f"{trial.errors[-1]:.3g}"
            panel.set_title(f"{trial.model}, {trial.solver}: {score}", fontsize="medium")
            style = f"C{list(SOLVERS).index(trial.solver)}{_STYLES[trial.model]}"
            for name, values in (("errors", trial.errors), ("residuals", trial.residuals)):
                label = f"{trial.solver}, {trial.model}"
                panels[name].loglog(
                    np.arange(len(values)) + 1, np.maximum(values, 1e-12), style, label=label
                )
        panels["errors"].set_title(error_meaning(case))
        panels["residuals"].set(title="relative residual", xlabel="iteration")
        panels["legend"].legend(*panels["residuals"].get_legend_handles_labels(), loc="center")
        # A run that diverges leaves the panel, and does not flatten the others.
        for name in ("errors", "residuals"):
            panels[name].set_ylim(top=min(panels[name].get_ylim()[1], 3))
        for name in set(panels) - {"errors", "residuals"}:
            panels[name].set_axis_off()
    save_figure(figure, path)
