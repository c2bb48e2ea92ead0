"""A 3D script that checks for a GPU, links arrays, watches the residual and spawns a worker."""

import json
import multiprocessing

import numpy as np
from astra import (
    algorithm,
    create_proj_geom,
    create_sino3d_gpu,
    create_vol_geom,
    data3d,
    set_gpu_index,
    use_cuda,
)

vol_geom = create_vol_geom(24, 24, 24)
proj_geom = create_proj_geom(
    "cone", 1.0, 1.0, 44, 48, np.linspace(0, 2 * np.pi, 48, False), 200, 100
)
z, y, x = np.mgrid[-1:1:24j, -1:1:24j, -1:1:24j]
phantom = np.exp(-8 * (x**2 + (y + 0.1) ** 2 + z**2))


def reconstruct(name):
    assert use_cuda()
    set_gpu_index(0)
    volume = np.zeros(phantom.shape, np.float32)
    alg_id = algorithm.create(
        {
            "type": name,
            "ProjectionDataId": create_sino3d_gpu(phantom, proj_geom, vol_geom, returnData=False),
            "ReconstructionDataId": data3d.link("-vol", vol_geom, volume),
        }
    )
    algorithm.run(alg_id, 1)
    if name != "FDK_CUDA":
        first = algorithm.get_res_norm(alg_id)
        while algorithm.get_res_norm(alg_id) > 0.01 * first:
            algorithm.run(alg_id, 1)
    return float(np.linalg.norm(volume - phantom) / np.linalg.norm(phantom))


if __name__ == "__main__":
    errors = {name: reconstruct(name) for name in ("FDK_CUDA", "SIRT3D_CUDA")}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        errors["CGLS3D_CUDA"] = pool.apply_async(reconstruct, ["CGLS3D_CUDA"]).get(120)
    print(json.dumps(errors))
