"""`reconstruct` as a script calls it. The command's tests cover what lies behind both."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import assert_close
from scan_files import GEOMETRY, KEYS, LOGGED, save

import astra_volproj as avp
from astra_volproj._cli.main import main


@pytest.fixture
def scan(tmp_path):
    return save(tmp_path / "scan")


def test_it_is_fbp_of_the_scan_and_prints_and_saves_nothing(scan, capsys):
    before = sorted(scan.parent.rglob("*"))
    result = avp.reconstruct(scan, filter="hann")
    expected = avp.fbp(GEOMETRY, result.vol_geom, LOGGED.swapaxes(0, 1), filter="hann")
    assert_close(result.x, expected, 1e-3)
    assert (repr(result), result.unit) == ("<Reconstruction fbp (18, 32, 32)>", "mm")
    assert "used: 40 views of 18 x 32 pixels, binning 1" in result.notes
    assert (sorted(scan.parent.rglob("*")), *capsys.readouterr()) == (before, "", "")


def test_it_saves_what_the_command_saves(scan, tmp_path):
    options = {"algorithm": "sirt", "iterations": 3, "lower": 0, "binning": 2, "slices": 2}
    handler = signal.getsignal(signal.SIGTERM)
    result = avp.reconstruct(scan, tmp_path / "a.npy", **options)
    assert signal.getsignal(signal.SIGTERM) == handler
    flags = "--algorithm sirt --iterations 3 --lower 0 --bin 2 --slices 2"
    assert main(["reconstruct", str(scan), "-o", str(tmp_path / "b.npy"), *flags.split()]) == 0
    assert result.x.shape == (2, 16, 16)
    for name in ("a.npy", "b.npy"):
        assert_close(np.load(tmp_path / name), result.x, 0)


def test_it_runs_in_any_thread(scan, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = [
            pool.submit(avp.reconstruct, scan, tmp_path / f"{n}.npy", binning=n) for n in (2, 4)
        ]
    for run, binning in zip(runs, (2, 4), strict=True):
        [used] = [note for note in run.result().notes if note.startswith("used")]
        assert used.endswith(f"binning {binning}")


@pytest.mark.parametrize(
    ("options", "flags", "argument", "flag"),
    [
        ({"binning": 99}, "--bin 99", "binning", "--bin"),
        ({"save_every": -1}, "--save-every=-1", "save_every", "--save-every"),
        ({"heights": (90, 99)}, "--heights 90 99", "heights", "--heights"),
        ({"algorithm": "fbp", "lower": 0}, "--algorithm fbp --lower 0", "lower", "--lower"),
        ({"roll": "auto"}, "--roll auto", "roll=...", "--roll"),
    ],
)
def test_a_script_hears_of_arguments_and_a_command_of_flags(
    options, flags, argument, flag, scan, tmp_path, capsys
):
    with pytest.raises(ValueError, match=argument) as error:
        avp.reconstruct(scan, **options)
    assert "--" not in str(error.value)
    assert main(["reconstruct", str(scan), "-o", str(tmp_path / "x.npy"), *flags.split()]) == 1
    assert flag in capsys.readouterr().err


def test_a_warning_points_at_the_caller_and_stays_in_the_notes(tmp_path):
    with pytest.warns(UserWarning, match="Binning = 2x2") as caught:
        result = avp.reconstruct(save(tmp_path, keys=KEYS + "Binning = 2x2"), binning=4)
    assert [warning.filename for warning in caught] == [__file__]
    assert f"warning: {caught[0].message}" in result.notes


def test_a_misspelt_option_is_named(scan):
    with pytest.raises(TypeError, match="'iteration': is it iterations"):
        avp.reconstruct(scan, iteration=3)


@pytest.mark.slow
def test_compare_holds_a_few_slices_against_their_own_rows(scan, tmp_path, capsys):
    flags = ["--slices", "2", "--bin", "2", "--iterations", "10", "-o", str(tmp_path / "c.png")]
    assert main(["compare", str(scan), *flags]) == 0
    [row] = [
        line for line in capsys.readouterr().out.splitlines() if "CGLS" in line and "volume" in line
    ]
    assert float(row.split()[-2]) < 0.3
