"""Times a forward and a back projection: ours, and as a program of its own ASTRA's."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backends.cuda.pacing import card_of
from .._backends.cuda.runtime import load_cupy
from .._dropin.children import without_drop_in
from .._operators.base import Operator
from .._operators.operands import import_astra
from .._projectors.models import VolumeProjector
from .._projectors.wrapped import AstraProjector
from .scans import Geometries, cone, even, fan, golden

SIZE = 256  # such a scan needs under a gigabyte, and fills any card
SCANS: dict[str, Callable[[int], Geometries]] = {
    "fan": lambda n: fan(2 * n, even(360)),
    "cone": lambda n: cone(n, even(360)),
    "cone, golden angles": lambda n: cone(n, golden(360)),
    "cone, rolled by 0.3 degrees": lambda n: cone(n, even(360), roll=0.3),
    "cone, 8 slices": lambda n: cone(2 * n, even(360), slices=8),
    "helix, cylinder": lambda n: cone(n, 2 * even(720), slices=n // 2, rise=0.4 * n),
}

_REPEATS, _ENOUGH_SECONDS = 3, 1.0
_PROBE_THREADS, _PROBE_STEPS = 1 << 18, 2048
_LEAST_PACE = 0.01  # of what a card states. Real ones reach most of it, and emulators a thousandth


def why_not_a_card(device: int) -> str | None:
    """Its name may say so. If not, its speed does."""
    cupy = load_cupy()
    if b"emulat" in cupy.cuda.runtime.getDeviceProperties(device)["name"].lower():
        return "the device is emulated"
    code = f"y = x; for (int k = 0; k < {_PROBE_STEPS}; ++k) y = y * x + 0.5f;"
    kernel = cupy.ElementwiseKernel("float32 x", "float32 y", code, "probe")
    with cupy.cuda.Device(device):
        x = cupy.zeros(_PROBE_THREADS, np.float32)
        seconds = _best_time(lambda: (kernel(x), cupy.cuda.runtime.deviceSynchronize()))
    if _PROBE_THREADS * _PROBE_STEPS / seconds < _LEAST_PACE * card_of(device).slots_per_second:
        return "the device is far slower than it states, so it is emulated or busy"
    return None


def our_seconds(scan: str, device: int) -> tuple[float, float]:
    """With arrays on the GPU, and with NumPy's."""
    cupy = load_cupy()
    A = VolumeProjector(*SCANS[scan](SIZE), device=f"cuda:{device}")
    with cupy.cuda.Device(device):
        wait = cupy.cuda.runtime.deviceSynchronize
        seconds = _pair_time(A, cupy, wait), _pair_time(A, np, wait)
        cupy.get_default_memory_pool().free_all_blocks()
    return seconds


def astra_s_seconds(device: int, most_seconds: float) -> tuple[dict[str, float], str | None]:
    """For the scans that it finished, and what stopped it. A fault in ASTRA ends its process."""
    command = [sys.executable, "-m", __name__, str(device), str(SIZE)]
    try:
        done = subprocess.run(
            command, capture_output=True, timeout=most_seconds, env=without_drop_in(), check=False
        )
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        fault = (last_words or f"it ended with {done.returncode}") if done.returncode else None
        output = done.stdout
    except subprocess.TimeoutExpired as late:
        output, fault = late.stdout or b"", "it ran out of time"
    lines = [line for line in output.splitlines() if line.startswith(b'["')]
    return dict(map(json.loads, lines)), fault


def _pair_time(A: Operator, xp: Any, wait: Callable[[], object]) -> float:
    x, y = xp.ones(A.vol_shape, np.float32), xp.ones(A.proj_shape, np.float32)
    image = xp.ones_like(x)
    seconds = _best_time(lambda: (A.T(A(x, out=y), out=image), wait()))
    if not 0 < float(image.sum()) != image.size:
        raise RuntimeError("the projections gave no result")
    return seconds


def _best_time(work: Callable[[], object]) -> float:
    """The first run sets things up, and does not count."""
    work()
    times: list[float] = []
    while len(times) < _REPEATS and sum(times) < _ENOUGH_SECONDS:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _time_astra(device: int, size: int) -> None:
    astra = import_astra("the comparison")
    if not astra.use_cuda():
        sys.exit("it finds no GPU")
    astra.set_gpu_index(device)
    for name, make in SCANS.items():
        proj_geom, vol_geom = make(size)
        counts = [vol_geom.get(f"Grid{axis}Count") for axis in ("Row", "Col", "Slice")]
        vol_geom = astra.create_vol_geom(*filter(None, counts))
        kind = "cuda3d" if counts[2] else "cuda"
        A = AstraProjector(astra.create_projector(kind, proj_geom, vol_geom))
        print(json.dumps([name, _pair_time(A, np, lambda: None)]), flush=True)


if __name__ == "__main__":
    _time_astra(*map(int, sys.argv[1:]))
