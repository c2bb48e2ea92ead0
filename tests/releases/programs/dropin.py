"""ASTRA scripts under `install`, and the plugins."""

import astra

import astra_volproj as avp
from astra_volproj import plugins

from .common import blob, cone, fan

TOLERANCE = 1e-3


def solve(name, geometry, iterations, start=0, **options):
    pg, vg = geometry
    data = astra.data3d if "GridSliceCount" in vg else astra.data2d
    A, config = avp.VolumeProjector(pg, vg), astra.astra_dict(name)
    config["ProjectionDataId"] = data.create("-sino", pg, A(blob(A.vol_shape)))
    config["ReconstructionDataId"] = data.create("-vol", vg, start)
    if name in ("SIRT", "SART", "CGLS"):
        config["ProjectorId"] = astra.create_projector("strip_fanflat", pg, vg)
    astra.algorithm.run(astra.algorithm.create(config | {"option": options}), iterations)
    return data.get(config["ReconstructionDataId"])


def run():
    found = {}
    with avp.install(replace=True, device="cpu", threads=1):
        found["sinogram"] = astra.create_sino3d_gpu(blob((6, 8, 8)), *cone())[1]
        found["back"] = astra.create_backprojection3d_gpu(found["sinogram"], *cone())[1]
        found["sirt"] = solve("SIRT", fan(), 4, Relaxation=0.8, MaxConstraint=0.3)
        found["sart"] = solve("SART", fan(), 30, MinConstraint=0)
        found["cgls"] = solve("CGLS3D_CUDA", cone(), 4, 0.1)
        found["em"] = solve("EM_CUDA", fan(), 4, 1)
        found["nag"] = solve("NAG", cone(), 4, Lambda=0.01, Tolerance=0)
        found["fbp"] = solve("FBP_CUDA", fan(), 1, FilterType="hamming")
        found["fdk"] = solve("FDK_CUDA", cone(), 1)
    avp.install(replace=False)
    try:
        found["volume"] = astra.OpTomo(astra.create_projector("volume", *fan())).FP(blob((12, 12)))
    finally:
        avp.uninstall()
    for plugin in (plugins.SIRT, plugins.CGLS, plugins.NAG):
        astra.plugin.register(plugin)
        found[plugin.astra_name] = solve(plugin.astra_name, fan(), 3, 0.1)
    return found
