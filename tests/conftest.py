import os
import signal
from pathlib import Path

import hostcuda
import pytest

from astra_volproj._backends.choice import has_gpu
from astra_volproj._backends.cpu import INSTRUCTION_SETS

# With CuPy present, PyLops would want all of CUDA's libraries.
os.environ.setdefault("CUPY_PYLOPS", "0")

ON_GPU = pytest.param("gpu", marks=pytest.mark.gpu)


@pytest.fixture
def fake_cupy():
    with hostcuda.installed() as cupy:
        yield cupy


@pytest.fixture(params=["hostcuda", ON_GPU])
def cupy(request):
    """The stand-in, and the real CuPy if it has a device."""
    if request.param == "hostcuda":
        return request.getfixturevalue("fake_cupy")
    if not has_gpu(os.getpid()):
        pytest.skip("needs a GPU")
    return pytest.importorskip("cupy")


@pytest.fixture(params=[*INSTRUCTION_SETS, "hostcuda", ON_GPU])
def device(request, monkeypatch):
    """A `device` argument for each back end: CPU instruction sets, the CUDA harness, a GPU."""
    if request.param in INSTRUCTION_SETS:
        monkeypatch.setenv("ASTRA_VOLPROJ_ISA", request.param)
        return "cpu"
    if request.param == "hostcuda":
        request.getfixturevalue("fake_cupy")
    elif not has_gpu(os.getpid()):
        pytest.skip("needs a GPU")
    return "cuda"


@pytest.fixture
def ctrl_c():
    """A shell's background jobs, and so their children, start with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def external():
    """Finds a file of measured data or golden values, which are not part of the project."""

    def find(name):
        folder = os.environ.get("ASTRA_VOLPROJ_TEST_DATA")
        if not folder or not (found := sorted(Path(folder).rglob(name))):
            pytest.skip(f"needs {name} somewhere under the folder ASTRA_VOLPROJ_TEST_DATA")
        return found[0]

    return find
