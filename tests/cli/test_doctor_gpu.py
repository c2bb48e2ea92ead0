"""`doctor --gpu`. The proof of the CUDA kernels holds its checks to running every one."""

import re
import sys

import numpy as np
import pytest

from astra_volproj._backends.cuda import launch
from astra_volproj._cli.main import main
from astra_volproj._survey import checks, report, scans, timings


@pytest.fixture
def few(emulated, monkeypatch):
    """One check and one tiny scan, which compile little."""
    monkeypatch.setattr(checks, "CHECKS", {"2D": checks.CHECKS["2D"]})
    monkeypatch.setattr(checks, "KERNEL_NAMES", [n for n in checks.KERNEL_NAMES if "planes" in n])
    monkeypatch.setattr(timings, "SCANS", {"fan": lambda _: scans.fan(8, scans.golden(3))})


def test_without_a_gpu_it_says_what_is_missing(capsys):
    assert main(["doctor", "--gpu", "99"]) == 1
    assert re.search("CUDA|no cuda:99", capsys.readouterr().err)


@pytest.mark.slow
@pytest.mark.usefixtures("few")
def test_an_emulated_device_is_checked_and_not_timed(capsys):
    assert main(["doctor", "--gpu"]) == 0
    text = capsys.readouterr().out
    assert re.search(r"2D +\de-0\d ok +\de-1\d ok", text)
    assert "no times: the device is emulated" in text
    assert " ms" not in text


@pytest.mark.slow
@pytest.mark.usefixtures("emulated")
def test_one_that_takes_a_card_s_name_is_told_by_its_speed(monkeypatch):
    import cupy

    monkeypatch.setattr(timings, "_PROBE_THREADS", 256)
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceProperties", lambda _: {"name": b"RTX 4070"})
    assert "emulated or busy" in timings.why_not_a_card(0)


@pytest.mark.slow
@pytest.mark.usefixtures("few")
@pytest.mark.parametrize("fault", [lambda *_: None, lambda *_: 1 / 0], ids=["wrong", "raises"])
def test_a_failure_is_shown_and_nothing_is_timed(fault, capsys, monkeypatch):
    monkeypatch.setattr(launch, "run", fault)
    monkeypatch.setattr(timings, "why_not_a_card", lambda _: None)
    assert main(["doctor", "--gpu"]) == 1
    text = capsys.readouterr().out
    assert re.search("2D .*FAILED .*FAILED", text)
    assert "no times: a check failed" in text


@pytest.mark.usefixtures("few")
def test_what_there_was_no_time_for_is_not_called_ok(capsys, monkeypatch):
    for name in ("_FLOAT32", "_FLOAT64"):
        monkeypatch.setattr(report, name, -1)
    main(["doctor", "--gpu"])
    text = capsys.readouterr().out
    assert re.search("2D +no time +no time", text)
    assert "run this again" in text


@pytest.mark.slow
@pytest.mark.usefixtures("few")
def test_the_times_stand_beside_astra_s_until_that_crashes(capsys, monkeypatch, tmp_path):
    (child := tmp_path / "python").write_text(
        "#!/bin/sh\necho Warning\necho '[\"fan\", 1000.0]'\necho Assertion >&2\nexit 134"
    )
    child.chmod(0o755)
    monkeypatch.setattr(timings, "why_not_a_card", lambda _: None)
    monkeypatch.setattr(sys, "executable", str(child))
    assert main(["doctor", "--gpu"]) == 0
    text = capsys.readouterr().out
    assert re.search(r"fan +\d+\.\d +\d+\.\d *1000000\.0 +0\.00", text)
    assert "ASTRA was not timed on all scans: Assertion" in text


@pytest.mark.parametrize("name", timings.SCANS)
def test_astra_takes_the_timed_scans(name):
    import astra

    proj_geom, _ = timings.SCANS[name](16)
    manager = astra.data2d if name == "fan" else astra.data3d
    number = manager.create("-sino", proj_geom)
    assert manager.get(number).shape == astra.geom_size(proj_geom)
    assert np.prod(astra.geom_size(proj_geom)) > 0
    manager.delete(number)
