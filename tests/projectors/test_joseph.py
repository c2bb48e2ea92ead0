"""The model of ASTRA's CUDA pair, against its description in NumPy and against ASTRA."""

import itertools

import astra
import numpy as np
import pytest
from astra_scripts.jobs import projected_both_ways
from checks import adjoint_mismatch, assert_close
from geometries import KINDS, circle, orbit, random_geometry, small_cone, small_fan
from scipy.ndimage import map_coordinates

import astra_volproj as avp

FLAT_DETECTORS = [kind for kind in KINDS if "cylinder" not in kind]


class Described:
    """In world coordinates, with y rising along the rows also in 2D."""

    def __init__(self, pg, vg):
        self.parallel, self.shape = "parallel" in pg["type"], astra.geom_size(pg)
        self.n = n = len(self.shape)
        self.views = (pg if "Vectors" in pg else astra.geom_2vec(pg))["Vectors"].reshape(
            -1, n + 1, n
        )
        self.counts = np.array(astra.geom_size(vg)[::-1])
        self.low, high = (
            np.array([vg["option"][f"Window{end}{a}"] for a in "XYZ"[:n]]) for end in ("Min", "Max")
        )
        self.edges = (high - self.low) / self.counts
        self.pixels = np.array([self.shape[-1], self.shape[0]][: n - 1])

    def flipped(self, volume):
        return volume[::-1] if self.n == 2 else volume

    def forward(self, x, rays):
        steps = (np.arange(rays) + 0.5) / rays - 0.5
        y = np.zeros((len(self.views), *self.pixels))
        for (source, centre, *sides), values in zip(self.views, y, strict=True):
            for pixel in np.ndindex(*self.pixels):
                middle = centre + (pixel - (self.pixels - 1) / 2) @ sides
                test = centre if self.n == 3 else middle - sides[0] / 2 + self.edges / 2
                way = abs((source if self.parallel else test - source) / self.edges)
                axis = np.argmax(way > way.max() * (1 - 3e-8))
                for offset in itertools.product(steps, repeat=self.n - 1):
                    point = middle + np.dot(offset, sides)
                    values[pixel] += self.ray(
                        x, point, source if self.parallel else point - source, axis
                    )
        return (y if self.n == 2 else y.transpose(2, 0, 1)) / rays ** (self.n - 1)

    def ray(self, x, point, way, axis):
        start, rate, edges = (
            (point - self.low) / self.edges - 0.5,
            way / self.edges,
            self.edges.copy(),
        )
        if abs(rate[axis]) < 1e-13 * abs(rate).max():
            return 0
        rate /= rate[axis]
        edges[2:] = edges[1 if self.parallel and axis == 1 else -1]
        places = start + (np.arange(self.counts[axis]) - start[axis])[:, None] * rate
        return np.linalg.norm(rate * edges) * interpolated(self.flipped(x).T, places).sum()

    def backward(self, y):
        cells = self.low + (np.indices(self.counts).T + 0.5) * self.edges
        total = 0
        for view, (source, centre, *sides) in enumerate(self.views):
            start, way = (centre, source) if self.parallel else (source, centre - source)
            parts = (cells - start) @ np.linalg.inv([*sides, way])
            zoom = np.ones(1) if self.parallel else 1 / parts[..., -1:]
            area = np.linalg.norm(sides[0] if self.n == 2 else np.cross(*sides))
            values = interpolated(y[..., view, :].T, zoom * parts[..., :-1] + (self.pixels - 1) / 2)
            total += self.edges.prod() * zoom[..., 0] ** (self.n - 1) / area * values
        return self.flipped(total)


def interpolated(array, places):
    return map_coordinates(array, np.moveaxis(places, -1, 0), order=1, mode="grid-constant")


@pytest.mark.parametrize("kind", [kind for kind in FLAT_DETECTORS if "inside" not in kind])
def test_against_the_description(kind, device):
    for seed, rays in ((0, 1), (1, 2)):
        geometry = random_geometry(kind, seed, views=2)
        A, described = avp.JosephProjector(*geometry, rays, device), Described(*geometry)
        x, y = (np.random.default_rng(seed).random(shape) for shape in (A.vol_shape, A.proj_shape))
        forward, back = described.forward(x, rays), described.backward(y)
        for dtype, relative in ((np.float64, 1e-9), (np.float32, 1e-4)):
            assert_close(A(x.astype(dtype)), forward, relative)
            assert_close(A.T(y.astype(dtype)), back, relative)


