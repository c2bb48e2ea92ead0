"""A 2D script in the configuration-dictionary style. It prints each method's relative error."""

import json

import astra
import numpy as np

vol_geom = astra.create_vol_geom(48, 48)
proj_geom = astra.create_proj_geom(
    "fanflat", 1.0, 128, np.linspace(0, 2 * np.pi, 120, False), 200, 100
)
y, x = np.mgrid[-1:1:48j, -1:1:48j]
phantom = np.exp(-8 * ((x - 0.2) ** 2 + y**2))

proj_id = astra.create_projector(
    "cuda" if astra.use_cuda() else "line_fanflat", proj_geom, vol_geom
)
sino_id, _ = astra.create_sino(phantom, proj_id)
errors = {}
for name, iterations in [
    ("FBP_CUDA", 1),
    ("SIRT_CUDA", 80),
    ("SART_CUDA", 240),
    ("CGLS_CUDA", 10),
    ("EM_CUDA", 40),
]:
    rec_id = astra.data2d.create("-vol", vol_geom, 1.0 if name == "EM_CUDA" else 0.0)
    cfg = astra.astra_dict(name)
    cfg["ReconstructionDataId"] = rec_id
    cfg["ProjectionDataId"] = sino_id
    cfg["option"] = {"PixelSuperSampling": 2}
    alg_id = astra.algorithm.create(cfg)
    astra.algorithm.run(alg_id, iterations)
    errors[name] = float(
        np.linalg.norm(astra.data2d.get(rec_id) - phantom) / np.linalg.norm(phantom)
    )
    astra.algorithm.delete(alg_id)
    astra.data2d.delete(rec_id)
astra.clear()
print(json.dumps(errors))
