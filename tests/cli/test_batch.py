"""What a job on a shared machine needs: signals, checkpoints, and disks that fill up."""

import io
import os
import shutil
import signal
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import tifffile
from analytic import as_vectors
from checks import assert_close
from scan_files import GEOMETRY, KEYS, save

from astra_volproj._backends import arrays, cpu
from astra_volproj._cli.main import main
from astra_volproj._pipeline import checkpointer
from astra_volproj._plots import preview

SIRT = ["reconstruct", "scan", "--algorithm", "sirt", "--device", "cpu", "--iterations"]
SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]

pytestmark = pytest.mark.usefixtures("ctrl_c")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    save(tmp_path / "scan")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(preview.Preview, "save", lambda _, path, *rest: path.touch())


def files():
    return sorted(path.name for path in Path().iterdir() if path.name != "scan")


def after(iterations, monkeypatch, act):
    """Acts in the middle of SIRT's next iteration."""
    real, calls = cpu.Cpu.project, []

    def project(*arguments):
        calls.append(arguments[-1])
        # One finds the object, and two are for the weights.
        if arguments[-1] and calls.count(True) == iterations + 4:
            act()
        real(*arguments)

    monkeypatch.setattr(cpu.Cpu, "project", project)


def while_saving(monkeypatch, number):
    real = os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (signal.raise_signal(number), real(file)))


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_saves_the_iterate_and_a_second_one_waits(number, monkeypatch, capsys):
    before = signal.getsignal(number)
    with monkeypatch.context() as patch:
        after(3, patch, lambda: signal.raise_signal(number))
        while_saving(patch, signal.SIGTERM)
        assert main([*SIRT, "99", "-o", "my x.npy"]) == 128 + number
    quote = '"' if os.name == "nt" else "'"
    assert f"--start {quote}my x_interrupted.npy{quote}" in capsys.readouterr().err
    assert (files(), signal.getsignal(number)) == (["my x_interrupted.npy"], before)
    assert main([*SIRT, "3", "-o", "three.npy"]) == 0
    assert_close(np.load("my x_interrupted.npy"), np.load("three.npy"), 0)


@pytest.mark.parametrize("number", SIGNALS[:2])
@pytest.mark.parametrize("options", [[*SIRT, "2"], ["reconstruct", "scan"]], ids=["sirt", "fbp"])
def test_a_signal_during_the_last_save_loses_nothing(number, options, monkeypatch):
    assert main([*options, "-o", "calm.npy"]) == 0
    while_saving(monkeypatch, number)
    assert main([*options, "-o", "x.npy"]) == 0
    assert files() == ["calm.npy", "calm_preview.png", "x.npy", "x_preview.png"]
    assert_close(np.load("x.npy"), np.load("calm.npy"), 0)


def test_a_killed_run_leaves_an_iterate_to_go_on_from(monkeypatch):
    command = [sys.executable, "-m", "astra_volproj", *SIRT, "1000000", "-o", "x.npy"]
    with subprocess.Popen([*command, "--save-every", "0"], stderr=subprocess.PIPE) as run:
        next(line for line in run.stderr if b"--start x_interrupted.npy" in line)
        run.kill()
    assert np.load("x_interrupted.npy").any()
    # The next run saves over its own start, and removes that once it has a result.
    options = ["--start", "x_interrupted.npy", "--save-every", "0"]
    assert main([*SIRT, "2", "-o", "x.npy", *options]) == 0
    assert [name for name in files() if not name.endswith(".partial")] == ["x.npy", "x_preview.png"]


def test_a_checkpoint_that_does_not_fit_only_warns(monkeypatch, capsys):
    monkeypatch.setattr(checkpointer, "free_disk", lambda _: 100)
    assert main([*SIRT, "2", "-o", "x.npy", "--save-every", "0"]) == 0
    assert "iterate 1 was not saved" in capsys.readouterr().err