def test_cells_behind_the_source_count():
    pg = astra.create_proj_geom("cone", 1, 1, 3, 3, [0.0], 2.25, 30)
    A = avp.JosephProjector(pg, astra.create_vol_geom(9, 9, 9), device="cpu")
    assert A(np.ones(A.vol_shape))[1, 0, 1] == pytest.approx(9)
    assert A.T(np.ones(A.proj_shape))[4, 0, 4] == pytest.approx((32.25 / 1.75) ** 2)


def test_parallel_rays_agree_with_astra_s_linear_projector():
    geometry = (
        astra.create_proj_geom("parallel", 0.8, 40, circle(17)),
        astra.create_vol_geom(20, 23),
    )
    theirs = avp.AstraProjector(astra.create_projector("linear", *geometry))
    x = np.random.default_rng(0).random(theirs.vol_shape, np.float32)
    assert_close(avp.JosephProjector(*geometry)(x), theirs(x), 1e-5)


@pytest.mark.slow
def test_against_astra_s_kernels(real_astra):
    """With textures that do not round. At the diagonals, ASTRA's rounding picks the rays' axis."""
    kinds = "fan", "fan shifted", "parallel 2D", "parallel 3D", "cone", "cone rolled"
    geometries = [orbit(kind, np.r_[circle(8), 0.1, 2.2]) for kind in kinds]
    random, diagonals = np.random.default_rng(0), np.arange(-9, 18, 2) * np.pi / 4
    for edge in (1, 0.37, 2.3) * 3:
        distances = random.uniform([30, 0], [500, 300]) * edge
        pg = astra.create_proj_geom("cone", 1.5 * edge, 1.5 * edge, 3, 12, diagonals, *distances)
        window = edge * np.array([-4, 4, -4, 4, -1, 1])
        geometries.append((pg, astra.create_vol_geom(8, 8, 2, *window)))
    models = [avp.JosephProjector(*geometry, device="cpu") for geometry in geometries]
    data = [[random.random(s, np.float32) for s in (A.vol_shape, A.proj_shape)] for A in models]
    theirs = real_astra(projected_both_ways, geometries, data, exact_textures=True)
    for A, (x, y), (forward, back) in zip(models, data, theirs, strict=True):
        assert_close(A(x), forward, 2e-5)
        assert_close(A.T(y), back, 2e-5)


@pytest.mark.gpu
@pytest.mark.skipif(not astra.use_cuda(), reason="needs a GPU")
@pytest.mark.parametrize(
    "kind", ["fan", "fan shifted", "parallel 2D", "parallel 3D", "cone", "cone rolled"]
)
def test_against_astra_s_own(kind):
    """Its texture units round each fraction to 1/256."""
    geometry = orbit(kind, circle(11) + 0.1)
    name = "cuda3d" if "GridSliceCount" in geometry[1] else "cuda"
    A, theirs = (
        avp.JosephProjector(*geometry),
        avp.AstraProjector(astra.create_projector(name, *geometry)),
    )
    x, y = (np.random.default_rng(0).random(s, np.float32) for s in (A.vol_shape, A.proj_shape))
    assert_close(A(x), theirs(x), 1 / 256)
    assert_close(A.T(y), theirs.T(y), 1 / 256)


@pytest.mark.parametrize("geometry", [small_fan(), small_cone()], ids=["2D", "3D"])
def test_it_is_a_projector_but_for_the_transpose(geometry):
    A = avp.JosephProjector(*geometry, 2, "cpu")
    x = np.random.default_rng(0).random((2, *A.vol_shape))
    assert_close(A.matrix() @ x[1].ravel(), A(x)[1].ravel(), 1e-12)
    assert_close(A.subset([3, 1])(x), A(x)[..., [3, 1], :], 0)
    assert adjoint_mismatch(A, np.float64) > 1e-3
    leading = np.linalg.eigvals(
        A.T(A(np.eye(x[0].size).reshape(-1, *A.vol_shape))).reshape(x[0].size, -1)
    )
    assert A.norm() ** 2 == pytest.approx(abs(leading).max(), rel=1e-3)


def test_a_cylinder_is_refused():
    with pytest.raises(ValueError, match="flat detectors"):
        avp.JosephProjector(*orbit("cylinder", circle(4)))
