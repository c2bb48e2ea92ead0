"""A stand-in for CuPy that runs the real launch code and the unchanged kernels on the host."""

import contextlib
import sys

from astra_volproj._backends import choice

from . import cupy


@contextlib.contextmanager
def installed(devices=1, memory=1 << 30):
    real = sys.modules.get("cupy")
    cupy.reset(devices, memory)
    sys.modules["cupy"] = cupy
    forget_devices()
    try:
        yield cupy
    finally:
        forget_devices()
        del sys.modules["cupy"]
        if real:
            sys.modules["cupy"] = real


def forget_devices():
    choice.has_gpu.cache_clear()
    choice._works.cache_clear()
