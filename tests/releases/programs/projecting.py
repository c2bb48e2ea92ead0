"""Projectors, solvers and FBP, by every argument that the first release has."""

import astra
import numpy as np

import astra_volproj as avp

from .common import blob, both_ways, cone, fan, geometries, ramp

TOLERANCE = 1e-3


def run():
    found = {}
    for name, geometry in geometries().items():
        found[name] = both_ways(avp.VolumeProjector(*geometry))
        found[f"{name}, fraction"] = both_ways(avp.VolumeProjector(*geometry, "fraction", "cpu", 1))
        found[f"{name}, lines"] = both_ways(avp.LineProjector(*geometry, rays=2, threads=1))
    pg, vg = fan()
    A = avp.VolumeProjector(proj_geom=pg, vol_geom=vg, weighting="chord", device="cpu")
    x = blob(A.vol_shape)
    y, out = A @ x, np.empty(A.vol_shape, np.float32)
    theirs = avp.AstraProjector(projector_id=astra.create_projector("line_fanflat", pg, vg))
    found |= {
        "facts": [A.device, str(A.vol_shape), str(A.proj_shape), str(isinstance(A, avp.Projector))],
        "forward": A.forward(x=np.stack([x, 2 * x])),
        "backward": A.backward(y=y, out=out),
        "transpose": A.T @ y,
        "data id": A(astra.data2d.create("-vol", vg, x)),
        "norm": A.norm(),
        "subset": A.subset(views=[5, 1])(x),
        "matrix": A.matrix(views=slice(2), dtype=np.float32) @ x.ravel(),
        "scipy": A.linear_operator(dtype=np.float64).rmatvec(y.ravel()),
        "astra's": theirs(x),
    }
    masks = {"mask": ramp(A.vol_shape) > 1.1, "proj_mask": ramp(A.proj_shape) > 1.1}
    usual = {"x0": 0.1, "callback": lambda iteration, x: None, "progress": False, **masks}
    bounds = {"lower": 0.01, "upper": 0.6}
    results = {
        "sirt": avp.sirt(A, y, iterations=5, relaxation=0.9, **bounds, **usual),
        "cgls": avp.cgls(A, y, 4, **usual),
        "nag": avp.nag(A, y, 8, lam=1e-3, tolerance=0, **bounds, **usual),
        "sart": avp.sart(A, y, 1, order="sequential", relaxation=0.5, **bounds, **usual),
        "mlem": avp.mlem(A, y, 5, **bounds, **usual),
        "default sirt": avp.sirt(A, y),
        "default sart": avp.sart(A, y),
    }
    for name, result in results.items():
        assert isinstance(result, avp.Result)
        found[name], found[f"{name} residuals"] = result.x, result.residuals
        found[f"{name} end"] = [result.iterations, result.converged]
    found["fbp"] = avp.fbp(pg, vg, y, filter="hann", cutoff=0.9, short_scan=False, threads=1)
    B = avp.VolumeProjector(*cone())
    found["fdk"] = avp.fbp(*cone(), B(blob(B.vol_shape)), device="cpu")
    return found
