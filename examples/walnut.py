"""The paper's measured 2D walnut under the line and the volume model, saved as walnut.png.

    python examples/walnut.py [FOLDER]

Without a folder, it fetches the data. Every tenth view is held out, to score the models on.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import astra_volproj as avp

scan = avp.load_scan(sys.argv[1] if sys.argv[1:] else avp.download_scan("walnut2d"), binning=2)
held = np.arange(len(scan.projections)) % 10 == 5
figure = Figure((10, 5.6), layout="constrained")
models = {"line": avp.LineProjector, "volume": avp.VolumeProjector}
for panel, (name, model) in zip(figure.subplots(1, 2), models.items(), strict=True):
    A = model(scan.proj_geom, scan.vol_geom(256))
    image = avp.cgls(A.subset(~held), scan.projections[~held], 20).x
    misfit = A.subset(held)(image) - scan.projections[held]
    print(f"{name}: {np.linalg.norm(misfit) / np.linalg.norm(scan.projections[held]):.4f}")
    panel.imshow(image, cmap="gray", vmin=0, vmax=np.quantile(image, 0.999))
    panel.set(title=name, xticks=[], yticks=[])
figure.suptitle(f"Data: {scan.credit}")
figure.savefig("walnut.png")
