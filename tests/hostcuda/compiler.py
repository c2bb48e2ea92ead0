"""Builds the kernel source with the harness, and calls kernels as the CUDA driver would."""

import ctypes
import functools
import hashlib
import itertools
import os
import subprocess
import tempfile
import threading
from pathlib import Path

from astra_volproj._backends.cuda.source import KERNEL_NAMES

HARNESS = Path(__file__).with_name("harness.h")
COMPILER = os.environ.get("CXX", "g++")
SANITIZED = "libasan" in os.environ.get("LD_PRELOAD", "")

_seeds = itertools.count()
_one_at_a_time = threading.Lock()


@functools.cache
def library(code, options, names=tuple(KERNEL_NAMES)):
    """Many kernels at once, as that is much quicker. The result is kept between test runs."""
    text = HARNESS.read_text().replace("#pragma once", "") + code
    for number, name in enumerate(names):
        text += f"""
        extern "C" const char *signature{number}() {{ return harness::signature({name}); }}
        extern "C" bool launch{number}(unsigned blocks, unsigned threads, int seed, void **a) {{
          return harness::launch({name}, blocks, threads, seed, a);
        }}"""
    flags = [*options, "-O1", "-shared", "-fPIC", *["-fsanitize=address"] * SANITIZED]
    folder = Path(tempfile.gettempdir()) / f"astra-volproj-hostcuda-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    path = folder / f"{hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:24]}.so"
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}")
        environment = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}
        command = [COMPILER, *flags, "-x", "c++", "-", "-o", partial]
        subprocess.run(command, input=text, text=True, check=True, env=environment)
        partial.replace(path)
    return ctypes.CDLL(str(path))


class Entry:
    def __init__(self, code, options, name, *, alone=False):
        names = (name,) if alone else tuple(KERNEL_NAMES)
        built, number = library(code, options, names), names.index(name)
        describe, self._launch = built[f"signature{number}"], built[f"launch{number}"]
        describe.restype, self._launch.restype = ctypes.c_char_p, ctypes.c_bool
        self.parameters = describe().decode().split()

    def __call__(self, blocks, threads, values):
        """`values` holds the bytes of each argument."""
        buffers = [ctypes.create_string_buffer(value) for value in values]
        pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
        with _one_at_a_time:
            assert self._launch(blocks, threads, next(_seeds), pointers), "a barrier was skipped"
