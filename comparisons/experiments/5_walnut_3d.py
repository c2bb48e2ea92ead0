"""Simbrunner et al., 3D walnut: 180 views, pixels of 0.2 mm, cells of 0.125 x 0.125 x 0.1 mm.

The reference is FDK from all views. Without --data or --download the scan is simulated. The paper's
slice count is uncertain, but it shows slice 10. Only those rows are used whose beams stay
within the slices.
"""

import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import simulated_walnut
from common import (
    Table,
    all_models,
    conjugate_solve,
    make_parser,
    mse,
    paper_solve,
    save_images,
    tikhonov_path,
)

import astra_volproj as avp
from astra_volproj._geometry.grid import volume_geometry

PUBLISHED = {0.001: ".059 / .048", 0.005: ".038 / .040", 0.1: ".040 / .036"}


def solutions(
    A: avp.Projector, data: np.ndarray, options: Namespace
) -> Iterator[tuple[np.ndarray, int]]:
    """For each lambda, with the iterations that it took."""
    if options.krylov and isinstance(A, avp.JosephProjector | avp.AstraProjector):
        # Conjugate gradients need a true transpose, and diverge on this pair.
        path = tikhonov_path(A, data * np.float32(A.norm()), PUBLISHED, options.krylov)
        return ((x, options.krylov) for x in path)
    solve = conjugate_solve if options.krylov else paper_solve
    steps = options.krylov or (10 if options.quick else 1000)
    results = (solve(A, data, lam, steps) for lam in PUBLISHED)
    return ((result.x, result.iterations) for result in results)


def main(options: Namespace, folder: Path, stored_rows: int, binning: int, origin: str) -> None:
    coarse = 8 if options.quick else 1
    vol_geom = volume_geometry(
        [256 // coarse] * 2 + [options.slices], np.array([0.125, 0.125, 0.1]) * coarse
    )
    # Rows of 0.2 mm are this high where their beams leave the volume.
    row_height = 0.2 * (simulated_walnut.SOURCE + 23) / simulated_walnut.DETECTOR
    used = max(int(0.05 * options.slices / row_height), 1)

    def load(rows_each_side: int, **choices: object) -> avp.MeasuredScan:
        rows = slice(
            stored_rows // 2 - rows_each_side * binning, stored_rows // 2 + rows_each_side * binning
        )
        # The paper corrects no roll.
        return avp.load_scan(folder, binning=binning, crop=(rows, slice(None)), roll=0, **choices)

    full = load(used + 3)
    scan = load(used, views=slice(0, -1, 4), centre=full.centre)
    reference = avp.fbp(full.proj_geom, vol_geom, full.projections)[options.slices // 2]
    white = np.quantile(reference, 0.999)
    caption = f"MSE of the middle slice of {options.slices} to FDK, which is scaled to about [0, 1]. Data: {origin}"
    table = Table(
        options.out / "walnut_3d.md",
        caption,
        "lambda",
        "model",
        "iterations",
        "MSE",
        "published, line / volume",
    )
    images = defaultdict(list, {"reference": [("FDK", reference / white)] * 3})
    models = all_models(scan.proj_geom, vol_geom)
    del models["volume, fraction"]  # at these distances it differs from chord by a mere scale
    data = scan.projections / np.float32(white * models["volume, chord"].norm())
    for label, A in models.items():
        solved = solutions(A, data, options)
        for (lam, theirs), (volume, steps) in zip(PUBLISHED.items(), solved, strict=True):
            x = volume[options.slices // 2]
            table.add(lam, label, steps, mse(x, reference / white), theirs)
            images[label].append((f"λ = {lam:g}: {mse(x, reference / white):.2g}", x))
    save_images(options.out / "walnut_3d.png", f"Data: {origin}", images)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the measured 3D walnut")
    parser.add_argument("--download", action="store_true", help="fetch it: about 4 GB")
    parser.add_argument(
        "--slices", type=int, default=11, choices=range(1, 41), metavar="N", help="default: 11"
    )
    parser.add_argument(
        "--krylov",
        type=int,
        metavar="STEPS",
        help="find the same minimisers by so many steps of cgls, and not by NAG: 120 are enough",
    )
    arguments = parser.parse_args()
    if arguments.data or arguments.download:
        credit = "Meaney (2022), doi:10.5281/zenodo.6986012, CC BY 4.0"
        main(
            arguments,
            arguments.data or avp.download_scan("walnut3d"),
            2368,
            32 if arguments.quick else 4,
            credit,
        )
    else:
        with tempfile.TemporaryDirectory() as scratch:
            rows = 2 * arguments.slices + 8
            simulated_walnut.write(
                Path(scratch),
                1.6 if arguments.quick else 0.2,
                rows,
                120 if arguments.quick else 720,
            )
            main(arguments, Path(scratch), rows, 1, "simulated")
