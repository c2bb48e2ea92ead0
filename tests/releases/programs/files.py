"""Scans with geometry files, results beside them, and going on from interrupted iterates."""

from pathlib import Path

import astra
import numpy as np
import tifffile

import astra_volproj as avp

from .common import KEYS, circle, command, interrupt, measured

TOLERANCE = 1e-3
LAYOUT = "Layout = rows, views, columns\n"


def write():
    for folder in ("array", "displaced", "images"):
        Path(folder).mkdir()
    np.save("array/scan.npy", measured())
    Path("array/scan.txt").write_text(KEYS + LAYOUT + "DistanceUnit = mm\n")
    command("reconstruct array -o array/scan.tif")
    np.save("displaced/scan.npy", measured(3))
    Path("displaced/scan.txt").write_text(KEYS + LAYOUT + "Centre = 3\n")
    for name in ("x.npy", "x.tif"):
        interrupt(f"reconstruct displaced -o {name} --algorithm sirt")
    for view, frame in enumerate(measured().swapaxes(0, 1)):
        counts = 1000 + 29000 * np.exp(-frame)
        tifffile.imwrite(f"images/p_{view:02}.tif", counts.round().astype(np.uint16))
    for name, level in (("dark_0", 1000), ("flat_0", 30000)):
        tifffile.imwrite(f"images/{name}.tif", np.full((6, 12), level, np.uint16))
    Path("images/geometry.txt").write_text(KEYS + "NumberImages = 12\nScanner = any\n")
    pg = astra.create_proj_geom("cone", 2, 2, 6, 12, circle(12), 100, 100)
    np.savetxt("vectors.csv", astra.geom_2vec(pg)["Vectors"], "%.8f", ",")
    # A preview counts by its name alone, and is the largest file here.
    Path("array/scan_preview.png").write_bytes(b"")


def described(scan):
    A = avp.VolumeProjector(scan.proj_geom, scan.vol_geom(size=4, voxel=2.0, slices=2))
    return np.r_[A.T(scan.projections).ravel(), scan.centre, scan.binning]


def run():
    options = {"binning": 2, "crop": (slice(1, 5), slice(2, 12)), "views": slice(0, 12, 2)}
    options |= {"centre": 0.5, "flat": 31000, "dark": "images/dark_0.tif", "progress": False}
    found = {
        "array": described(avp.load_scan("array")),
        "images": described(avp.load_scan(path="images")),
        "options": described(avp.load_scan("images", geometry="vectors.csv", **options)),
        "unit": avp.load_scan("array/scan.npy").unit,
    }
    lines = {
        "on": "displaced --algorithm sirt --iterations 2 --start x_interrupted.npy",
        "on from a tiff": "displaced --algorithm sirt --iterations 2 --start x_interrupted.tif",
        "from a result": "array --iterations 3 --start array/scan.tif --device cpu --threads 1",
        "lines": "images --model line --algorithm nag --lam 0.1 --lower 0 --iterations 3 --size 5",
        "read": "images --geometry vectors.csv --bin 2 --rows 1:5 --columns 1:11 --views ::2 "
        "--center 0.5 --flat images/flat_0.tif --dark images/dark_0.tif --algorithm mlem "
        "--iterations 3 --voxel 2.5 --slices 3",
    }
    for name, line in lines.items():
        command(f"reconstruct {line} --output out.npy")
        found[name] = np.load("out.npy")
    return found
