"""Scripts that ASTRA botches, and that the first release and those after the second get right."""

import astra
import numpy as np

import astra_volproj as avp

from .common import blob, circle, fan, ramp
from .dropin import solve

TOLERANCE = 1e-3
NEEDS = ["pylops"]


def run():
    import pylops

    with avp.install():
        mask = astra.data2d.create("-vol", fan()[1], ramp((12, 12)) > 1.3)
        bounds = {"MinConstraint": 0.05, "MaxConstraint": 0.4}
        found = {
            "warm cgls": solve("CGLS", fan(), 4, 0.5),
            "bounded cgls": solve("CGLS_CUDA", fan(), 4, **bounds),
            "bounded em": solve("EM_CUDA", fan(), 4, 1, **bounds),
            "masked back projection": solve("BP_CUDA", fan(), 1, ReconstructionMaskId=mask),
        }
        A = pylops.medical.CT2D((12, 12), 1.0, 30, circle(20), "cuda", "fanflat", 40, 30)
        x = blob((12, 12)).ravel()
        found["pylops"] = pylops.optimization.basic.cgls(A, A @ x, np.zeros_like(x), niter=4)[0]
    return found
