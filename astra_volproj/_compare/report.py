"""The comparison's table and figure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._files import plain_text, save_figure
from .cases import Case
from .trials import SOLVERS, Trial, middle_slice

_COLUMNS = "{:<14} {:<6} {:<7} {:>10} {:>8} {:>11} {:>9} {:>8}"
HEADER = _COLUMNS.format(
    "problem", "solver", "model", "iterations", "error", "correlation", "residual", "seconds"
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
        return "error on held-out views"
    return "relative error" if case.calibrated else "error after a grey-level fit"


def draw(results: Sequence[tuple[Case, list[Trial]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((13, 5.2 * len(results)), layout="constrained")
    for part, (case, trials) in zip(
        figure.subfigures(len(results), squeeze=False).flat, results, strict=True
    ):
        part.suptitle(
            plain_text(f"{case.name}. Data: {case.credit}" if case.credit else case.name),
            parse_math=False,
        )
        panels = part.subplot_mosaic(
            [
                ["truth", *(f"line {s}" for s in SOLVERS), "errors"],
                ["data", *(f"volume {s}" for s in SOLVERS), "residuals"],
            ],
            width_ratios=[1, 1, 1, 1, 1.35],
        )
        scale = trials[1].image if case.truth is None else middle_slice(case.truth)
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
            panel.set_title(f"{trial.model}, {trial.solver}: {trial.errors[-1]:.3f}")
            style = f"C{list(SOLVERS).index(trial.solver)}{'--' if trial.model == 'line' else '-'}"
            for name, values in (("errors", trial.errors), ("residuals", trial.residuals)):
                label = f"{trial.solver}, {trial.model}"
                panels[name].loglog(
                    np.arange(len(values)) + 1, np.maximum(values, 1e-12), style, label=label
                )
        panels["errors"].set_title(error_meaning(case))
        panels["residuals"].set(title="relative residual", xlabel="iteration")
        panels["residuals"].legend(fontsize="x-small")
        for name in set(panels) - {"errors", "residuals"}:
            panels[name].set_axis_off()
    save_figure(figure, path)
