"""Pickled projectors, fresh and used, with what holds them; and a scan and a result."""

from pathlib import Path

import numpy as np

import astra_volproj as avp

from .common import KEYS, both_ways, dump, fan, geometries, measured, ramp, undump

TOLERANCE = 1e-9


def write():
    projectors = {}
    for name, geometry in geometries().items():
        projectors[name] = avp.VolumeProjector(*geometry, device="cpu")
        projectors[f"{name}, lines"] = avp.LineProjector(*geometry, 2, "cpu", 1)
    projectors["fraction"] = avp.VolumeProjector(*geometries()["tilted"], "fraction", "cpu")
    projectors["subset"] = projectors["cone"].subset([2, 0])
    for name in ("fan", "cone", "tilted", "fraction"):
        projectors[name].norm()
    A = projectors["fan"]
    A.label = "the user's own"
    dump(projectors, "projectors.pickle")
    result = avp.sirt(A, ramp(A.proj_shape), 2)
    dump([A.T, result], "others.pickle")
    np.save("scan.npy", measured(2))
    Path("scan.txt").write_text(
        KEYS + "Layout = rows, views, columns\nCentre = 2\nDistanceUnit = cm"
    )
    np.save("row.npy", ramp(avp.VolumeProjector(*fan(12)).proj_shape))
    scans = [
        avp.load_scan(name, geometry="scan.txt", binning=2) for name in ("scan.npy", "row.npy")
    ]
    dump(scans, "scans.pickle")
    for name in ("scan.npy", "scan.txt", "row.npy"):
        Path(name).unlink()


def run():
    projectors = undump("projectors.pickle")
    found = {name: both_ways(A) for name, A in projectors.items()}
    A, (transpose, result) = projectors["cone"], undump("others.pickle")
    found |= {
        "facts": [type(A).__name__, A.device, projectors["fan"].label],
        "norm": round(A.norm(), 3),
        "subset's matrix": A.subset(1).matrix().sum(),
        "transpose": transpose(ramp(transpose.T.proj_shape, float)),
        "result": np.r_[result.x.ravel(), result.residuals, result.iterations, result.converged],
    }
    for number, scan in enumerate(undump("scans.pickle")):
        grids = scan.vol_geom(), scan.vol_geom(size=5), scan.vol_geom(voxel=7.0, slices=2)
        found[f"scan {number}"] = np.r_[scan.projections.ravel(), scan.centre, scan.binning]
        found[f"words {number}"] = [scan.unit, scan.credit, scan.proj_geom["type"]]
        for place, grid in enumerate(grids):
            B = avp.VolumeProjector(scan.proj_geom, grid)
            found[f"grid {number} {place}"] = B.T(scan.projections.astype(float))
    return found
