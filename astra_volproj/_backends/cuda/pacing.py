"""Estimates how long kernels take, to keep each launch short.

Windows resets a card whose kernel runs for 2 s, and no launch can be interrupted.
"""

import warnings
from dataclasses import dataclass
from functools import cache

from ..._checks import outside_level
from ..._geometry.group import Group
from ..._geometry.plan import Plan
from .runtime import load_cupy

LAUNCH_SECONDS = 0.2

# Each beam passes about 20 near cells, at some 3000 float64 instructions for each.
_NEAR_SLOTS_PER_PIXEL = 60_000

# Below this many cells or pixels times views, counting weights would take longer than projecting.
_TRIFLING_WORK = 1 << 18
_LONG_SECONDS = 1.0

_CLOCK_KHZ, _MULTIPROCESSORS, _L2_BYTES, _FLOAT64_RATIO = 13, 16, 38, 87  # of cudaDeviceAttr

_warned_of_float64 = False


@dataclass(frozen=True)
class Card:
    slots_per_second: float
    float64_cost: int  # over float32's
    cache_bytes: int = 1 << 20  # of L2, for each multiprocessor


@cache
def card_of(device: int) -> Card:
    clock, count, l2, ratio = (
        load_cupy().cuda.runtime.deviceGetAttribute(attribute, device)
        for attribute in (_CLOCK_KHZ, _MULTIPROCESSORS, _L2_BYTES, _FLOAT64_RATIO)
    )
    # Half of 128 lanes: older cards have no more, and newer ones spend the rest waiting.
    return Card(64e3 * clock * count, ratio or 64, l2 // count or Card.cache_bytes)


def seconds_per_view(plan: Plan, group: Group, card: Card, wide: bool) -> float:
    """For one family and one chunk of its members."""
    problem, gpu = group.problem, group.route.kernel.gpu
    cells, pixels = int(problem["cells"].prod()), int(problem["rows"] * problem["columns"])
    least = max(cells, pixels * max(plan.model.rays, 1) ** (plan.model.dimensions - 1))
    if least * plan.table.size < _TRIFLING_WORK:
        return 0.0
    slots = gpu.slots * plan.estimated_entries / plan.table.size
    slots *= 1 + gpu.set_up_slices / min(problem["cells"][2], problem["rows"])
    return float(slots) * (card.float64_cost if wide else 1) / card.slots_per_second


def near_seconds_per_view(group: Group, card: Card) -> float:
    pixels = int(group.problem["rows"] * group.problem["columns"])
    return pixels * _NEAR_SLOTS_PER_PIXEL * card.float64_cost / card.slots_per_second


def warn_of_float64(seconds: float, card: Card, widened: bool) -> None:
    global _warned_of_float64
    if _warned_of_float64 or seconds < _LONG_SECONDS or card.float64_cost <= 4:
        return
    _warned_of_float64 = True
    cause, fix = "these data are float64", "pass float32 data"
    if widened:
        cause = (
            "float32 would miss the tolerance, as voxels and detector pixels differ so much in size"
        )
        fix = "bin the projections or choose other voxels, to within 16 times each other's size"
    warnings.warn(
        f"this GPU is up to {card.float64_cost} times slower in float64, and {cause}: {fix}",
        stacklevel=outside_level(),
    )