def test_the_disk_is_checked_before_the_work(monkeypatch, capsys):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=50_000))
    monkeypatch.setattr(cpu.Cpu, "project", None)
    assert main([*SIRT, "2", "-o", "x.tif"]) == 1
    assert "x.tif would take 0.1 MB" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["x.npy", "x.tif"])
def test_a_failed_write_names_the_file_and_the_cause(name, capsys):
    resource = pytest.importorskip("resource", reason="needs POSIX's limits")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, usual[1]))
    try:
        status = main(["reconstruct", "scan", "-o", name])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (status, files()) == (1, [])
    assert capsys.readouterr().err == f"astra-volproj: cannot write {name}: File too large\n"


def test_a_result_that_cannot_replace_an_open_file_is_kept(monkeypatch, capsys):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    Path("x.npy").write_bytes(b"earlier")
    if os.name != "nt":
        monkeypatch.setattr(Path, "replace", refuse)
    with Path("x.npy").open("rb") as viewer:
        assert main(["reconstruct", "scan", "-o", "x.npy"]) == 1
        assert viewer.read() == b"earlier"
    kept = capsys.readouterr().err.strip().rpartition("saved as ")[2]
    assert np.load(kept).shape == (18, 32, 32)


def test_any_name_can_be_printed_in_any_code_page(monkeypatch):
    save(Path("胡桃"), keys=KEYS + "Größe = 1")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp437"))
    assert main(["reconstruct", "胡桃", "-o", "胡桃.tif"]) == 0
    sys.stdout.flush()
    assert "saved \\u80e1\\u6843.tif" in written.getvalue().decode("cp437")


def stop_in(iteration, patch, backward):
    """SIGTERM, in the middle of that iteration's first projection of this kind."""
    done, call, project = [], checkpointer.Checkpointer.__call__, cpu.Cpu.project
    patch.setattr(
        checkpointer.Checkpointer, "__call__", lambda *a: (call(*a), done.append(a[1]))[0]
    )

    def stopping(*arguments):
        if done[-1:] == [iteration - 1] and arguments[-1] == backward:
            signal.raise_signal(signal.SIGTERM)
        project(*arguments)

    patch.setattr(cpu.Cpu, "project", stopping)


def advice(capsys):
    return capsys.readouterr().err.rpartition("add: ")[2].splitlines()[0].split()


