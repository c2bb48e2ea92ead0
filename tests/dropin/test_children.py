"""Every child process of `astra-volproj run` gets the drop-in."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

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
