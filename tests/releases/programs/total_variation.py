"""`tv`, at convergence: its method may change, but not what it minimises."""

import astra
import numpy as np

import astra_volproj as avp

from .common import circle, ramp

TOLERANCE = 2e-3


def run():
    pg = astra.create_proj_geom("fanflat", 1.5, 12, circle(7), 30, 20)
    A = avp.VolumeProjector(pg, astra.create_vol_geom(5, 6, -3, 3, -4, 4))
    y = A(np.round(ramp(A.vol_shape, float))) + 0.2 * ramp(A.proj_shape, float)
    options = {"lower": 1.1, "upper": 1.9, "x0": 1.5, "progress": False, "callback": None}
    options |= {"mask": ramp(A.vol_shape) > 1.05, "proj_mask": ramp(A.proj_shape) > 1.05}
    return {"plain": avp.tv(A, y, 3000).x, "restricted": avp.tv(A, y, 3000, lam=0.03, **options).x}
