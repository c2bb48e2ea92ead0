"""Small problems that between them run every CUDA kernel, and hold each to the CPU."""

import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.cuda.program import load_kernel
from .._backends.cuda.runtime import load_cupy
from .._backends.cuda.source import KERNEL_NAMES
from .._fbp.function import FBP
from .._limits import default_threads
from .._operators.base import Operator
from .._projectors.models import JosephProjector, LineProjector, VolumeProjector
from .._solvers.functions import tv
from .scans import Geometries, cone, even, fan, golden

# Over the largest value of the result, as the model promises for a weight.
TOLERANCES = {"float32": 2e-4, "float64": 1e-9}

Results = Iterator[NDArray[Any]]


def _both_ways(
    kind: Callable[..., Operator], scans: list[Geometries], device: str, dtype: str
) -> Results:
    random = np.random.default_rng(0)
    for geometries in scans:
        A = kind(*geometries, device=device)
        x, y = random.random(A.domain.shape), random.random(A.range.shape)
        yield A(x.astype(dtype))
        yield A.T(y.astype(dtype))


def _solved(device: str, dtype: str) -> Results:
    geometries = fan(8, golden(5))
    y = VolumeProjector(*geometries, device="cpu")(np.tri(8, dtype=dtype))
    result = tv(VolumeProjector(*geometries, device=device), y, 3)
    yield result.x
    yield result.residuals


def _cones(**options: Any) -> list[Geometries]:
    """Single views, and a family, which has kernels of its own."""
    return [cone(6, angles, slices=18, distance=90, **options) for angles in (golden(2), even(4))]


_EIGHTFOLD = np.pi / 8 + np.pi / 4 * np.arange(8)
_FANS = [fan(12, angles) for angles in (golden(2), np.pi / 2 * np.arange(4), _EIGHTFOLD)]
_EITHER = [fan(12, golden(2)), cone(6, golden(2))]

# Each takes a device and a type.
CHECKS: dict[str, Callable[[str, str], Results]] = {
    "2D": partial(_both_ways, VolumeProjector, _FANS),
    "upright": partial(_both_ways, VolumeProjector, _cones()),
    "leaning": partial(_both_ways, VolumeProjector, _cones(roll=0.2)),
    "tilted": partial(_both_ways, VolumeProjector, _cones(roll=20)),
    "cylinder": partial(_both_ways, VolumeProjector, [cone(6, golden(2), slices=12, rise=4)]),
    "near the source": partial(_both_ways, VolumeProjector, [cone(3, golden(1), distance=6)]),
    "lines": partial(_both_ways, LineProjector, _EITHER),
    "Joseph": partial(_both_ways, JosephProjector, _EITHER),
    "FBP": partial(_both_ways, FBP, [cone(6, even(4), slices=18, distance=90, roll=3)]),
    "solvers": _solved,
}


def compile_kernels(device: int, dtype: str, deadline: float) -> bool:
    """On all cores. Returns whether all were begun in time; CuPy keeps them for the next run."""

    def compiled(name: str) -> bool:
        if time.monotonic() > deadline:
            return False
        with load_cupy().cuda.Device(device):
            load_kernel(device, name)
        return True

    mark = "<float" if dtype == "float32" else "<double"
    with ThreadPoolExecutor(default_threads()) as pool:
        return all(list(pool.map(compiled, [name for name in KERNEL_NAMES if mark in name])))


def error_of(check: str, device: int, dtype: str) -> float:
    """NaN if the GPU gives any."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of scans that nobody would make
        found, expected = (list(CHECKS[check](place, dtype)) for place in (f"cuda:{device}", "cpu"))
    pairs = zip(found, expected, strict=True)
    return float(np.max([abs(ours - cpu).max() / abs(cpu).max() for ours, cpu in pairs]))
