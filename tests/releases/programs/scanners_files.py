"""Folders and lines that the first release read, and that those after the second read again."""

from pathlib import Path

import numpy as np
import tifffile

import astra_volproj as avp

from .common import KEYS, measured

TOLERANCE = 1e-5


def run():
    Path("scan/dark_tests").mkdir(parents=True)
    tifffile.imwrite("scan/dark_tests/a.tif", np.zeros((8, 8), np.uint16))
    tifffile.imwrite("scan/dark_0.tif", np.full((6, 12), 1000, np.uint16))
    for view, frame in enumerate(measured().swapaxes(0, 1)):
        counts = 1000 + 29000 * np.exp(-frame)
        tifffile.imwrite(f"scan/DarkChocolate{view:02}.tif", counts.round().astype(np.uint16))
    lines = ["DetectorRoll = n/a", "AngleUnit = deg.", "AxisTilt = unknown", "PixelHeight = 0"]
    lines += ["VerticalShift = 0.0 mm", "CentreColumn = auto", "Vectors = 12", "I0 = 30000"]
    Path("scan/geometry.txt").write_text(KEYS + "\n".join(lines))
    scan = avp.load_scan("scan")
    return {"projections": scan.projections, "angles": scan.proj_geom["ProjectionAngles"]}
