import numpy as np
import pytest
from checks import assert_close
from geometries import small_cone

import astra_volproj as avp


def test_a_pylops_solver_takes_the_linear_operator():
    pylops = pytest.importorskip("pylops")
    A = avp.VolumeProjector(*small_cone())
    y = A(np.random.default_rng(0).random(A.vol_shape))
    operator = pylops.aslinearoperator(A.linear_operator(np.float64))
    x = pylops.optimization.basic.cgls(
        operator, y.ravel(), np.zeros(operator.shape[1]), niter=6, tol=0
    )[0]
    assert_close(x, avp.cgls(A, y, 6).x.ravel(), 1e-9)
