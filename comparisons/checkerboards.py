"""The checkerboard experiment, in either dimension."""

from argparse import Namespace
from collections import defaultdict

import numpy as np
from common import (
    WEIGHTINGS,
    Table,
    line_model,
    mse,
    paper_data,
    paper_scan,
    paper_solve,
    save_images,
)

import astra_volproj as avp
from astra_volproj._geometry.grid import volume_geometry

SIZES = (16, 32, 48, 64)
# The detector sees 22.5 units, so the paper's unit cells truncate all but its smallest image.
READINGS = {"as stated": lambda size: 1.0, "16 units wide": lambda size: 16 / size}


def run(dimensions: int, iterations: int, published: list[str], options: Namespace) -> None:
    name = options.out / f"checkerboard_{dimensions}d"
    caption = f"MSE of the {dimensions}D checkerboard. The data come from the volume model with the row's weighting."
    table = Table(
        name.with_suffix(".md"),
        caption,
        "reading",
        "weighting",
        "size",
        "line model",
        "line",
        "volume",
        "published",
    )
    images = defaultdict(list)
    proj_geom = paper_scan(dimensions, 12 if options.quick else 60)
    for reading, edge in READINGS.items():
        for size, theirs in zip(SIZES[:1] if options.quick else SIZES, published, strict=False):
            vol_geom = volume_geometry([size] * dimensions, edge(size))
            truth = ((np.indices([size] * dimensions) * 4 // size).sum(axis=0) % 2).astype(
                np.float32
            )
            label, line = line_model(proj_geom, vol_geom)
            for weighting in WEIGHTINGS:
                volume, errors = avp.VolumeProjector(proj_geom, vol_geom, weighting), []
                data = paper_data(volume, truth)
                for model, A in ((label, line), ("volume", volume)):
                    x = paper_solve(A, data, 1e-4, 10 if options.quick else iterations).x
                    errors.append(mse(x, truth))
                    shown = x if dimensions == 2 else x[3 * size // 8]
                    images[f"{model}\n{weighting}, {reading}"].append(
                        (f"{size}: {errors[-1]:.2g}", shown)
                    )
                table.add(reading, weighting, size, label, *errors, theirs)
    save_images(name.with_suffix(".png"), f"{dimensions}D checkerboard: size and MSE", images)
