"""The names, arguments, keys and flags that came with the second release."""

from pathlib import Path

import astra
import numpy as np
import tifffile

import astra_volproj as avp

from .common import KEYS, blob, both_ways, command, cone, dump, fan, geometries, measured, undump
from .dropin import solve
from .files import LAYOUT, described

TOLERANCE = 1e-3


def write():
    np.save("scan.npy", np.exp(-measured()))
    keys = """Data = transmission\nPixelHeight = 2100 um\nDistanceUnit = mm\nAngleUnit = degrees
RotationDirection = clockwise\nFlipHorizontal = yes\nFlipVertical = yes\nCentreColumn = 5.2
DetectorRoll = 0.3\nVerticalShift = 0.4\nAxisShift = 0.2\nAxisTilt = 1\nRotationAxis = vertical\n"""
    Path("scan.txt").write_text(KEYS + LAYOUT + keys)
    np.savetxt("degrees.dat", 31.0 * np.arange(12), "%g")
    dump(avp.VolumeProjector(*fan(2)).linear_operator(), "scipy.pickle")


def run():
    found = {
        name: both_ways(avp.JosephProjector(*geometry, rays=2, device="cpu", threads=1))
        for name, geometry in geometries().items()
        if "cylinder" not in name
    }
    A = avp.VolumeProjector(*fan())
    y, out = A(blob(A.vol_shape)), np.empty(A.vol_shape, np.float32)
    found["scipy"] = undump("scipy.pickle") @ blob(A.vol_shape).ravel()
    found["subsets"] = avp.sart(A, y, 2, subsets=3, order=[2, 0, 1]).x
    found["nag"] = avp.nag(A, y, 5, tolerance=None).x
    found["fbp"] = avp.fbp(*fan(), y + 1, extend=False, out=out)
    found["extended"] = avp.fbp(*fan(), y + 1, extend=True)
    with avp.install(back_projection="astra", fbp_weights="auto"):
        found["back"] = solve("BP3D_CUDA", cone(), 1)
        short = fan()[0] | {"ProjectionAngles": np.linspace(0, 4, 20)}
        found["short"] = solve("FBP_CUDA", (short, fan()[1]), 1)
    with avp.install(replace=False):
        found["modelled"] = astra.create_sino3d_gpu(blob((6, 8, 8)), *cone(5))[1]
    found["keys"] = described(avp.load_scan("scan.npy"))
    options = {"stated": {"DetectorRoll": 0}, "rings": 5, "hardening": 0.2}
    found["options"] = described(avp.load_scan("scan.npy", **options))
    lines = {
        "cleaned": "--set AxisTilt=0 --rings 5 --hardening 0.1 --mask --algorithm fdk",
        "slab": "--heights -1 1 --angles degrees.dat --algorithm sart --subsets 3 --save-every 9",
        "joseph": "--model joseph --algorithm sirt --iterations 3",
    }
    for name, line in lines.items():
        command(f"reconstruct scan.npy {line} -o out.tif")
        found[name] = tifffile.imread("out.tif")
    command("inspect scan.npy -o look.svg")
    found["inspected"] = Path("look.svg").exists()
    return found
