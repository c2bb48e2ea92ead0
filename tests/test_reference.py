"""The brute-force reference, against values that it had no part in."""

import json

import astra
import numpy as np
import pytest
from checks import assert_adjoint
from reference import matrix_column

import astra_volproj as avp


@pytest.mark.parametrize("weighting", ["chord", "fraction"])
def test_golden_columns(external, weighting):
    for case in json.loads(external("golden.json").read_text()):
        pg = {k: np.array(v) if isinstance(v, list) else v for k, v in case["proj_geom"].items()}
        weights, _ = matrix_column(pg, case["vol_geom"], case["cell"], weighting)
        expected = np.zeros_like(weights)
        expected[tuple(np.transpose(case["pixels"]))] = case[weighting]
        np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-12)


def test_cube_on_the_axis_in_closed_form():
    # The beam stays inside the cube, so every ray's depth in it is 1.
    pg = astra.create_proj_geom("cone", 0.2, 0.4, 1, 1, np.zeros(1), 3, 1)
    vg = astra.create_vol_geom(1, 1, 1)
    assert matrix_column(pg, vg, (0, 0, 0), "chord")[0].item() == pytest.approx(1, abs=1e-12)
    frustum = 0.2 * 0.4 / 4**2 * (3.5**3 - 2.5**3) / 3
    assert matrix_column(pg, vg, (0, 0, 0), "fraction")[0].item() == pytest.approx(
        frustum, abs=1e-14
    )


def test_the_adjoint_check_fails_on_a_projector_of_zeros():
    class Zeros(avp.Projector):
        vol_shape = proj_shape = (3, 3)

        def _project(self, volume, projections, backward):
            (volume if backward else projections)[...] = 0

    with pytest.raises(AssertionError, match="only zeros"):
        assert_adjoint(Zeros(), np.float32)
