"""Redirects CuPy's calls of the CUDA driver and runtime to `EntryPoints`.

CuPy 14.2 loads the driver by name, so a stub can take its place, and has the runtime linked into
its own extension module. Later ones call both through cuda-bindings. Either way, the functions are
overwritten in memory with jumps.
"""

import atexit
import ctypes
import inspect
import mmap
import os
from collections.abc import Callable
from pathlib import Path

from . import cache
from .device import Device
from .elf import Elf
from .entry_points import EntryPoints

_RETURN_ZERO = b"\x31\xc0\xc3"  # xor eax, eax; ret
_callbacks = []  # native code points at these


def redirect(device: Device) -> None:
    """Call once, before CuPy is imported."""
    os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB and cuTENSOR come precompiled
    os.environ.setdefault("CUPY_CACHE_DIR", str(cache.folder("cupy")))
    stub_source = Path(__file__).with_name("driver_stub.c").read_text()
    stub = cache.load_library(stub_source, "-Wl,-soname,libcuda.so.1")

    from cupy_backends.cuda.api import runtime

    addresses = _runtime_functions(Path(runtime.__file__))
    if is_bound := "cudaMalloc" not in addresses:
        addresses = _bound_functions()
    entry_points = EntryPoints(device, version=1000 * runtime._getCUDAMajorVersion() + 90)
    patched = []
    for name, method in inspect.getmembers(entry_points):
        if name.startswith("cu" if is_bound else "cuda"):
            found = [
                addresses[n]
                for n in {name, f"{name}_v2", name.removesuffix("_v2")}
                if n in addresses
            ]
        elif name.startswith("cu"):
            found = [ctypes.cast(stub[name], ctypes.c_void_p).value]
        else:
            continue
        for address in found:
            _overwrite(address, _jump_to(method, entry_points))
        patched += found

    # CuPy's destructors call in after Python has stopped serving callbacks.
    atexit.register(lambda: [_overwrite(address, _RETURN_ZERO) for address in patched])


def _runtime_functions(library: Path) -> dict[str, int]:
    mappings = Path("/proc/self/maps").read_text().splitlines()
    base = min(int(m.split("-")[0], 16) for m in mappings if m.endswith(str(library.resolve())))
    symbols = Elf(library.read_bytes()).symbols
    return {s.name: base + s.value for s in symbols if s.name.startswith("cuda") and s.value}


def _bound_functions() -> dict[str, int]:
    """Those that cuda-bindings offers to other Cython modules."""
    from cuda.bindings import cydriver, cyruntime

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    name = name_of(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))
    capsules = cydriver.__pyx_capi__ | cyruntime.__pyx_capi__
    return {key: pointer(one, name(one)) for key, one in capsules.items()}


def _jump_to(method: Callable[..., int | None], entry_points: EntryPoints) -> bytes:
    parameters = inspect.signature(method).parameters.values()
    types = [ctypes.c_int if p.annotation == "c_int" else ctypes.c_uint64 for p in parameters]

    def guarded(*arguments: int) -> int:
        try:
            return method(*arguments) or 0
        except BaseException as error:  # no exception can pass through native code
            return entry_points.fail(error)

    _callbacks.append(ctypes.CFUNCTYPE(ctypes.c_int, *types)(guarded))
    target = ctypes.cast(_callbacks[-1], ctypes.c_void_p).value
    return b"\x49\xbb" + target.to_bytes(8, "little") + b"\x41\xff\xe3"  # mov r11, target; jmp r11


def _overwrite(address: int, code: bytes) -> None:
    page = address - address % mmap.PAGESIZE
    access = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    size = ctypes.c_size_t(address + len(code) - page)
    if ctypes.CDLL(None, use_errno=True).mprotect(ctypes.c_void_p(page), size, access):
        raise OSError(ctypes.get_errno(), "cannot redirect CuPy's calls of CUDA")
    ctypes.memmove(address, code, len(code))
