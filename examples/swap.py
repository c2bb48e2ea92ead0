"""An ordinary ASTRA script. Run it both ways, and compare the errors:

python examples/swap.py
astra-volproj run examples/swap.py
"""

import astra
import numpy as np

# Detector pixels that are twice as wide as the voxels, as seen at the axis.
angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
proj_geom = astra.create_proj_geom("fanflat", 4.0, 96, angles, 300, 300)
vol_geom = astra.create_vol_geom(128, 128)
phantom = astra.data2d.shepp_logan(vol_geom)[1]

# A real pixel averages over its width: here, over 16 rays.
finer = astra.create_proj_geom("fanflat", 4.0 / 16, 96 * 16, angles, 300, 300)
rays = astra.create_sino(phantom, astra.create_projector("line_fanflat", finer, vol_geom))[1]
sinogram = rays.reshape(90, 96, 16).mean(axis=2)

projector = astra.create_projector("line_fanflat", proj_geom, vol_geom)
image = astra.create_reconstruction("CGLS", projector, sinogram, 30)[1]
print(f"error: {np.linalg.norm(image - phantom) / np.linalg.norm(phantom):.3f}")
