"""Each experiment's quick mode writes its table and its figure."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import circle, small_cone
from PIL import Image

import astra_volproj as avp
from astra_volproj import phantoms

FOLDER = Path(__file__).parents[1] / "comparisons"


def run(script, *arguments):
    result = subprocess.run(
        [sys.executable, FOLDER / script, "--quick", *arguments], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def write_walnut_stand_in(folder):
    pg = astra.geom_postalignment(
        astra.create_proj_geom("fanflat", 0.35, 328, circle(120), 110, 190), 0.77
    )
    shapes, vg = phantoms.nut(16), astra.create_vol_geom(328, 328, *[-21.0467, 21.0467] * 2)
    Image.fromarray((phantoms.project(shapes, pg).T.clip(0) * 2000).astype(np.uint16)).save(
        folder / "walnut_sinogram.png"
    )
    Image.fromarray(
        (np.flipud(phantoms.sample(shapes, vg, 1)).clip(0) * 200).astype(np.uint8)
    ).save(folder / "walnut.png")


def test_krylov_methods_give_what_nag_tends_to(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER / "experiments")
    common, A = importlib.import_module("common"), avp.VolumeProjector(*small_cone())
    data = common.paper_data(A, np.random.default_rng(0).random(A.vol_shape, np.float32))
    for lam, x in zip(
        [0.001, 0.1], common.tikhonov_path(A, data * A.norm(), [0.001, 0.1], 120), strict=True
    ):
        expected = common.paper_solve(A, data, lam, 1000).x
        assert_close(x, expected, 0.01)
        assert_close(common.conjugate_solve(A, data, lam, 120).x, expected, 0.01)


@pytest.mark.slow
def test_benchmark():
    output = run(
        "benchmarks/run.py", "dropin", "threads", "cliffs", "portable", "solvers", "sart", "gpu"
    )
    assert len(re.findall(r"(?m)^\|.* \d+\.\d\d \|", output)) >= 25


@pytest.mark.slow
def test_the_simulation_of_many_cores():
    rows = re.findall(r"(?m)^\| .*?((?: \| \d+){4}) \|$", run("benchmarks/run.py", "cores"))
    assert len(rows) == 7


@pytest.mark.parametrize(
    ("script", "krylov"),
    [
        *((path.name, False) for path in sorted(FOLDER.glob("experiments/[1-9]_*.py"))),
        ("5_walnut_3d.py", True),
        ("when_it_helps.py", False),
        ("better_image.py", False),
    ],
)
@pytest.mark.slow
def test_experiment(script, krylov, tmp_path):
    write_walnut_stand_in(tmp_path)
    data = {"2_walnut_2d.py": ["--data", tmp_path], "when_it_helps.py": ["--walnut", tmp_path]}
    data["5_walnut_3d.py"] = ["--krylov", "5"] * krylov
    output = run(f"experiments/{script}", "--out", tmp_path / "out", *data.get(script, []))
    (table,), (figure,) = (list((tmp_path / "out").glob(pattern)) for pattern in ("*.md", "*.png"))
    assert table.read_text("utf-8") == output
    assert output.count("\n|") >= 6
    assert not re.search(r"\b(nan|inf)\b", output)
    assert np.std(Image.open(figure).convert("L")) > 10
