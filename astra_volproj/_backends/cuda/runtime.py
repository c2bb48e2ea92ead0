"""Finds CuPy and its devices, and takes in other libraries' GPU arrays."""

import ctypes
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_EXTRA = "install astra-volproj with its cuda12 or cuda13 extra"
_DLPACK_GPU = (2, 13)  # CUDA and CUDA managed memory
_CAPABILITY = (75, 76)  # of cudaDeviceAttr: major and minor
_LEAST_CAPABILITY = 60  # earlier cards cannot add float64 atomically


class CudaUnavailableError(RuntimeError):
    pass


def load_cupy() -> Any:
    try:
        return importlib.import_module("cupy")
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


def allocate_or_none(sizes: list[int], dtype: Any) -> list[Any] | None:
    cupy = load_cupy()
    try:
        return [cupy.empty(size, dtype) for size in sizes]
    except MemoryError:
        return None
    except cupy.cuda.runtime.CUDARuntimeError as error:  # from an allocator other than the pool
        if "MemoryAllocation" not in str(error):
            raise
        return None


def is_on_gpu(value: Any) -> bool:
    return hasattr(value, "__dlpack_device__") and value.__dlpack_device__()[0] in _DLPACK_GPU


def is_foreign(value: Any) -> bool:
    return is_on_gpu(value) and not isinstance(value, load_cupy().ndarray)


def as_device_array(value: Any) -> Any:
    cupy = load_cupy()
    if isinstance(value, cupy.ndarray):
        return value
    with cupy.cuda.Device(value.__dlpack_device__()[1]):
        return cupy.from_dlpack(value)


def like_foreign(array: Any, value: Any) -> Any:
    """A CuPy array as one of the same library as `value`, if that library can take it."""
    library = sys.modules.get(type(value).__module__.partition(".")[0])
    if hasattr(value, "__array_namespace__"):
        library = value.__array_namespace__()
    return library.from_dlpack(array) if library and hasattr(library, "from_dlpack") else array


@contextmanager
def callers_stream(value: Any) -> Iterator[None]:
    """Orders our work on another library's array with that library's own work."""
    cupy, index = load_cupy(), int(value.__dlpack_device__()[1])
    with ExitStack() as stack:
        stack.enter_context(cupy.cuda.Device(index))
        torch = sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            stream = _TorchStream(torch.cuda.current_stream(index).cuda_stream)
            stack.enter_context(cupy.cuda.Stream.from_external(stream))
        else:
            # DLPack makes our stream wait for the owner's, but offers nothing for the way back.
            stack.callback(cupy.cuda.get_current_stream().synchronize)
        yield


class _TorchStream:
    """The CUDA stream protocol, which older PyTorch lacks."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self._handle
