import os
import signal
from pathlib import Path

import emulated_gpu
import pytest
import standalone
from clusters import cluster
from emulated_gpu import astra_runtime

from astra_volproj._backends import cpu, matrix
from astra_volproj._backends.choice import has_gpu
from astra_volproj._backends.cpu import INSTRUCTION_SETS

# With CuPy present, PyLops would want all of CUDA's libraries.
os.environ.setdefault("CUPY_PYLOPS", "0")
# For test workers and their children: idle BLAS threads spin, and slow the other workers down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

NO_EMULATOR = emulated_gpu.install()
ON_GPU = pytest.param("gpu", marks=pytest.mark.gpu)
# The command that standalone/build.sh prints. It adds the back end "standalone".
DRIVER = os.environ.get("ASTRA_VOLPROJ_TEST_DRIVER")
CPU_BUILDS = [*INSTRUCTION_SETS, *["standalone"] * bool(DRIVER)]


@pytest.fixture
def emulate():
    """emulate(count, memory, deferred) is a context with emulated GPUs."""
    if NO_EMULATOR:
        pytest.skip(NO_EMULATOR)
    return emulated_gpu.plugged_in


@pytest.fixture
def emulated(emulate):
    with emulate() as device:
        yield device


@pytest.fixture
def real_astra():
    """real_astra(function, *arguments) calls it where ASTRA's own CUDA code runs."""
    if reason := astra_runtime.obstacle():
        (pytest.fail if os.environ.get("ASTRA_VOLPROJ_TEST_ALL") else pytest.skip)(reason)
    return astra_runtime.call


def use_gpu(request):
    if request.param == "emulated":
        request.getfixturevalue("emulated")
    elif not has_gpu(os.getpid()):
        pytest.skip("needs a GPU")


@pytest.fixture(params=["emulated", ON_GPU])
def cupy(request):
    """CuPy, on the emulated GPU and on a real one."""
    use_gpu(request)
    return pytest.importorskip("cupy")


@pytest.fixture
def driver(monkeypatch):
    running = standalone.Driver(DRIVER)
    for module in (cpu, matrix):
        monkeypatch.setattr(module, "run_kernels", running.run_kernels)
    yield
    assert running.close() == 0


def use_cpu(request, monkeypatch):
    if request.param == "standalone":
        request.getfixturevalue("driver")
    else:
        monkeypatch.setenv("ASTRA_VOLPROJ_ISA", request.param)


@pytest.fixture(params=CPU_BUILDS)
def cpu_build(request, monkeypatch):
    use_cpu(request, monkeypatch)


@pytest.fixture(params=[*CPU_BUILDS, pytest.param("emulated", marks=pytest.mark.slow), ON_GPU])
def device(request, monkeypatch):
    """A `device` argument for each back end: CPU instruction sets, the emulated GPU, a real one."""
    if request.param in CPU_BUILDS:
        use_cpu(request, monkeypatch)
        return "cpu"
    use_gpu(request)
    return "cuda"


@pytest.fixture(scope="module")
def client():
    with cluster() as client:
        yield client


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
        if not folder or not (found := sorted(Path(folder).absolute().rglob(name))):
            # Whoever names a folder and asks for all tests must hear of a file that it lacks.
            strict = folder and os.environ.get("ASTRA_VOLPROJ_TEST_ALL")
            (pytest.fail if strict else pytest.skip)(
                f"needs {name} somewhere under the folder ASTRA_VOLPROJ_TEST_DATA"
            )
        return found[0]

    return find


def pytest_collection_modifyitems(config, items):
    """Tests that need a GPU or a standalone build are left out, so that real skips show."""
    wants_gpu = "gpu" in config.option.markexpr or (NO_EMULATOR and has_gpu(os.getpid()))

    def can_run(item):
        has_device = wants_gpu or not item.get_closest_marker("gpu")
        return has_device and (DRIVER or not item.get_closest_marker("standalone"))

    config.hook.pytest_deselected(items=[item for item in items if not can_run(item)])
    items[:] = filter(can_run, items)
