"""Every algorithm and entry point gives ASTRA's grey values, on random scans of smooth objects.

The judge is ASTRA where that runs on a CPU; else the Joseph model of its CUDA pair, in ASTRA's
recurrences; and for FDK the textbook's formula. Only the footprints differ, so they agree to a few
per cent, whereas a wrong weight is off by tens.
"""

from dataclasses import dataclass

import astra
import astra.experimental
import numpy as np
import pytest
from analytic import as_vectors, centres, textbook_fdk

import astra_volproj as avp

pytestmark = pytest.mark.filterwarnings("ignore:this scan has")
each_seed = pytest.mark.parametrize("seed", range(6))
FOOTPRINTS = 0.03  # of the largest value


@dataclass
class Case:
    pg: dict
    vg: dict
    x: np.ndarray
    core: np.ndarray  # cells that all views see well

    @property
    def data(self):
        return astra.data3d if self.x.ndim == 3 else astra.data2d

    @property
    def cuda(self):
        return "cuda3d" if self.x.ndim == 3 else "cuda"

    def run(self, name, x, y, projector=None, runs=(1,), **options):
        ids = self.data.create("-vol", self.vg, x), self.data.create("-sino", self.pg, y)
        forward = name.startswith("FP")
        config = {"type": name, "ProjectionDataId": ids[1], "option": options}
        config["VolumeDataId" if forward else "ReconstructionDataId"] = ids[0]
        if projector:
            config["ProjectorId"] = astra.create_projector(projector, self.pg, self.vg)
        algorithm = astra.algorithm.create(config)
        for count in runs:
            astra.algorithm.run(algorithm, count)
        return self.data.get(ids[forward])

    def assert_agree(self, ours, theirs, tolerance=FOOTPRINTS):
        if theirs.shape == self.x.shape:
            ours, theirs = ours[self.core], theirs[self.core]
        assert abs(ours - theirs).max() < tolerance * abs(theirs).max()


def random_case(kind, seed, slices=None, shifted=True):
    rng = np.random.default_rng([seed, len(kind), slices or 0])
    cell, count = 10 ** rng.uniform(-1, 1.5), 28
    views = int(rng.integers(30, 45))
    steps = rng.uniform(0.3, 1.7, views) if rng.random() < 0.5 else np.ones(views)
    arc = np.radians(rng.choice([40, 120, 180, 230, 360])) * rng.choice([-1, 1])
    angles = rng.uniform(0, 6) + arc * np.cumsum(steps) / steps.sum()
    divergent = kind in ("fanflat", "cone")
    source, zoom = cell * count * rng.uniform(3, 9), rng.uniform(1, 5) if divergent else 1
    distances = [source, source * (zoom - 1)] * divergent
    pixel = cell * zoom * rng.uniform(0.7, 1.1)
    middle, half = cell * rng.uniform(-2, 2, 2), cell * count / 2
    window = [middle[0] - half, middle[0] + half, middle[1] - half, middle[1] + half]
    if slices is None:
        pg = astra.create_proj_geom(kind, pixel, 72, angles, *distances)
        vg = astra.create_vol_geom(count, count, *window)
    else:
        # Libraries give one slice, and its row, any height.
        height, row = np.array([cell, pixel]) * (rng.uniform(0.3, 3, 2) if slices == 1 else 1)
        rows = 1 if slices == 1 else 2 * slices
        pg = astra.create_proj_geom(kind, pixel, row, rows, 72, angles, *distances)
        top = height * slices / 2
        vg = astra.create_vol_geom(count, count, slices, *window, -top, top)
    if shifted and rng.random() < 0.7:
        shift = rng.uniform(-4, 4)
        pg = astra.geom_postalignment(pg, shift if slices is None else [shift, 0])
    places = (centres(vg) - [*middle, 0]) / cell * [1, 1, slices != 1]
    blobs = [(1, 4, np.zeros(3)), (0.5, 3, rng.uniform(-4, 4, 3) * [1, 1, 0])]
    x = sum(
        value * np.exp(-((places - at) ** 2).sum(-1) / (2 * width**2)) for value, width, at in blobs
    )
    grey = 10 ** rng.uniform(-2, 2)
    return Case(pg, vg, (grey * x).astype(np.float32), np.linalg.norm(places, axis=-1) < 8)


