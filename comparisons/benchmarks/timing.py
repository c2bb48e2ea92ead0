"""How the benchmark measures."""

import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import astra
import numpy as np
from workloads import Geometries

import astra_volproj as avp

Work = Callable[[], object]

LEAST_SECONDS = 0.01 if "--quick" in sys.argv else 0.3


def best_times(
    *works: Work, clock: Callable[[], float] = time.process_time, rounds: int = 3
) -> list[float]:
    """The rounds are interleaved, so that a slow spell of the machine hits all of them alike."""
    best = [math.inf] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            spent = 0.0
            while spent < LEAST_SECONDS:
                start = clock()
                work()
                spent += (elapsed := clock() - start)
                best[index] = min(best[index], elapsed)
    return best


def pair(A: avp.Projector, dtype: Any = np.float32, batch: tuple[int, ...] = ()) -> Work:
    random = np.random.default_rng(0)
    x, y = (random.random(batch + shape, dtype) for shape in (A.vol_shape, A.proj_shape))
    projected, back = np.ones_like(y), np.ones_like(x)
    return lambda: (A.forward(x, projected), A.backward(y, back))


def exact(geometries: Geometries, threads: int = 1, device: str = "cpu") -> avp.VolumeProjector:
    return avp.VolumeProjector(*geometries, device=device, threads=threads)


def astra_projector(name: str, geometries: Geometries) -> avp.AstraProjector:
    return avp.AstraProjector(astra.create_projector(name, *geometries))


def peak_memory() -> int:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
