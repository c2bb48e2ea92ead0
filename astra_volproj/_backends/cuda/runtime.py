"""Finds CuPy and its devices."""

import ctypes
import importlib.util
import sys
from typing import Any

_EXTRA = "install astra-volproj with its cuda12 or cuda13 extra"
_CAPABILITY = (75, 76)  # of cudaDeviceAttr: major and minor
_LEAST_CAPABILITY = 60  # earlier cards cannot add float64 atomically


class CudaUnavailableError(RuntimeError):
    pass


def load_cupy() -> Any:
    try:
        return sys.modules.get("cupy") or importlib.import_module("cupy")
    except Exception as error:  # a broken CUDA installation raises other kinds too
        raise CudaUnavailableError(
            f"CUDA needs CuPy, which did not import ({error}): {_EXTRA}"
        ) from error


def may_have_gpu() -> bool:
    """Whether CuPy and the NVIDIA driver are there. This does not start CUDA."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return importlib.util.find_spec("cupy") is not None


def device_count() -> int:
    """At least one, or an error that says what is missing."""
    runtime = load_cupy().cuda.runtime
    try:
        if count := int(runtime.getDeviceCount()):
            return count
        cause = "the count is zero"
    except RuntimeError as error:
        cause = str(error)
    if "InsufficientDriver" in cause or "StubLibrary" in cause:
        state = "is too old for this CuPy" if runtime.driverGetVersion() else "is not installed"
        raise CudaUnavailableError(
            f"CUDA needs the NVIDIA driver, which {state}: install it, or use device='cpu'"
        )
    raise CudaUnavailableError(
        f"CUDA found no device ({cause}): check CUDA_VISIBLE_DEVICES, or use device='cpu'"
    )


def require_supported(device: int) -> None:
    """Refuses a GPU that is too old for the kernels, or for the installed CUDA's compiler."""
    major, minor = (load_cupy().cuda.runtime.deviceGetAttribute(a, device) for a in _CAPABILITY)
    capability, least = 10 * major + minor, supported_capabilities()[0]
    if capability < least:
        fix = "use device='cpu'"
        if capability >= _LEAST_CAPABILITY:
            fix = "install the cuda12 extra in place of cuda13"
        raise CudaUnavailableError(
            f"cuda:{device} has compute capability {capability / 10}, "
            f"but this installation needs {least / 10}: {fix}"
        )


def supported_capabilities() -> list[int]:
    try:
        numbers = load_cupy().cuda.nvrtc.getSupportedArchs()
    except Exception as error:
        raise CudaUnavailableError(
            f"CUDA's compiler library did not load ({error}): {_EXTRA}"
        ) from error
    return sorted(number for number in numbers if number >= _LEAST_CAPABILITY)
