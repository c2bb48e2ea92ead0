"""The main job on a rolled, unevenly spaced cone scan, against the same in float64."""

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import tilted
from scan_files import KEYS, counts_of, save, views_of

import astra_volproj as avp
from astra_volproj._backends import cpu
from astra_volproj._cli import compare
from astra_volproj._cli.main import main
from astra_volproj._geometry.plan import Plan
from astra_volproj._geometry.records import PROBLEM, Kind

# Each weight may be off by 2e-4 of a cell's largest, but few are, and not all the same way.
CLOSE = 1e-4


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    degrees = 9 * np.arange(40) + np.random.default_rng(0).uniform(-2, 2, 40)
    pg = astra.create_proj_geom("cone", 2, 2, 18, 32, np.radians(degrees), 100, 100)
    keys = KEYS.replace("AngleInterval = 9", "DetectorRoll = 0.3")
    angles = {"angles.txt": "\n".join(map(str, degrees))}
    counts = counts_of(views_of(tilted(pg, np.radians(-0.3))))
    return str(save(tmp_path / "scan", counts, keys=keys, extra=angles))


@pytest.fixture
def kinds_run(monkeypatch):
    kinds, real = set(), cpu.run_kernels

    def watch(name, isa, problem, *rest):
        kinds.add(Kind(int(np.frombuffer(problem, PROBLEM)["kind"][0])))
        real(name, isa, problem, *rest)

    monkeypatch.setattr(cpu, "run_kernels", watch)
    return kinds


@pytest.mark.parametrize(("solver", "iterations"), [("sirt", 30), ("cgls", 8)])
@pytest.mark.slow
def test_reconstruct(scan, solver, iterations, kinds_run):
    options = ["--algorithm", solver, "--iterations", str(iterations), "--device", "cpu"]
    assert main(["reconstruct", scan, "-o", "x.npy", *options]) == 0
    assert Kind.LEANING in kinds_run
    assert Kind.TILTED not in kinds_run
    loaded = avp.load_scan(scan)
    A = avp.VolumeProjector(loaded.proj_geom, loaded.vol_geom(), device="cpu")
    assert repr(A).endswith("40 leaning views that share no weights>")
    expected = getattr(avp, solver)(A, loaded.projections.astype(np.float64), iterations).x
    assert expected.max() > 0.05
    assert_close(np.load("x.npy"), expected, CLOSE)


@pytest.mark.slow
def test_compare(scan, kinds_run, monkeypatch):
    drawn = []
    monkeypatch.setattr(compare.model_based, "run_model_based", lambda *_, **__: [])
    monkeypatch.setattr(compare, "draw", lambda results, *_: drawn.append(results[0][1]))
    command = ["compare", scan, "--iterations", "5", "--device", "cpu"]
    assert main(command) == 0
    assert Kind.LEANING in kinds_run
    kinds_run.clear()
    monkeypatch.setattr(Plan, "needs_double", lambda plan, _: not plan.model.rays)
    assert main(command) == 0
    assert Kind.LEANING not in kinds_run
    pairs = [pair for pair in zip(*drawn, strict=True) if pair[0].model == "volume"]
    assert len(pairs) == 3
    for ours, exact in pairs:
        assert_close(ours.image, exact.image, CLOSE)
        assert_close(ours.errors, exact.errors, CLOSE)
