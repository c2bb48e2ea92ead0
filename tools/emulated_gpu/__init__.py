"""An emulated GPU beneath the real CuPy: it runs the PTX that NVRTC makes of the kernels.

It checks every address, runs blocks, warps and lanes in shuffled order, notices two warps that
write to the same place, and can hold work back until something waits for it. It cannot show speed,
nor what the driver's own compiler or real hardware would do.
"""

import contextlib
import ctypes
import functools
import importlib.util
import platform
import shutil
import sys
from pathlib import Path

import scipy.fft

from .device import Device
from .driver import redirect

_device = None


def obstacle_to_kernels():
    """Why no PTX can be run here, or None."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "needs x86-64 Linux"
    if not {"avx2", "fma"} <= set(Path("/proc/cpuinfo").read_text().split()):
        return "needs a processor with AVX2"
    return None if shutil.which("gcc") else "needs GCC"


def obstacle():
    """Why the device cannot be put under CuPy here, or None."""
    if reason := obstacle_to_kernels():
        return reason
    if not importlib.util.find_spec("cupy"):
        return "needs the nvrtc extra"
    if "cupy" in sys.modules:
        return "must be installed before CuPy is imported"
    with contextlib.suppress(OSError):
        ctypes.CDLL("libcuda.so.1")
        return "cannot stand in for the NVIDIA driver that is installed"
    return None


def install():
    """Puts the emulator under CuPy, with no device yet. Returns why it cannot, or None."""
    global _device
    if reason := obstacle():
        return f"the emulated GPU {reason}"
    try:
        redirect(device := Device())
        import cupy
    except (ImportError, OSError, RuntimeError) as error:
        return f"the emulated GPU did not start: {error}"
    # CuPy sizes its tables once, by the count that the runtime gives. Its users get the tests'.
    cupy.cuda.runtime.getDeviceCount = lambda: device.count
    # cuFFT comes as machine code only, so its transforms are done on the host.
    for name in ("rfft", "irfft"):
        setattr(cupy.fft, name, functools.partial(_on_host, cupy, getattr(scipy.fft, name)))
    _device = device
    return None


def _on_host(cupy, transform, array, *arguments):
    return cupy.asarray(transform(array.get(), *arguments))


@contextlib.contextmanager
def plugged_in(count=1, memory=1 << 30, deferred=False):
    """Makes devices appear. Without CuPy's pool, each array has its own exact bounds."""
    import cupy

    pool = cupy.get_default_memory_pool()
    # Freeing memory waits for the device, which would hide what deferring is meant to show.
    cupy.cuda.set_allocator(pool.malloc if deferred else None)
    _device.reset(count, memory, deferred)
    forget_devices()
    try:
        yield _device
    finally:
        _device.streams.finish_all()
        pool.free_all_blocks()
        cupy.get_default_pinned_memory_pool().free_all_blocks()
        _device.reset(0, memory, False)
        forget_devices()


def forget_devices():
    from astra_volproj._backends import choice

    choice.has_gpu.cache_clear()
    choice._works.cache_clear()
