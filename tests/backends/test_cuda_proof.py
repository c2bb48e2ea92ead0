"""That the kernels compile for real GPUs, and that the emulated one would notice a fault."""

import functools
import shutil

import numpy as np
import pytest
from checks import assert_adjoint
from geometries import circle, orbit, small_fan

import astra_volproj as avp
from astra_volproj._backends.cuda import program, source
from astra_volproj._backends.cuda.layout import LAYOUT
from astra_volproj._survey import checks


@pytest.mark.slow
@pytest.mark.parametrize("age", ["old", "middle", "new"])
def test_nvrtc_compiles_the_kernels(age):
    """The emulated GPU has the rest compiled, for the middle one."""
    nvrtc = pytest.importorskip("cupy", reason="needs the nvrtc extra").cuda.nvrtc
    numbers = [number for number in nvrtc.getSupportedArchs() if number >= 60]
    number = {"old": min(numbers), "middle": 89, "new": max(numbers)}[age]
    main = [name for name in source.KERNEL_NAMES if "<float" in name]
    main = [name for name in main if "near" not in name and "facets" not in name]
    largest = ["forward_tilted<double, 4>", "project_near<double, false>"]
    names = main + [f"avp::cuda::{name}" for name in largest] * (age == "old")
    compiled = source.compile_for(f"sm_{number}", names)
    assert [kernel.name for kernel in compiled] == names
    for kernel in compiled:
        assert kernel.registers > 0
        assert kernel.shared_bytes <= 48 * 1024
        if kernel.name in main:
            assert (kernel.spilled_bytes, kernel.local_bytes) == (0, 0), kernel
            # Four blocks, and so 16 warps, fit on a multiprocessor of 100 kB.
            assert kernel.registers <= 128, kernel
            assert kernel.shared_bytes + 1024 <= 25 * 1024, kernel


def watch_launches(monkeypatch, watcher):
    """Has watcher(name, kernel, grid, block, arguments) make each launch."""
    real = program.load_kernel
    monkeypatch.setattr(
        program,
        "load_kernel",
        lambda device, name: functools.partial(watcher, name, real(device, name)),
    )


@pytest.mark.slow
def test_doctor_s_checks_run_every_kernel_with_arguments_that_fit_it(emulated, monkeypatch):
    names = set()

    def check(name, kernel, grid, block, arguments):
        kernel(grid, block, arguments)
        sizes = [a.nbytes if isinstance(a, np.ndarray | np.generic) else 8 for a in arguments]
        assert sizes == [size for _, size in emulated.launches[-1].detail.kernel.parameters], name
        names.add(name)

    watch_launches(monkeypatch, check)
    for dtype, tolerance in checks.TOLERANCES.items():
        for name in checks.CHECKS:
            assert checks.error_of(name, 0, dtype) < tolerance, name
    assert sorted(names) == source.KERNEL_NAMES


def test_a_kernel_is_compiled_once_and_then_found_in_cupy_s_cache(emulated, monkeypatch):
    from cupy.cuda import compiler

    name = source.kernel_name("exchange_planes", False, True)
    program.load_kernel(0, name)
    monkeypatch.setattr(compiler, "_NVRTCProgram", lambda *_, **__: pytest.fail("compiled again"))
    pytest.importorskip("cupy").clear_memo()
    assert program.load_kernel.__wrapped__(0, name)


def test_a_changed_header_changes_the_text_that_cupy_caches_by(tmp_path):
    shutil.copytree(source.kernel_folder(), tmp_path / "kernels")
    with (tmp_path / "kernels/math/lanes.h").open("a") as header:
        header.write("// changed\n")
    assert "// changed" in source.kernel_source(tmp_path / "kernels")
    assert "#include" not in source.kernel_source()


@pytest.mark.parametrize(("first", "second"), [(3, 4), (2, 3)])
@pytest.mark.usefixtures("emulated")
def test_the_emulator_catches_a_swapped_argument(first, second, monkeypatch):
    def swap(name, kernel, grid, block, arguments):
        arguments = list(arguments)
        if "backward_flat" in name:
            arguments[first], arguments[second] = arguments[second], arguments[first]
        kernel(grid, block, tuple(arguments))

    watch_launches(monkeypatch, swap)
    with pytest.raises((AssertionError, RuntimeError)):
        assert_adjoint(avp.VolumeProjector(*small_fan(), device="cuda"), np.float32)


@pytest.mark.usefixtures("emulated")
def test_the_emulator_catches_a_missing_bounds_check(monkeypatch):
    check = "if (site.x >= p.cells[0] || site.y >= p.cells[1])"
    faulty, real = source.kernel_source().replace(check, "if (false)"), program.load_kernel
    assert faulty != source.kernel_source()
    monkeypatch.setattr(program, "kernel_source", lambda: faulty)
    monkeypatch.setattr(program, "load_kernel", real.__wrapped__)
    A = avp.VolumeProjector(*orbit("fan", [0.1], (8, 5)), device="cuda")
    with pytest.raises(RuntimeError, match="illegal global address"):
        A(np.ones(A.vol_shape, np.float32))


@pytest.mark.usefixtures("emulated")
def test_the_emulator_catches_a_race_between_blocks(monkeypatch):
    def without_orbits(name, kernel, grid, block, arguments):
        if "backward_upright" in name:
            arguments[1].view(LAYOUT)["orbits"], grid = 0, (4 * grid[0], grid[1])
        kernel(grid, block, arguments)

    watch_launches(monkeypatch, without_orbits)
    A = avp.VolumeProjector(*orbit("cone shifted", circle(4)), device="cuda")
    with pytest.raises(RuntimeError, match="race to write"):
        A.T(np.ones(A.proj_shape, np.float32))
