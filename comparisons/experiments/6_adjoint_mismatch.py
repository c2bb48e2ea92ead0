"""Simbrunner et al., |<W u, p> - <u, W* p>| for random unit vectors, with W divided by its norm."""

from argparse import Namespace

import astra
import numpy as np
from common import Table, all_models, make_parser, paper_scan
from matplotlib.figure import Figure

import astra_volproj as avp
from astra_volproj._files import save_figure

PUBLISHED = {(2, True): "1e-10", (2, False): "1e-19", (3, True): "1e-4 (cuda3d)", (3, False): "0"}


def mismatch(A: avp.Projector, dtype: type, random: np.random.Generator) -> float:
    u, p = (random.standard_normal(shape).astype(dtype) for shape in (A.vol_shape, A.proj_shape))
    difference = np.vdot(A(u).astype(float), p) - np.vdot(u, A.T(p).astype(float))
    return float(abs(difference) / (np.linalg.norm(u) * np.linalg.norm(p) * A.norm()))


def main(options: Namespace) -> None:
    draws, random, medians = 2 if options.quick else 21, np.random.default_rng(0), {}
    caption = f"The median of {draws} draws, on the 32-cell checkerboard's geometry."
    table = Table(
        options.out / "adjoint_mismatch.md",
        caption,
        "dimensions",
        "model",
        "precision",
        "mismatch",
        "published",
    )
    for n in (2, 3):
        geometry = paper_scan(n), astra.create_vol_geom(*[8 if options.quick else 32] * n)
        for label, A in all_models(*geometry).items():
            for dtype in [np.float32] if label.startswith("ASTRA") else [np.float32, np.float64]:
                median = float(np.median([mismatch(A, dtype, random) for _ in range(draws)]))
                medians[f"{n}D {label}, {dtype.__name__}"] = median
                theirs = PUBLISHED[n, not label.startswith("volume")]
                table.add(n, label, dtype.__name__, median, "" if "ours" in label else theirs)
    figure = Figure((7, 4), layout="constrained")
    panel = figure.subplots()
    panel.barh(list(medians), np.maximum(list(medians.values()), 1e-21), log=True)
    panel.set_xlabel("adjoint mismatch")
    panel.invert_yaxis()
    save_figure(figure, options.out / "adjoint_mismatch.png")


if __name__ == "__main__":
    main(make_parser(__doc__).parse_args())
