"""ASTRA's CPU algorithms and the drop-in give the same grey values, on random scans.

The objects are smooth and only the footprints differ, so they agree to a few per cent, whereas a
wrong weight is off by tens. test_real_astra.py does the same for ASTRA's CUDA code.
"""

from dataclasses import dataclass

import astra
import numpy as np
import pytest
from analytic import as_vectors, centres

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

    def run(self, name, x, y, projector=None, runs=(1,), **options):
        ids = astra.data2d.create("-vol", self.vg, x), astra.data2d.create("-sino", self.pg, y)
        forward = name.startswith("FP")
        config = {"type": name, "ProjectionDataId": ids[1], "option": options}
        config["VolumeDataId" if forward else "ReconstructionDataId"] = ids[0]
        if projector:
            config["ProjectorId"] = astra.create_projector(projector, self.pg, self.vg)
        algorithm = astra.algorithm.create(config)
        for count in runs:
            astra.algorithm.run(algorithm, count)
        return astra.data2d.get(ids[forward])

    def assert_agree(self, ours, theirs, tolerance=FOOTPRINTS):
        if theirs.shape == self.x.shape:
            ours, theirs = ours[self.core], theirs[self.core]
        assert abs(ours - theirs).max() < tolerance * abs(theirs).max()


def random_case(kind, seed):
    rng = np.random.default_rng([seed, len(kind), 0])
    cell, count = 10 ** rng.uniform(-1, 1.5), 28
    views = int(rng.integers(30, 45))
    steps = rng.uniform(0.3, 1.7, views) if rng.random() < 0.5 else np.ones(views)
    arc = np.radians(rng.choice([40, 120, 180, 230, 360])) * rng.choice([-1, 1])
    angles = rng.uniform(0, 6) + arc * np.cumsum(steps) / steps.sum()
    divergent = kind == "fanflat"
    source, zoom = cell * count * rng.uniform(3, 9), rng.uniform(1, 5) if divergent else 1
    distances = [source, source * (zoom - 1)] * divergent
    pixel = cell * zoom * rng.uniform(0.7, 1.1)
    middle, half = cell * rng.uniform(-2, 2, 2), cell * count / 2
    window = [middle[0] - half, middle[0] + half, middle[1] - half, middle[1] + half]
    pg = astra.create_proj_geom(kind, pixel, 72, angles, *distances)
    vg = astra.create_vol_geom(count, count, *window)
    places = (centres(vg) - [*middle, 0]) / cell
    blobs = [(1, 4, np.zeros(3)), (0.5, 3, rng.uniform(-4, 4, 3) * [1, 1, 0])]
    x = sum(
        value * np.exp(-((places - at) ** 2).sum(-1) / (2 * width**2)) for value, width, at in blobs
    )
    grey = 10 ** rng.uniform(-2, 2)
    return Case(pg, vg, (grey * x).astype(np.float32), np.linalg.norm(places, axis=-1) < 8)


@each_seed
@pytest.mark.parametrize("kind", ["parallel", "fanflat"])
def test_cpu_algorithms_beside_astra(kind, seed):
    case = random_case(kind, seed)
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


@each_seed
def test_parallel_fbp_cuda_beside_astra_s_on_the_cpu(seed):
    case = random_case("parallel", seed)
    y = case.run("FP", case.x, 0, "strip")
    expected = case.run("FBP", 0, y, "strip")
    case.pg = as_vectors(case.pg)
    with avp.install():
        case.assert_agree(case.run("FBP_CUDA", 1, y), expected, 1e-3)
