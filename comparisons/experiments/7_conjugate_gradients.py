"""Simbrunner et al., conjugate gradients are unstable with ASTRA's 3D pair: the 3D checkerboard."""

from argparse import Namespace

import numpy as np
from checkerboards import INFERRED_WIDTH, board
from common import Table, all_models, make_parser, mse, paper_data, paper_scan
from matplotlib.figure import Figure

import astra_volproj as avp
from astra_volproj._files import save_figure
from astra_volproj._geometry.grid import volume_geometry


def errors_of(A: avp.Projector, data: np.ndarray, truth: np.ndarray, steps: int) -> list[float]:
    errors = []

    def score(_: int, x: np.ndarray) -> bool:
        errors.append(mse(x, truth))
        return errors[-1] > 1e6  # before it overflows

    avp.cgls(A, data * np.float32(A.norm()), steps, callback=score)
    return errors


def main(options: Namespace) -> None:
    table = Table(
        options.out / "conjugate_gradients.md",
        "MSE under CGLS. The data come from the volume model, with chord weights.",
        "board",
        "model",
        "least",
        "at iteration",
        "last",
        "at iteration",
    )
    size, steps = (8, 5) if options.quick else (16, 200)
    figure = Figure((9, 3.6), layout="constrained")
    for panel, width in zip(
        figure.subplots(1, 2, sharey=True), (size, INFERRED_WIDTH), strict=True
    ):
        models = all_models(paper_scan(3), volume_geometry([size] * 3, width / size))
        del models["volume, fraction"]
        truth, name = board(3, size), f"{size}³, {width} units wide"
        data = paper_data(models["volume, chord"], truth)
        for label, A in models.items():
            errors = errors_of(A, data, truth, steps)
            table.add(name, label, min(errors), np.argmin(errors) + 1, errors[-1], len(errors))
            panel.loglog(np.arange(len(errors)) + 1, errors, label=label)
        panel.set(title=name, xlabel="iteration")
    figure.axes[0].set_ylabel("MSE")
    panel.legend(fontsize="small")
    save_figure(figure, options.out / "conjugate_gradients.png")


if __name__ == "__main__":
    main(make_parser(__doc__).parse_args())