CUDA_KINDS = [
    ("parallel", None),
    ("fanflat", None),
    ("parallel3d", 1),
    ("cone", 1),
    ("parallel3d", 24),
    ("cone", 24),
]
each_cuda_kind = pytest.mark.parametrize(("kind", "slices"), CUDA_KINDS)


@each_seed
@pytest.mark.parametrize("kind", ["parallel", "fanflat"])
def test_cpu_algorithms_beside_astra(kind, seed):
    case = random_case(kind, seed, shifted=False)
    projector = "strip" if kind == "parallel" else "strip_fanflat"
    x, y = case.x, case.run("FP", case.x, 0, projector)

    def results():
        yield case.run("FP", x, 1, projector)
        yield case.run("BP", 1, y, projector)
        yield case.run("SIRT", x / 3, y, projector, (2, 0, 3), Relaxation=0.8)
        yield case.run("SART", 0, y, projector, (7, 50), MinConstraint=0)
        yield case.run("ART", 0, y, projector, (y.size,), Relaxation=0.1)
        yield case.run("CGLS", 0, y, projector, (1, 2))
        if kind == "parallel":
            yield from (case.run("FBP", 1, y, projector, FilterType=f) for f in ("ram-lak", "hann"))
        W = astra.OpTomo(number := astra.create_projector(projector, case.pg, case.vg))
        yield from (W.FP(x), W.BP(y), W.reconstruct("SIRT", y, 3))
        yield astra.create_sino(x, number)[1]
        yield astra.create_backprojection(y, number)[1]
        yield astra.create_reconstruction("CGLS", number, y, 2)[1]
        yield (astra.matrix.get(astra.projector.matrix(number)) @ x.ravel()).reshape(y.shape)

    expected = list(results())
    # The option concerns CUDA types alone.
    with avp.install(back_projection=("transpose", "astra")[seed % 2]):
        for ours, theirs in zip(results(), expected, strict=True):
            case.assert_agree(ours, theirs)


def bare_projections(case, y):
    """Pairs of a forward and a back projection, by each way that ASTRA has to them."""
    x, solid, ex = case.x, case.x.ndim == 3, astra.experimental
    suffix, number = "3D" * solid + "_CUDA", astra.create_projector(case.cuda, case.pg, case.vg)
    yield case.run("FP" + suffix, x, 1), case.run("BP" + suffix, 1, y)
    yield astra.OpTomo(number).FP(x), astra.OpTomo(number).BP(y)
    manager = astra.projector3d if solid else astra.projector
    if hasattr(manager, "direct_FP"):
        forward, back = np.ones_like(y), np.ones_like(x)
        yield manager.direct_FP(number, x, out=forward), manager.direct_BP(number, y, out=back)
    if not solid:
        yield astra.create_sino(x, number)[1], astra.create_backprojection(y, number)[1]
        return
    yield (
        astra.create_sino3d_gpu(x, case.pg, case.vg)[1],
        astra.create_backprojection3d_gpu(y, case.pg, case.vg)[1],
    )
    forward, back = np.zeros_like(y), np.zeros_like(x)
    ex.direct_FPBP3D(number, x, forward, 0, "FP")
    ex.direct_FPBP3D(number, back, y, 0, "BP")
    yield forward, back
    x_id, no_x = (astra.data3d.create("-vol", case.vg, values) for values in (x, 0))
    y_id, no_y = (astra.data3d.create("-sino", case.pg, values) for values in (y, 0))
    ex.accumulate_FP(number, x_id, no_y)
    ex.do_composite_BP(number, [no_x], [y_id])
    yield astra.data3d.get(no_y), astra.data3d.get(no_x)


@each_seed
@each_cuda_kind
def test_bare_projections_beside_the_joseph_model(kind, slices, seed):
    case = random_case(kind, seed, slices)
    model = avp.JosephProjector(case.pg, case.vg)
    y = model(case.x)
    for weights in ("astra", "transpose"):
        by_a_constant = slices == 1 and weights == "transpose"
        expected = back_projection_in_2d(case, y) if by_a_constant else model.T(y)
        with avp.install(back_projection=weights):
            for forward, back in bare_projections(case, y):
                case.assert_agree(forward, y)
                case.assert_agree(back, expected)


