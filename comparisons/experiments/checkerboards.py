"""The checkerboard experiment, in either dimension."""

from argparse import Namespace
from collections import defaultdict

import numpy as np
from common import (
    Table,
    baselines,
    mse,
    paper_data,
    paper_scan,
    paper_solve,
    save_images,
)

import astra_volproj as avp
from astra_volproj._geometry.grid import volume_geometry

SIZES = (16, 32, 48, 64)
# The detector sees 22.5 units, so the paper's unit cells truncate all but its smallest image. A
# board whose blocks are one unit wide gives the published scale and trend.
INFERRED_WIDTH = 4
READINGS = {"as stated": lambda size: 1.0, "4 units wide": lambda size: INFERRED_WIDTH / size}


def board(dimensions: int, size: int) -> np.ndarray:
    return ((np.indices([size] * dimensions) * 4 // size).sum(axis=0) % 2).astype(np.float32)


def run(dimensions: int, iterations: int, published: list[str], options: Namespace) -> None:
    name = options.out / f"checkerboard_{dimensions}d"
    caption = f"MSE of the {dimensions}D checkerboard. The data come from the volume model, with the paper's fraction weights."
    table = Table(
        name.with_suffix(".md"),
        caption,
        "reading",
        "size",
        "model",
        "MSE",
        "published, line / volume",
    )
    images = defaultdict(list)
    proj_geom = paper_scan(dimensions, 12 if options.quick else 60)
    for reading, edge in READINGS.items():
        for size, theirs in zip(SIZES[:1] if options.quick else SIZES, published, strict=False):
            vol_geom = volume_geometry([size] * dimensions, edge(size))
            truth, volume = (
                board(dimensions, size),
                avp.VolumeProjector(proj_geom, vol_geom, "fraction"),
            )
            data = paper_data(volume, truth)
            for model, A in (baselines(proj_geom, vol_geom) | {"volume": volume}).items():
                x = paper_solve(A, data, 1e-4, 10 if options.quick else iterations).x
                table.add(reading, size, model, error := mse(x, truth), theirs)
                shown = x if dimensions == 2 else x[3 * size // 8]
                images[f"{model}\n{reading}"].append((f"{size}: {error:.2g}", shown))
    save_images(name.with_suffix(".png"), f"{dimensions}D checkerboard: size and MSE", images)
