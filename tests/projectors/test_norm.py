"""The largest singular value, against the dense matrix."""

import numpy as np
import pytest
from geometries import KINDS, circle, orbit, random_geometry, rescaled, small_cone, small_fan
from scipy.sparse.linalg import svds

import astra_volproj as avp
from astra_volproj._operators.probing import norm_of


class Counting(avp.VolumeProjector):
    calls = 0

    def _project_batch(self, *arguments):
        self.calls += 1
        super()._project_batch(*arguments)


def true_norm(A):
    matrix = A.matrix()
    if min(matrix.shape) < 200:
        return np.linalg.norm(matrix.toarray(), 2)
    return svds(matrix, 1, v0=np.ones(min(matrix.shape)), return_singular_vectors=False)[0]


def test_on_each_device(device):
    A = avp.VolumeProjector(*small_fan(8, 9), device=device)
    assert A.norm() == pytest.approx(true_norm(A), rel=1e-5)
    assert A.subset(0).norm() == pytest.approx(true_norm(A.subset(0)), rel=1e-2)


@pytest.mark.parametrize("geometry", [small_fan(48, 60), small_cone(16, 24)])
def test_an_ordinary_scan_needs_few_pairs_and_only_once(geometry):
    A = Counting(*geometry, device="cpu")
    assert A.norm() == A.norm() == pytest.approx(true_norm(A), rel=1e-5)
    assert A.calls <= 2 * 15


@pytest.mark.parametrize("kind", KINDS)
def test_the_step_that_nag_takes_is_safe(kind):
    """A few views have many singular values near the largest, so the steps run out."""
    for seed in range(3):
        A = Counting(*random_geometry(kind, seed), device="cpu")
        found, expected = A.norm(), true_norm(A)
        assert A.calls <= 2 * 15
        assert expected * 0.99 <= found <= expected * (1 + 1e-4)
        assert expected <= found * norm_of(A, None).slack ** 0.5 * (1 + 1e-4)


@pytest.mark.parametrize("factor", [1e-25, 1e25])
def test_no_unit_of_length_overflows(factor):
    geometry = orbit("fan", circle(12))
    expected = avp.VolumeProjector(*geometry).norm() * factor
    found = avp.VolumeProjector(*rescaled(*geometry, factor)).norm()
    assert found / expected == pytest.approx(1, rel=1e-5)
