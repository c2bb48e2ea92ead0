"""That the kernels compile for real GPUs, and that the host harness would notice a fault."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from checks import assert_adjoint
from geometries import random_geometry, small_fan
from hostcuda.compiler import COMPILER

import astra_volproj as avp
from astra_volproj._backends.cuda import launch, source

TESTS = Path(__file__).parents[1]


@pytest.mark.parametrize("age", ["old", "middle", "new"])
def test_nvrtc_compiles_every_kernel(age):
    nvrtc = pytest.importorskip("cupy", reason="needs the nvrtc extra").cuda.nvrtc
    numbers = [number for number in nvrtc.getSupportedArchs() if number >= 60]
    kernels = source.compile_for(f"sm_{dict(old=min(numbers), middle=80, new=max(numbers))[age]}")  # noqa: C408
    assert [kernel.name for kernel in kernels] == source.KERNEL_NAMES
    for kernel in kernels:
        assert kernel.registers > 0
        assert kernel.shared_bytes <= 48 * 1024
        if "<float" in kernel.name and "near" not in kernel.name:
            assert (kernel.spilled_bytes, kernel.local_bytes) == (0, 0), kernel


def test_the_launcher_uses_just_the_kernels_that_are_compiled(fake_cupy):
    for kind in ("fan inside", "cone", "free cone"):
        for model in (avp.VolumeProjector, avp.LineProjector):
            for dtype in (np.float32, np.float64):
                assert_adjoint(model(*random_geometry(kind, 0), device="cuda"), dtype)
    assert sorted({name for name, *_ in fake_cupy.state.launches}) == source.KERNEL_NAMES


def test_a_changed_header_changes_the_text_that_cupy_caches_by(tmp_path):
    shutil.copytree(source.kernel_folder(), tmp_path / "kernels")
    with (tmp_path / "kernels/math/lanes.h").open("a") as header:
        header.write("// changed\n")
    assert "// changed" in source.kernel_source(tmp_path / "kernels")
    assert "#include" not in source.kernel_source()


@pytest.mark.parametrize(
    ("first", "second", "error"), [(2, 3, AssertionError), (0, 1, TypeError), (3, 4, TypeError)]
)
@pytest.mark.usefixtures("fake_cupy")
def test_the_harness_catches_a_swapped_argument(first, second, error, monkeypatch):
    real = launch._kernel

    def swapping(cupy, device, name):
        def kernel(grid, block, arguments):
            arguments = list(arguments)
            if "backward_flat" in name:
                arguments[first], arguments[second] = arguments[second], arguments[first]
            real(cupy, device, name)(grid, block, arguments)

        return kernel

    monkeypatch.setattr(launch, "_kernel", swapping)
    pg, vg = small_fan(16, 9)  # as many pixels as cells, so that the swap stays within bounds
    with pytest.raises(error):
        assert_adjoint(avp.VolumeProjector(pg, vg, device="cuda"), np.float32)


def sanitized(*arguments):
    libraries = [
        subprocess.check_output([COMPILER, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not all(map(os.path.isabs, libraries)):
        pytest.skip("needs GCC's AddressSanitizer")
    path = os.pathsep.join([str(TESTS), *sys.path])
    environment = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": path,
    }
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True
    )


def test_under_address_sanitizer():
    result = sanitized("-c", "import hostcuda.workout as w; w.all_kernels()")
    assert result.returncode == 0, result.stderr[-4000:]
    assert "kernels ran" in result.stdout


def test_the_harness_catches_a_missing_bounds_check():
    result = sanitized("-c", "import hostcuda.workout as w; w.without_a_bounds_check()")
    assert "AddressSanitizer: heap-buffer-overflow" in result.stderr
