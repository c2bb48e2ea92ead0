"""PyLops' CT operator, on both of its engines."""

import json

import numpy as np
import pylops

y, x = np.mgrid[-1:1:32j, -1:1:32j]
phantom = np.exp(-8 * ((x - 0.2) ** 2 + y**2)).astype(np.float32).ravel()
angles, errors = np.linspace(0, 2 * np.pi, 60, False), {}
for engine in ("cpu", "cuda"):
    operator = pylops.medical.CT2D(
        (32, 32), 1.0, 80, angles, engine, "fanflat", 80, 60, dtype="float32"
    )
    data = operator @ phantom
    errors[f"{engine} adjoint"] = abs(float(phantom @ (operator.H @ data) / (data @ data)) - 1)
    result = pylops.optimization.basic.cgls(
        operator, data, np.zeros_like(phantom), niter=15, tol=0
    )[0]
    errors[engine] = float(np.linalg.norm(result.ravel() - phantom) / np.linalg.norm(phantom))
print(json.dumps(errors))
