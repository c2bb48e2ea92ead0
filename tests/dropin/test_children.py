"""Every child process of `astra-volproj run` gets the drop-in."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import astra_volproj as avp
from astra_volproj._dropin import children

# A thin line through the one cell gives 1, and the beam, four times as wide, a quarter.
WEIGHT = """
def weight():
    import astra, numpy
    geometries = astra.create_proj_geom("parallel", 4, 1, [0.0]), astra.create_vol_geom(1, 1)
    return astra.OpTomo(astra.create_projector("line", *geometries)).FP(numpy.ones((1, 1))).item()
"""
STARTS = {
    "joblib": "import joblib; print(*joblib.Parallel(2)([joblib.delayed(weight)()]))",
    "multiprocessing": """
    import multiprocessing
    for method in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context(method).Pool(1) as pool:
            print(pool.apply(weight))""",
    "distributed": """
    import distributed
    with distributed.Client(n_workers=1, dashboard_address=None) as client:
        print(client.submit(weight).result())""",
    "subprocess": f"""
    import os, subprocess, sys
    code, paths = {WEIGHT + "print(weight())"!r}, {{**os.environ, "PYTHONPATH": "elsewhere"}}
    subprocess.run([sys.executable, "-I", "-c", code])
    grandchild = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {{code!r}}])"
    subprocess.run([sys.executable, "-c", grandchild], env=paths)""",
}


def run(folder, body, *options):
    (folder / "script.py").write_text(body)
    command = [sys.executable, "-m", "astra_volproj", "run", *options, folder / "script.py"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


def another_python(folder):
    pytest.importorskip("venv").create(folder / "other")
    return folder / "other" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


@pytest.mark.parametrize(
    "library",
    [pytest.param(n, marks=[pytest.mark.slow] * (n != "multiprocessing")) for n in STARTS],
)
def test_workers_get_it(library, tmp_path):
    pytest.importorskip(library)
    output = run(tmp_path, f"{WEIGHT}if __name__ == '__main__': {STARTS[library]}").stdout
    assert {round(float(line), 5) for line in output.split()} == {0.25}


def test_settings_are_inherited_and_others_pay_nothing(tmp_path):
    other = another_python(tmp_path)
    heavy = "import sys; print({'numpy', 'json', 'astra_volproj'} & set(sys.modules))"
    settings = "import astra, astra_volproj._dropin.switch as s; print(s._active[0].fbp_weights)"
    (tmp_path / "astra.py").write_text("print('its own')")
    body = f"""
import subprocess, sys
for code in {[heavy, settings]!r}:
    subprocess.run([sys.executable, "-c", code])
subprocess.run([{str(other)!r}, "-c", "import astra"], cwd={str(tmp_path)!r})
"""
    result = run(tmp_path, body, "--fbp-weights", "auto", "--device", "cpu", "--threads", "1")
    assert result.stdout.splitlines() == ["set()", "auto", "its own"]
    assert result.stderr == "astra-volproj: the exact projector runs on the CPU, on 1 thread\n"


def test_where_python_reads_no_pth_file(tmp_path, monkeypatch):
    """An environment with the package on its PYTHONPATH, and a sitecustomize of its own."""
    (tmp_path / "sitecustomize.py").write_text("print('customised')")
    (tmp_path / "astra.py").touch()
    (tmp_path / "astra_volproj.py").write_text("def install(**settings): print(settings)")
    starter = Path(__file__).parents[2] / "tools" / "startup"
    monkeypatch.setattr(
        os, "environ", {**os.environ, "PYTHONPATH": f"{tmp_path}{os.pathsep}{starter}"}
    )
    monkeypatch.setattr(children, "_STARTER", "absent.pth")
    children.pass_on({"threads": 3})
    command = [another_python(tmp_path), "-B", "-c", "import astra"]
    output = subprocess.check_output(command, env=os.environ, cwd=tmp_path, text=True)
    assert output.splitlines() == ["customised", "{'threads': 3}"]


@pytest.mark.slow
def test_workers_that_are_spawned_after_install_get_it_until_it_ends(tmp_path):
    (script := tmp_path / "script.py").write_text(f"""{WEIGHT}
def in_a_worker():
    import multiprocessing
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(round(pool.apply(weight), 5))
if __name__ == "__main__":
    import astra_volproj, numpy
    with astra_volproj.install(threads=numpy.int64(1)):
        in_a_worker()
    in_a_worker()
""")
    assert subprocess.check_output([sys.executable, script], text=True).split() == ["0.25", "1.0"]


def test_the_environment_is_left_as_it_was(monkeypatch):
    monkeypatch.setattr(children, "_STARTER", "absent.pth")
    monkeypatch.setenv("PYTHONPATH", "theirs")
    before = dict(os.environ)
    with avp.install(fbp_weights="auto"):
        with avp.install(device="cpu"):
            assert "auto" not in os.environ["ASTRA_VOLPROJ_RUN"]
        assert '"fbp_weights": "auto"' in os.environ["ASTRA_VOLPROJ_RUN"]
        assert os.environ["PYTHONPATH"].split(os.pathsep)[1:] == ["theirs"]
    assert dict(os.environ) == before


@pytest.mark.parametrize(
    "words",
    [
        ["-m", "probe", "--threads", "-m"],
        pytest.param(["pytest", "-qs", "probe.py", "-p", "no:odl_plugins"], marks=pytest.mark.slow),
        pytest.param(["./probe.sh", "--threads", "-m"], marks=pytest.mark.slow),
    ],
    ids=["module", "command", "shell script"],
)
def test_a_module_or_a_command_runs_as_a_script_does(words, tmp_path):
    if os.name == "nt" and words[0].endswith(".sh"):
        pytest.skip("needs a POSIX shell")
    body = "import sys\nprint('found', round(weight(), 5), *sys.argv[-2:])\n"
    (tmp_path / "probe.py").write_text(WEIGHT + body + "if __name__ == '__main__': sys.exit(5)")
    (tmp_path / "probe.sh").write_text(f'#!/bin/sh\nexec "{sys.executable}" probe.py "$@"')
    (tmp_path / "probe.sh").chmod(0o755)
    command = [sys.executable, "-m", "astra_volproj", "run", "--threads", "1", *words]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert f"found 0.25 {' '.join(words[-2:])}" in done.stdout
    assert done.returncode == 5  # which is also pytest's, when it finds no test
    assert done.stderr == "astra-volproj: the exact projector runs on the CPU, on 1 thread\n"
