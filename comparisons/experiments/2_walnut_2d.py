"""Simbrunner et al., 2D walnut: 200 and 500 cells across, lambda 1e-4 and 1e-2."""

from argparse import Namespace
from collections import defaultdict
from dataclasses import replace

import numpy as np
from common import Table, all_models, conjugate_solve, make_parser, mse, paper_solve, save_images

import astra_volproj as avp
from astra_volproj._compare.cases import measured_case

_SEEN = 0.98  # of the grid's width: the fan's edge passes the axis at the cosine of its half angle


def main(options: Namespace) -> None:
    scan = avp.load_scan(options.data or avp.download_scan("walnut2d"))
    caption = f"MSE within the field of view to the reference, scaled to [0, 1], after a grey-level fit. Data: {scan.credit}"
    table = Table(
        options.out / "walnut_2d.md",
        caption,
        "size",
        "lambda",
        "model",
        "iterations",
        "MSE",
        "correlation",
    )
    images = defaultdict(list)
    for size in [200] if options.quick else [200, 500]:
        case = measured_case("walnut", scan, scan.vol_geom(size))
        if case.truth is None:
            raise SystemExit(
                "the folder has no reference: add walnut.png or GroundTruthReconstruction.mat"
            )
        case = replace(case, truth=(case.truth - case.truth.min()) / np.ptp(case.truth))
        # Cells outside it are seen from some angles only, and are anyone's guess.
        inside = np.hypot(*np.indices((size, size)) - (size - 1) / 2) < _SEEN * size / 2
        scored = replace(case, truth=case.truth[inside])
        models = all_models(case.proj_geom, case.vol_geom)
        # The stopping rule is absolute and the data's scale unknown, so bring grey values to about 1.
        chord = models["volume, chord"]
        data = case.data / np.float32(avp.cgls(chord, case.data, 10).x.max() * chord.norm())
        for lam in (1e-4, 1e-2):
            images["reference"].append((f"{size}", np.flipud(case.truth)))
            for label, A in models.items():
                # The models part only near the minimiser, which a few steps of NAG are far from.
                solve, steps = (conjugate_solve, 50) if options.quick else (paper_solve, 1000)
                result = solve(A, data, lam, steps)
                x = np.zeros_like(case.truth)
                x[inside] = scored.in_truth_s_grey(result.x[inside])
                error, correlation = mse(x[inside], scored.truth), scored.correlation(x[inside])
                table.add(size, lam, label, result.iterations, error, f"{correlation:.4f}")
                images[label].append((f"{size}, λ = {lam:g}: {error:.2g}", np.flipud(x)))
    save_images(options.out / "walnut_2d.png", f"Data: {scan.credit}", images)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    data = parser.add_mutually_exclusive_group(required=True)
    data.add_argument("--data", help="the folder of the 2D walnut")
    data.add_argument("--download", action="store_true", help="fetch it")
    main(parser.parse_args())