@pytest.mark.parametrize(
    "algorithm",
    ["sirt", "cgls", "nag", "tv", "sart", "mlem", pytest.param("mbir", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("suffix", [".npy", ".tif"])
def test_following_the_advice_gives_the_uninterrupted_image(algorithm, suffix, monkeypatch, capsys):
    command = [*SIRT, "7", "--algorithm", algorithm, "--bin", "2", "--slices", "3", "-o"]
    assert main([*command, f"whole{suffix}"]) == 0
    command.append(f"x{suffix}")
    for iteration, backward in ((3, False), (5, True)):
        with monkeypatch.context() as patch:
            stop_in(iteration, patch, backward)
            assert main(command) == 128 + signal.SIGTERM
        command += advice(capsys)
    assert main(command) == 0
    assert "after 7 iterations" in capsys.readouterr().out
    assert Path(f"x{suffix}").read_bytes() == Path(f"whole{suffix}").read_bytes()


@pytest.mark.parametrize("change", ["--iterations 2", "--hardening 0.1", "--centre 0.01"])
def test_for_another_run_a_checkpoint_is_a_plain_start(change, monkeypatch, capsys):
    command = [*SIRT, "4", "--algorithm", "cgls", "--bin", "2"]
    with monkeypatch.context() as patch:
        stop_in(3, patch, False)
        main([*command, "-o", "x.npy"])
    np.save("plain.npy", np.load("x_interrupted.npy"))
    for name in ("x_interrupted", "plain"):
        assert main([*command, *change.split(), "--start", f"{name}.npy", "-o", f"{name}.tif"]) == 0
    assert "iterations count from 0" in capsys.readouterr().out
    assert Path("x_interrupted.tif").read_bytes() == Path("plain.tif").read_bytes()


def test_without_memory_for_a_copy_the_count_is_still_kept(monkeypatch, capsys):
    monkeypatch.setattr(arrays.Arrays, "free_bytes", lambda _: 0)
    with monkeypatch.context() as patch:
        stop_in(3, patch, True)
        main([*SIRT, "4", "-o", "x.npy"])
    assert main([*SIRT, "4", "-o", "x.npy", *advice(capsys)]) == main([*SIRT, "4", "-o", "y.npy"])
    assert_close(np.load("x.npy"), np.load("y.npy"), 0)


def test_a_signal_waits_while_the_state_is_copied(monkeypatch):
    real = arrays.Arrays.snapshots
    monkeypatch.setattr(
        arrays.Arrays, "snapshots", lambda *a: signal.raise_signal(signal.SIGINT) or real(*a)
    )
    assert main([*SIRT, "4", "-o", "x.npy"]) == 130
    assert np.load("x_interrupted.npy").any()


@pytest.mark.skipif(os.name != "posix", reason="is about POSIX's permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_replaced_result_keeps_its_permissions_and_so_do_its_companions(mode):
    Path("x.tif").touch()
    Path("x.tif").chmod(mode)
    usual = os.umask(0o022)
    try:
        assert main(["reconstruct", "scan", "-o", "x.tif"]) == 0
    finally:
        assert os.umask(usual) == 0o022
    modes = [Path(name).stat().st_mode & 0o777 for name in ("x.tif", "x_preview.png")]
    assert modes == [mode, mode & 0o644]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--centre 3000", "axis of rotation lies 3,000 pixels"),
        ("--centre 3000 --size 20", "size, voxel and slices"),
        ("--set AxisShift=1e9", "AxisShift"),
        ("--set VerticalShift=1e9", "VerticalShift"),
        ("--set VerticalShift=1e5", "VerticalShift"),
        ("--set PixelHeight=1e6", "PixelHeight"),
        ("--set PixelHeight=1e-6", "PixelHeight"),
        ("--set PixelHeight=1e-7 --size 32 --voxel 1 --slices 1 --algorithm fbp", "rows beyond"),
        ("--geometry vectors.dat", "view 3"),
        ("--size 33000 --slices 1", "over TIFF's 4 GB"),
    ],
)
def test_an_absurd_grid_is_refused_before_the_work(options, message, monkeypatch, capsys):
    vectors = as_vectors(GEOMETRY)["Vectors"]
    vectors[3, [2, 5]] += 1e6
    np.savetxt("vectors.dat", vectors)
    monkeypatch.setattr(cpu.Cpu, "project", None)
    assert main(["reconstruct", "scan", "-o", "x.tif", *options.split()]) == 1
    assert message in capsys.readouterr().err


def test_a_far_axis_is_taken_with_a_grid_of_the_caller_s():
    options = "--centre 200 --size 8 --voxel 60 --slices 2 --iterations 1"
    assert main(["reconstruct", "scan", "-o", "x.npy", *options.split()]) == 0
    assert np.load("x.npy").any()


@pytest.mark.parametrize(("voxel", "far_side"), [(4.0, False), (5.5, True)])
def test_a_tiff_s_cell_size_tells_which_grid_it_has(voxel, far_side, capsys):
    """With --size, the grids with and without a displaced detector's far side have one shape."""
    tifffile.imwrite("old.tif", np.ones((2, 8, 8), "f4"), imagej=True, metadata={"spacing": voxel})
    options = "--centre 6 --size 8 --slices 2 --start old.tif -o x.npy"
    assert main([*SIRT, "1", *options.split()]) == 0
    said = capsys.readouterr().out
    assert (f"cells of {voxel:g} mm" in said, "leaves out the far side" in said) == (
        True,
        not far_side,
    )
