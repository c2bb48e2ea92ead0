"""Whole scripts, and real clients of ASTRA, under `astra-volproj run`."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import pytest

RUN = ["-m", "astra_volproj", "run"]


def python(*arguments):
    result = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    messages = result.stderr.splitlines(keepends=True)
    notices = [line for line in messages if line.startswith("astra-volproj: the exact projector")]
    assert len(notices) == ("run" in arguments and "absent" not in str(arguments))
    return result.returncode, result.stdout, "".join(m for m in messages if m not in notices)


@pytest.mark.parametrize(
    "name",
    [
        "fan_beam",
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in ("cone_beam", "with_odl", "with_pylops")
        ),
    ],
)
def test_scripts(name):
    if name.startswith("with_") and not importlib.util.find_spec(name[5:]):
        pytest.skip(f"needs {name[5:]}")
    code, output, messages = python(*RUN, Path(__file__).parent / "scripts" / f"{name}.py")
    assert code == 0, messages
    errors = json.loads(output.splitlines()[-1])
    assert len(errors) >= 3
    assert max(errors.values()) < 0.05, errors


@pytest.mark.parametrize(
    "body",
    [
        "import sys, sibling; print(sys.argv, __name__, __file__, sys.path[0], sibling.VALUE, __spec__)",
        "import sys; sys.exit(7)",
        "import sys; sys.exit('a message')",
        "def f():\n    raise ValueError('from the script')\nf()",
        "import no_such_module",
        "x = (",
        "import atexit, pickle\nclass C: pass\natexit.register(lambda: print(len(pickle.dumps(C()))))",
        "# coding: latin-1\nprint(ascii('\xe9'))",
    ],
)
def test_it_behaves_as_python_does(body, tmp_path):
    (tmp_path / "sibling.py").write_text("VALUE = 3")
    (tmp_path / "script.py").write_bytes(body.encode("latin-1"))
    arguments = tmp_path / "script.py", "--help", "a b", "--", "--device", "-o"
    assert python(*RUN, *arguments) == python(*arguments)


def test_side_by_side_and_a_missing_script(tmp_path):
    (tmp_path / "script.py").write_text("import astra; print(astra.use_cuda())")
    assert python(*RUN, "--side-by-side", tmp_path / "script.py") == python(tmp_path / "script.py")
    assert python(*RUN, tmp_path / "absent.py")[0] == 2


def test_importing_the_package_changes_and_loads_nothing():
    heavy = "astra cupy torch dask matplotlib h5py tifffile pooch scipy"
    code = f"import sys, astra_volproj; print([name for name in {heavy.split()} if name in sys.modules])"
    assert python("-c", code) == (0, "[]\n", "")
