"""Takes in other libraries' GPU arrays."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from .memory import allocating_through
from .runtime import load_cupy

_DLPACK_GPU = (2, 13)  # CUDA and CUDA managed memory


def is_on_gpu(value: Any) -> bool:
    return _is_cupy_s(value) or is_foreign(value)


def is_foreign(value: Any) -> bool:
    # CuPy would ask the driver where its array is.
    may_be = hasattr(value, "__dlpack_device__") and not _is_cupy_s(value)
    return may_be and value.__dlpack_device__()[0] in _DLPACK_GPU


def _is_cupy_s(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("cupy"), "ndarray", ()))


def as_device_array(value: Any) -> Any:
    cupy = load_cupy()
    if isinstance(value, cupy.ndarray):
        return value
    with cupy.cuda.Device(value.__dlpack_device__()[1]):
        return cupy.from_dlpack(value)


def like_foreign(array: Any, value: Any) -> Any:
    """A CuPy array as one of the same library as `value`, if that library can take it."""
    if hasattr(value, "__array_namespace__"):
        libraries = [value.__array_namespace__()]
    else:  # it may be a user's subclass of the library's array
        kinds = type(value).__mro__[::-1]
        libraries = [sys.modules.get(kind.__module__.partition(".")[0]) for kind in kinds]
    takers = (library for library in libraries if hasattr(library, "from_dlpack"))
    return taker.from_dlpack(array) if (taker := next(takers, None)) else array


def _torch_of(value: Any) -> Any:
    """PyTorch, if it is one of its tensors."""
    torch = sys.modules.get("torch")
    return torch if torch and isinstance(value, torch.Tensor) else None


@contextmanager
def callers_stream(value: Any) -> Iterator[None]:
    """Orders our work on another library's array with that library's own work.

    PyTorch also lends its memory.
    """
    cupy, index = load_cupy(), int(value.__dlpack_device__()[1])
    with ExitStack() as stack:
        stack.enter_context(cupy.cuda.Device(index))
        if torch := _torch_of(value):
            stack.enter_context(allocating_through(torch))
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
