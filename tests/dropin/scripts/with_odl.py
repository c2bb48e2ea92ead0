"""ODL's GPU back end on 2D fan and 3D cone problems."""

import json

import numpy as np
import odl
from odl.applications import tomo

errors = {}
for name, n, maker, impl in [
    ("fan cpu", 2, tomo.cone_beam_geometry, "astra_cpu"),
    ("fan gpu", 2, tomo.cone_beam_geometry, "astra_cuda"),
    ("cone gpu", 3, tomo.cone_beam_geometry, "astra_cuda"),
]:
    space = odl.uniform_discr([-10] * n, [10] * n, [20] * n, dtype="float32")
    ray = tomo.RayTransform(space, maker(space, 60, 40, num_angles=40), impl=impl)
    phantom = space.element(lambda p: np.exp(-sum(c**2 for c in p) / 12))
    data, x = ray(phantom), space.zero()
    # The line integral through the middle of the Gaussian.
    errors[f"{name} peak"] = abs(float(data.data.max()) / np.sqrt(12 * np.pi) - 1)
    errors[f"{name} adjoint"] = abs(float(phantom.inner(ray.adjoint(data)) / data.inner(data)) - 1)
    odl.solvers.conjugate_gradient_normal(ray, x, data, 12)
    errors[name] = float((x - phantom).norm() / phantom.norm())
print(json.dumps(errors))
