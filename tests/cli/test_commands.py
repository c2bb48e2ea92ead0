import signal

import astra
import numpy as np
import pytest
import tifffile
from checks import assert_close
from geometries import circle, small_cone, small_fan
from PIL import Image
from scan_files import save

import astra_volproj as avp
from astra_volproj import phantoms
from astra_volproj._backends import cpu
from astra_volproj._backends.cuda import launch, source
from astra_volproj._cli.main import main
from astra_volproj._compare import figure, report
from astra_volproj._compare.cases import phantom_case
from astra_volproj._compare.trials import run_trials

SHAPES = phantoms.nut(5, 0.05)


@pytest.fixture(params=[1, 20], ids=["2D", "3D"])
def scan(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pg = astra.create_proj_geom("cone", 0.75, 0.75, request.param, 24, circle(40), 40, 20)
    np.save("scan $_{x.npy", phantoms.project(SHAPES, pg))
    (tmp_path / "geometry.txt").write_text(
        "PixelSize=0.75\nDistanceSourceOrigin=40\nDistanceSourceDetector=60\nDistanceUnit=mm\nNumberImages=40\nAngleInterval=9"
    )
    return "scan $_{x.npy"


def table(output, solvers=("SIRT", "CGLS", "NAG")):
    rows = (line.split()[-7:] for line in output.splitlines())
    return [row for row in rows if row[0] in solvers]


@pytest.mark.parametrize("geometry", [small_fan(24), small_cone(16)], ids=["2D", "3D"])
def test_analytic_phantoms_agree_with_their_projected_samples(geometry):
    pg, vg = geometry
    counts = {key: 8 * value for key, value in vg.items() if key.startswith("Grid")}
    shapes = phantoms.nut(7)
    sampled = avp.VolumeProjector(pg, vg | counts)(
        phantoms.sample(shapes, vg | counts, 1 if "GridSliceCount" in vg else 4)
    )
    assert_close(phantoms.project(shapes, pg, 16), sampled, 0.02)


@pytest.mark.slow
def test_compare_on_phantoms(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", "--size", "16"]) == 0
    rows, with_prior = table(output := capsys.readouterr().out), table(output, ("MBIR", "MBIR-t"))
    names = [["MBIR", "volume"], ["MBIR", "joseph"], ["MBIR-t", "joseph"]]
    assert [row[:2] for row in with_prior] == names * 2
    assert max(float(row[3]) for row in with_prior[::3]) < min(float(row[3]) for row in rows)
    assert [row[:2] for row in rows] == [
        [s, m] for s in ("SIRT", "CGLS", "NAG") for m in ("line", "joseph", "volume")
    ] * 2
    assert all(float(row[4]) > 0.7 and float(row[5]) < 0.1 for row in rows if row[1] != "joseph")
    assert np.std(Image.open("comparison.png").convert("L")) > 50


def test_an_object_beyond_the_grid_is_padded_or_warned_of(scan, capsys):
    command = ["reconstruct", scan, "-o", "x.npy", "--iterations", "12"]
    assert main([*command, "--algorithm", "sirt"]) == 0
    assert "beyond the grid" not in capsys.readouterr().err
    command += ["--size", "10", "--voxel", "0.5", "--slices", "2"]
    assert main([*command, "--algorithm", "sirt"]) == 0
    assert "warning: the object reaches beyond the grid" in capsys.readouterr().err
    assert main([*command, "--blur", "0", "--supersample", "1", "--lam", "0.02"]) == 0
    assert "which is padded to" in capsys.readouterr().out
    truth = phantoms.sample(SHAPES, avp.load_scan(scan).vol_geom(10, 0.5, 2))
    assert np.linalg.norm(np.load("x.npy") - truth) < 0.25 * np.linalg.norm(truth)


def test_divergence_is_shown(tmp_path):
    """With cells twice the pixels' size, CGLS diverges on the unmatched pair."""
    case = phantom_case(3, 8, 12, 2)
    trials = list(run_trials(case, 100, 1, 1e-4, device="cpu"))
    assert {trial.model for trial in trials if trial.went_astray} == {"joseph"}
    assert any("goes astray on joseph" in note for note in report.notes([(case, trials)]))
    figure.draw([(case, trials)], tmp_path / "figure.png")


@pytest.mark.slow
def test_compare_scores_a_scan_on_held_out_views(scan, capsys):
    assert main(["compare", scan, "--iterations", "8", "-o", "figure.svg"]) == 0
    output = capsys.readouterr().out
    assert "held-out" in output.split("iterations")[1].split()[0]
    assert "image's own error" in output
    assert [float(row[3]) < 0.25 for row in table(output)] == [True] * 9


@pytest.mark.parametrize(
    ("flags", "solver", "options"),
    [
        ("--upper 0.01 --relaxation 0.5", avp.sirt, {"upper": 0.01, "relaxation": 0.5}),
        ("--lam 0.1", avp.nag, {"lam": 0.1}),
        ("--tolerance 1e9", avp.nag, {"tolerance": 1e9}),
        ("--algorithm cgls --lam 0.1", avp.cgls, {"lam": 0.1}),
        ("--order sequential --subsets 4", avp.sart, {"order": "sequential", "subsets": 4}),
        ("--weights counts", avp.cgls, {}),
    ],
)
def test_the_solvers_options_arrive(scan, flags, solver, options):
    command = ["reconstruct", scan, "--o", "x.npy", "--t=1"]  # as releases let them be cut short
    assert main([*command, "--iterations", "3", *flags.split()]) == 0
    measured = avp.load_scan(scan)
    A, y = avp.VolumeProjector(measured.proj_geom, measured.vol_geom()), measured.projections
    weights = np.minimum(np.exp(-y), 1) if "--weights" in flags else None
    assert_close(np.load("x.npy"), solver(A, y, 3, weights=weights, **options).x, 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--algorithm", "SIRT", "--lower", "0"],
        ["--model", "line"],
        ["--model", "joseph", "--algorithm", "sirt"],
        ["--algorithm", "tv", "--lower", "0", "--lam", "0.03"],
        ["--algorithm", "sart", "--subsets", "5"],
        ["--algorithm", "mbir", "--iterations", "12", "--supersample", "1"],
        ["--algorithm", "nag", "--lam", "0.001", "--iterations", "30"],
    ],
)
def test_reconstruct_gives_attenuation_per_unit_length(scan, options):
    assert main(["reconstruct", scan, "-o", "x.tif", *options]) == 0
    with tifffile.TiffFile("x.tif") as tiff:
        x, resolution = tiff.asarray(), tiff.pages[0].resolution
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (
            pytest.approx(0.5),
            "mm",
        )
    assert resolution == pytest.approx((2, 2))
    truth = phantoms.sample(SHAPES, avp.load_scan(scan).vol_geom())
    assert np.linalg.norm(x - truth) < 0.35 * np.linalg.norm(truth)
    assert Image.open("x_preview.png").size[0] > 500


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("suffix", ["npy", "tif"])
def test_ctrl_c_saves_the_iterate_and_a_later_run_goes_on(scan, suffix, monkeypatch, capsys):
    real, calls = cpu.Cpu.project, []

    def project(*arguments):
        calls.append(arguments[-1])
        # One finds the object, two are for the weights, and three for whole iterations.
        if calls.count(True) == 7:
            signal.raise_signal(signal.SIGINT)
        real(*arguments)

    command = ["reconstruct", scan, "--algorithm", "sirt", "--device", "cpu", "--iterations"]
    with monkeypatch.context() as patch:
        patch.setattr(cpu.Cpu, "project", project)
        assert main([*command, "99", "-o", f"x.{suffix}"]) == 130
    assert (
        f"after 3 iterations. To go on, add: --start x_interrupted.{suffix}"
        in capsys.readouterr().err
    )
    assert main([*command, "4", "-o", "resumed.npy", "--start", f"x_interrupted.{suffix}"]) == 0
    assert main([*command, "7", "-o", "whole.npy"]) == 0
    assert_close(np.load("resumed.npy"), np.load("whole.npy"), 1e-5)


def test_a_failed_write_keeps_the_earlier_result(scan, tmp_path, monkeypatch):
    def full_disk(file, _):
        file.write(b"half")
        raise OSError("No space left on device")

    (tmp_path / "x.npy").write_bytes(b"earlier")
    before = set(tmp_path.iterdir())
    monkeypatch.setattr(np, "save", full_disk)
    assert main(["reconstruct", scan, "-o", "x.npy"]) == 1
    assert ((tmp_path / "x.npy").read_bytes(), set(tmp_path.iterdir())) == (b"earlier", before)


def test_errors_are_one_line_and_touch_nothing(scan, tmp_path, capsys):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, message in [
        (["reconstruct", scan, "-o", scan], "scan's own files"),
        (["reconstruct", scan, "-o", "x.jpg"], ".npy"),
        (["reconstruct", scan, "-o", "absent/x.npy"], "not a writable folder"),
        (["reconstruct", "absent\x1b[2J", "-o", "x.npy"], "no scan at absent?[2J"),
        (["reconstruct", scan, "-o", "x.npy", "--size", "0"], "size"),
        (["reconstruct", scan, "-o", "x.npy", "--size", "4000000"], "GB"),
        (
            ["reconstruct", scan, "-o", "x.npy", "--algorithm", "fbp", "--model", "line"],
            "--model line",
        ),
        (["reconstruct", scan, "-o", "x.npy", "--start", scan], "shape"),
        (["compare", "--walnut", "absent"], "no scan"),
        (["compare", "--iterations", "0"], "--iterations"),
        (["run"], "needs a script"),
    ]:
        assert main(arguments) == 1
        lines = capsys.readouterr().err.splitlines()
        assert len(lines) == 1
        assert message in lines[0]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
@pytest.mark.usefixtures("emulated")
def test_doctor_checks_each_back_end(capsys, monkeypatch):
    assert main(["doctor"]) == 0
    assert capsys.readouterr().out.count(": ok") == len(cpu.INSTRUCTION_SETS) + 1
    monkeypatch.setattr(launch, "run", lambda *_: None)
    assert main(["doctor"]) == 1
    assert "FAILED" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.usefixtures("cupy")
@pytest.mark.slow
def test_the_walnut_s_table_is_the_same_on_a_gpu(external, capsys, tmp_path, monkeypatch):
    for name in ("_FIRST_STEPS", "_NEXT_STEPS"):  # whole trials would take the emulator minutes
        monkeypatch.setattr(f"astra_volproj._mbir.choice.{name}", 2)
    walnut, tables = str(external("walnut_sinogram.png").parent), []
    for device in ("cpu", "cuda"):
        options = ["--bin", "8", "--size", "16", "--iterations", "3", "--device", device]
        assert main(["compare", walnut, *options, "-o", str(tmp_path / "figure.png")]) == 0
        rows = [line.split() for line in capsys.readouterr().out.splitlines()]
        tables.append([row[-4:-1] for row in rows if {"line", "volume"} & set(row[-6:-5])])
    assert len(tables[0]) == 7  # two models under three solvers, and mbir
    assert np.allclose(*np.array(tables, float), rtol=0, atol=1.5e-4)  # the last printed digit


def test_doctor_compiles_without_a_device(capsys, monkeypatch):
    pytest.importorskip("cupy", reason="needs the nvrtc extra")
    monkeypatch.setattr(source, "KERNEL_NAMES", ["avp::cuda::backward_upright<float, 4>"])
    assert main(["doctor", "--compile", "sm_80"]) == 0
    assert "backward_upright<float, 4>" in capsys.readouterr().out
    assert main(["doctor", "--compile", "sm_1"]) == 1
    assert "sm_80" in capsys.readouterr().err


@pytest.mark.parametrize(
    "command", ["reconstruct -o x.npy", "inspect -o x.svg", "compare --iterations 1 --size 8"]
)
def test_dollar_signs_in_a_name_stay_text(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = save(tmp_path / ("price_$5_to_$6 and $^$ " * 8).strip())
    assert main([*command.split(), str(folder), "--bin", "2"]) == 0
