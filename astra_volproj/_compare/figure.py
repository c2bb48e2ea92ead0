"""The comparison's figure: enlarged details and differences first, and then the curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._files import add_title, save_figure
from .cases import Case
from .model_based import SAME_GRID, SAME_TIME
from .report import error_meaning
from .trials import SOLVERS, Trial, middle_slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Image = NDArray[np.floating]

_STYLES = {"line": "--", "joseph": ":", "volume": "-"}
_CAPTIONS = {
    ("joseph", SAME_TIME): "Joseph, TV, same time",
    ("joseph", SAME_GRID): "Joseph, TV, same grid",
    ("volume", SAME_GRID): "exact, mbir",
}
_DETAIL = 0.42  # of the image's width
_DIFFERENCE = 0.15  # of the grey scale, at which the colours of a difference are full


def draw(results: Sequence[tuple[Case, list[Trial]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((15, 4.9 * len(results)), layout="constrained")
    parts = figure.subfigures(len(results), squeeze=False).flat
    for part, (case, trials) in zip(parts, results, strict=True):
        add_title(part, f"{case.name}. Data: {case.credit}" if case.credit else case.name)
        shown = _shown(trials)
        panels = part.subplots(2, len(shown) + 2, width_ratios=[1] * (len(shown) + 1) + [1.5])
        _draw_images(panels[:, :-1], case, shown)
        _draw_curves(panels[:, -1], case, trials)
    save_figure(figure, path)


def _shown(trials: list[Trial]) -> list[tuple[str, Trial]]:
    """Each baseline under its best solver, and then those with a prior."""
    shown = []
    for model in ("line", "joseph"):
        own = (trial for trial in trials if trial.model == model and trial.solver in SOLVERS)
        best = min(own, key=lambda trial: trial.errors[-1])
        shown.append((f"{model.replace('j', 'J')}, {best.solver}", best))
    by_name = {(trial.model, trial.solver): trial for trial in trials}
    return shown + [
        (caption, by_name[name]) for name, caption in _CAPTIONS.items() if name in by_name
    ]


def _draw_images(panels: NDArray[Any], case: Case, shown: list[tuple[str, Trial]]) -> None:
    from matplotlib.patches import Rectangle

    has_truth = case.truth is not None
    reference = shown[-1][1].image if case.truth is None else middle_slice(case.truth)
    low, high = np.quantile(reference, [0.005, 0.995])
    span, (rows, columns) = (high - low) or 1, _busiest(reference)
    grey = {"cmap": "gray", "vmin": low - 0.05 * span, "vmax": high + 0.1 * span}
    colours = {"cmap": "RdBu_r", "vmin": -_DIFFERENCE * span, "vmax": _DIFFERENCE * span}
    name = "reference" if has_truth else shown[-1][0]
    panels[0, 0].imshow(reference[rows, columns], interpolation="nearest", **grey)
    panels[0, 0].set_title(f"{name}, enlarged", fontsize="medium")
    panels[1, 0].imshow(reference, **grey)
    corner, sides = (columns.start - 0.5, rows.start - 0.5), reference[rows, columns].shape[::-1]
    panels[1, 0].add_patch(Rectangle(corner, *sides, fill=False, color="orange"))
    panels[1, 1].set_title(f"less the {name}, to ±{_DIFFERENCE:.0%}", fontsize="medium")
    for (above, below), (caption, trial) in zip(panels.T[1:], shown, strict=True):
        above.imshow(trial.image[rows, columns], interpolation="nearest", **grey)
        score = f"{trial.errors[-1]:.1%} " + ("error" if has_truth else "held-out")
        above.set_title(f"{caption}\n{score}", fontsize="medium")
        below.imshow((trial.image - reference)[rows, columns], interpolation="nearest", **colours)
    for panel in panels.flat:
        panel.set(xticks=[], yticks=[])


def _busiest(image: Image) -> tuple[slice, slice]:
    """The square with the most fine structure, so that no method has a say in it."""
    from scipy import ndimage

    side = max(round(_DETAIL * min(image.shape)), min(8, *image.shape))
    # The root makes many small edges count for more than one strong one.
    structure = np.sqrt(abs(ndimage.laplace(image.astype(float))))
    sums = np.lib.stride_tricks.sliding_window_view
    busy = sums(sums(structure, side, 0).sum(-1), side, 1).sum(-1)
    row, column = map(int, np.unravel_index(busy.argmax(), busy.shape))
    return slice(row, row + side), slice(column, column + side)


def _draw_curves(panels: Sequence["Axes"], case: Case, trials: list[Trial]) -> None:
    errors, residuals = panels
    solvers = [*SOLVERS, SAME_GRID]
    for trial in (trial for trial in trials if trial.solver in solvers):
        style = f"C{solvers.index(trial.solver)}{_STYLES[trial.model]}"
        for panel, values in ((errors, trial.errors), (residuals, trial.residuals)):
            panel.loglog(np.arange(len(values)) + 1, np.maximum(values, 1e-12), style)
    keys = [(f"C{n}", solver) for n, solver in enumerate(solvers)]
    for style, label in [*keys, *((f"k{style}", model) for model, style in _STYLES.items())]:
        residuals.plot([], [], style, label=label)
    residuals.legend(fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5))
    errors.set_title(error_meaning(case), fontsize="medium")
    residuals.set_title("relative residual, by iteration", fontsize="medium")
    for panel in panels:  # a run that goes astray leaves the panel, and does not flatten the others
        panel.yaxis.set_minor_formatter("")
        panel.set_ylim(top=min(panel.get_ylim()[1], 3))
