"""Writes a simulated scan in the file layout of the Helsinki 3D walnut, at its real distances."""

import io
import zipfile
from pathlib import Path

import astra
import numpy as np
import tifffile

from astra_volproj import phantoms

SOURCE, DETECTOR, WIDTH, SHIFT = 210.66, 553.74, 112.0, -0.25  # mm


def write(folder: Path, pitch: float, rows: int, views: int, photons: float = 30_000) -> None:
    """Analytic shapes with Poisson noise. The last view repeats the first angle."""
    degrees, random, name = (
        np.linspace(0, 360, views + 1),
        np.random.default_rng(0),
        "simulated_walnut_",
    )
    entries = {
        "ProjectName": name,
        "Scanner": "simulated, in the layout of the University of Helsinki",
        "GeometryType": "Cone",
        "DistanceSourceDetector": DETECTOR,
        "DistanceSourceOrigin": SOURCE,
        "DistanceUnit": "mm",
        "NumberImages": len(degrees),
        "AngleFirst": 0,
        "AngleInterval": 360 / views,
        "AngleLast": 360,
        "PixelSize": pitch,
    }
    (folder / f"{name}.txt").write_text(
        "".join(f"{key}={value}\n" for key, value in entries.items())
    )
    for part, numbers in enumerate(np.array_split(np.arange(len(degrees)), 8), 1):
        with zipfile.ZipFile(folder / f"{name}projections_{part}.zip", "w") as archive:
            for n in numbers:
                view = astra.create_proj_geom(
                    "cone",
                    pitch,
                    pitch,
                    rows,
                    round(WIDTH / pitch),
                    np.radians(degrees[[n]]),
                    SOURCE,
                    DETECTOR - SOURCE,
                )
                integrals = phantoms.project(
                    phantoms.nut(15, 0.08), astra.geom_postalignment(view, SHIFT / pitch), 3
                )
                tifffile.imwrite(
                    file := io.BytesIO(),
                    random.poisson(photons * np.exp(-integrals[:, 0])).astype(np.uint16),
                )
                archive.writestr(f"{name}{n + 1:04d}.tif", file.getvalue())
