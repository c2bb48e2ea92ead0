"""Turns a `device` argument into a back end."""

import os
import re
import warnings
from collections.abc import Sequence
from functools import cache

from .._checks import outside_level, whole_number
from .cpu import Cpu
from .cuda.backend import Cuda
from .cuda.runtime import CudaUnavailableError, device_count, load_cupy, require_supported
from .protocol import Backend
from .selfcheck import TOLERANCE, error_against_cpu

Device = str | Sequence[str]


def choose_backend(device: Device, threads: int | None) -> Backend:
    if threads is not None:
        threads = whole_number(threads, "threads", most=4096)
    if isinstance(device, str) and device in ("cpu", "auto"):
        if (
            device == "auto"
            and has_gpu(os.getpid())
            and _works(index := _current_device(), os.getpid())
        ):
            return Cuda((index,), follows_arrays=True, threads=threads)
        return Cpu(threads)
    names = list(device) if isinstance(device, list | tuple) else [device]
    matches = [re.fullmatch(r"cuda(?::(\d+))?", str(name)) for name in names]
    if not matches or not all(matches):
        raise ValueError(
            f"device must be 'auto', 'cpu', 'cuda', 'cuda:N' or a list of GPUs, not {device!r}"
        )
    count = device_count()
    indices = tuple(_current_device() if m[1] is None else int(m[1]) for m in matches if m)
    if max(indices) >= count:
        raise ValueError(f"there is no cuda:{max(indices)}: the last GPU here is cuda:{count - 1}")
    if len(set(indices)) < len(indices):
        raise ValueError(f"device lists a GPU twice: {device!r}")
    for index in indices:
        require_supported(index)
    return Cuda(indices, follows_arrays=names == ["cuda"], threads=threads)


@cache
def has_gpu(process: int) -> bool:
    """Asked anew in each process: CUDA does not survive a fork."""
    return gpu_count() > 0


def gpu_count() -> int:
    try:
        return device_count()
    except CudaUnavailableError:
        return 0


def _current_device() -> int:
    return int(load_cupy().cuda.Device().id)


@cache
def _works(device: int, process: int) -> bool:
    try:
        require_supported(device)
        error = error_against_cpu(Cuda((device,)))
        if error <= TOLERANCE:
            return True
        fault = f"its result is off by {error:.1e}"
    except Exception as failure:
        fault = f"{type(failure).__name__}: {failure}"
    warnings.warn(
        f"cuda:{device} failed its check ({fault}), so the CPU is used. "
        "Run 'astra-volproj doctor' for more",
        stacklevel=outside_level(),
    )
    return False