def back_projection_in_2d(case, y):
    """Of one slice, scaled so that it has ASTRA's 3D value at the axis."""
    table, window = as_vectors(case.pg)["Vectors"], case.vg["option"]
    kind, zoom = "parallel_vec", 1
    if "cone" in case.pg["type"]:
        inward = -table[0, :3] / (table[0, :3] @ table[0, :3])
        kind, zoom = "fanflat_vec", (table[0, 3:6] - table[0, :3]) @ inward
    pg = astra.create_proj_geom(kind, y.shape[-1], table[:, [0, 1, 3, 4, 6, 7]])
    vg = {key: value for key, value in case.vg.items() if key != "GridSliceCount"}
    scale = zoom * (window["WindowMaxZ"] - window["WindowMinZ"]) / table[0, 11]
    return scale * avp.JosephProjector(pg, vg).T(y)[:, ::-1]


def inverse(values):
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-6)


def restarted_cgls(A, y, x, runs):
    for count in runs:
        residual, direction, before = y - A(x), 0, 1
        for _ in range(count):
            square = ((gradient := A.T(residual)) ** 2).sum()
            direction, before = gradient + square / before * direction, square
            step = square / ((image := A(direction)) ** 2).sum()
            x, residual = x + step * direction, residual - step * image
    return x


@each_seed
@each_cuda_kind
def test_cuda_solvers_beside_astra_s_recurrences(kind, slices, seed):
    case = random_case(kind, seed, slices)
    A, suffix = avp.JosephProjector(case.pg, case.vg), "3D_CUDA" if slices else "_CUDA"
    y, start = A(case.x.astype(float)), case.x / 3 + case.x.mean()
    rows, columns = inverse(A(np.ones(A.vol_shape))), inverse(A.T(np.ones(A.proj_shape)))
    sirt = em = start
    for _ in range(3):
        sirt = sirt + columns * A.T(rows * (y - A(sirt)))
        em = em * columns * A.T(y * inverse(A(em)))
    with avp.install(back_projection=("transpose", "astra")[seed % 2]):
        case.assert_agree(case.run("SIRT" + suffix, start, y, runs=(1, 2)), sirt)
        # With one slice, ASTRA's CGLS takes steps that are too long by its back projection's scale.
        if slices != 1:
            expected = restarted_cgls(A, y, start, (1, 1, 2))
            case.assert_agree(case.run("CGLS" + suffix, start, y, runs=(1, 1, 2)), expected)
        if slices:
            weighted = case.run("BP3D_CUDA", start, y, SIRTWeighting=True)
            case.assert_agree(weighted, start + columns * A.T(y))
            return
        case.assert_agree(case.run("EM_CUDA", start, y, runs=(3,)), em)
        sart = start
        for view in range(9):
            V, part = A.subset(view), slice(view, view + 1)
            step = V.T(rows[part] * (y[part] - V(sart)))
            sart = sart + inverse(V.T(np.ones(V.proj_shape))) * step
        ours = case.run("SART_CUDA", start, y, runs=(9,), ProjectionOrder="sequential")
        case.assert_agree(ours, sart)


@each_seed
@pytest.mark.parametrize(("kind", "slices"), [("fanflat", None), ("cone", 1), ("cone", 24)])
def test_fbp_and_fdk_beside_the_textbook(kind, slices, seed):
    case = random_case(kind, seed, slices)
    y = avp.JosephProjector(case.pg, case.vg)(case.x)
    expected = np.zeros_like(case.x)
    expected[case.core] = textbook_fdk(case.pg, y, centres(case.vg)[case.core])
    with avp.install(replace=bool(seed % 2)):
        case.assert_agree(case.run("FDK_CUDA" if slices else "FBP_CUDA", 1, y), expected)
        if slices:
            ids = astra.data3d.create("-vol", case.vg, 0), astra.data3d.create("-sino", case.pg, y)
            number = astra.create_projector("cuda3d", case.pg, case.vg)
            astra.experimental.accumulate_FDK(number, *ids)
            case.assert_agree(astra.data3d.get(ids[0]), expected)


@each_seed
def test_parallel_fbp_cuda_beside_astra_s_on_the_cpu(seed):
    case = random_case("parallel", seed, shifted=False)
    y = case.run("FP", case.x, 0, "strip")
    expected = case.run("FBP", 0, y, "strip")
    case.pg = as_vectors(case.pg)
    with avp.install():
        case.assert_agree(case.run("FBP_CUDA", 1, y), expected, 1e-3)
