"""The area and volume equations of Simbrunner et al., at regular angles, in their notation."""

import astra
import numpy as np
import pytest
from numpy import cos, sin, tan

import astra_volproj as avp

s, d, a, b, c = 30.0, 20.0, 1.0, 2.5, 1.3
nx, ny, nz = 2, -1, 3
regular_angles = pytest.mark.parametrize("phi", [0.2, 0.45, 0.7])


def gamma(phi, x, y):
    return np.arctan((y * cos(phi) - x * sin(phi)) / (s - y * sin(phi) - x * cos(phi)))


def fraction(phi, betas, tan_alpha=None):
    """Our weight for the beam between two column angles, and above one row plane."""
    radial, across = np.array([cos(phi), sin(phi)]), np.array([-sin(phi), cos(phi)])
    edges = (s + d) * tan(betas)
    source, centre, u = s * radial, -d * radial + edges.mean() * across, np.ptp(edges) * across
    window = nx * a, (nx + 1) * a, ny * b, (ny + 1) * b
    if tan_alpha is None:
        pg = astra.create_proj_geom("fanflat_vec", 1, np.array([[*source, *centre, *u]]))
        vg = astra.create_vol_geom(1, 1, *window)
    else:
        row = [*source, 0, *centre, (s + d) * tan_alpha + 5, *u, 0, 0, 0, 10]
        pg = astra.create_proj_geom("cone_vec", 1, 1, np.array([row]))
        vg = astra.create_vol_geom(1, 1, 1, *window, nz * c, (nz + 1) * c)
    A = avp.VolumeProjector(pg, vg, "fraction", "cpu")
    return A(np.ones(A.vol_shape)).item()


def angles(phi):
    """Of the vertices V1 and V2, of a ray between them, and of two rays through opposite sides."""
    g1, g2, g3 = (
        gamma(phi, nx * a, ny * b),
        gamma(phi, (nx + 1) * a, ny * b),
        gamma(phi, (nx + 1) * a, (ny + 1) * b),
    )
    return g1, g2, g2 + 0.7 * (g1 - g2), g1 + np.array([0.2, 0.7]) * (g3 - g1)


@regular_angles
def test_triangle(phi):
    g1, g2, beta, _ = angles(phi)
    area = (
        a
        / (b * abs(sin(2 * phi - 2 * beta)))
        * (sin(phi - g1) * sin(beta - g2) / sin(g1 - g2)) ** 2
    )
    assert fraction(phi, np.array([g2 - 0.1, beta])) == pytest.approx(area, abs=1e-12)


@regular_angles
def test_trapezoid(phi):
    betas = angles(phi)[3]
    area = abs(s * cos(phi) - (nx + 0.5) * a) * np.ptp(tan(phi - betas)) / b
    assert fraction(phi, betas) == pytest.approx(area, abs=1e-12)


def grazing_plane(phi, offset):
    """tan(alpha) of a row plane that meets the top face this far beyond the depth of V2."""
    return (nz + 1) * c / (s - (nx + 1) * a * cos(phi) - ny * b * sin(phi) + offset)


@regular_angles
@pytest.mark.parametrize("offset", [0.1, 0.4, 3])
def test_volume_over_a_trapezoid(phi, offset):
    betas, tan_alpha = angles(phi)[3], grazing_plane(phi, offset)
    stretch = cos(betas) / cos(phi - betas)
    g, f = (
        c / a * (nz + 1) / tan_alpha - stretch * (s * cos(phi) - n * a) / a for n in (nx + 1, nx)
    )
    bracket = np.ptp((np.maximum(g, 0) ** 3 - np.maximum(f, 0) ** 3) / stretch)
    volume = a**2 / (6 * b * c) * abs(tan_alpha / sin(phi) * bracket)
    assert volume > 0
    assert fraction(phi, betas, tan_alpha) == pytest.approx(volume, abs=1e-12)


@regular_angles
@pytest.mark.parametrize("offset", [-0.01, 0.3, 3])
def test_volume_over_a_triangle(phi, offset):
    (_, g2, beta, _), tan_alpha = angles(phi), grazing_plane(phi, offset)
    top = c / a * (nz + 1) / tan_alpha
    g = top - cos(beta) / cos(phi - beta) * (s * cos(phi) - (nx + 1) * a) / a
    h = top - cos(beta) / sin(phi - beta) * (s * sin(phi) - ny * b) / a  # printed with ny * a
    bracket = (
        cos(phi - beta) / cos(beta) * max(g, 0) ** 3
        + tan(phi) * sin(phi - beta) / cos(beta) * max(h, 0) ** 3
        - max(offset / a, 0) ** 3 / cos(phi)
    )
    volume = a**2 / (6 * b * c) * abs(tan_alpha / sin(phi) * bracket)
    assert volume > 0
    assert fraction(phi, np.array([g2 - 0.1, beta]), tan_alpha) == pytest.approx(volume, abs=1e-12)
