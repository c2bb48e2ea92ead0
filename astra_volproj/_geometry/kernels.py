"""All that the package knows of each kernel. A new one needs a row here, and a rule in routes."""

from dataclasses import dataclass, field
from typing import Literal

from .records import Kind

Processor = Literal["cpu", "gpu"]
# What one of a launch's tasks takes: see kernels/cuda. A stretch is a part of a column.
Tasks = Literal[
    "tiles",
    "cells",
    "pixels",
    "wedges",
    "cell stretches",
    "pixel stretches",
    "pillars",
    "pixel patches",
]


@dataclass(frozen=True)
class OnGpu:
    widths: tuple[int, ...]  # how many members it can take at once
    tasks: tuple[Tasks, Tasks]  # forward and back
    # Float32 instruction slots for one weight, shared by a chunk of members. They are counts from
    # the compiled kernels, on the costlier side of the range of cell sizes.
    slots: int
    set_up_slices: int = 0  # a column's set-up costs as much as so many of its slices
    adds: bool = False  # whether forward it adds to the pixels, which must then be cleared
    # What its `prepare_` kernel makes of a view, by the size of a number.
    prepared_bytes: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Kernel:
    name: str  # in a projector's repr, and in its CUDA functions' names
    work_per_thread: int  # cells times families that pay for a CPU thread: half a millisecond
    gpu: OnGpu
    has_rays: bool = False  # it follows thin rays, and knows no beams, gains or near cells
    sweeps_columns: bool = False  # it takes columns of cells whole, and needs rows to rise along z
    # What float32 loses most on: a narrow shadow, a prism's slopes, or a pixel's corner.
    rounding: Literal["none", "shadows", "prisms", "corners"] = "none"
    # One that gives the same weights from the same records. It lists them for a matrix, and takes
    # over where so few slices do not pay for a column's set-up.
    general: Kind | None = None
    few_slices: dict[Processor, int] = field(default_factory=dict)
    float32_only: bool = False  # its weights are expanded, and the general one takes float64


KERNELS = {
    Kind.FLAT: Kernel(
        "flat", 150_000, OnGpu((1, 4, 8), ("wedges", "tiles"), slots=150), rounding="shadows"
    ),
    Kind.UPRIGHT: Kernel(
        "upright",
        150_000,
        OnGpu(
            (1, 4),
            ("pixel stretches", "cell stretches"),
            slots=100,
            set_up_slices=10,
            prepared_bytes={4: 192, 8: 352},
        ),
        sweeps_columns=True,
        rounding="prisms",
        general=Kind.TILTED,
        few_slices={"gpu": 2},
    ),
    Kind.LEANING: Kernel(
        "leaning",
        60_000,
        OnGpu(
            (1, 4),
            ("pixel patches", "pillars"),
            slots=400,
            set_up_slices=24,
            prepared_bytes={4: 144},
        ),
        sweeps_columns=True,
        rounding="corners",
        general=Kind.TILTED,
        few_slices={"cpu": 2, "gpu": 1},
        float32_only=True,
    ),
    Kind.TILTED: Kernel(
        "tilted", 8_000, OnGpu((1, 4), ("tiles", "tiles"), slots=600, adds=True), rounding="corners"
    ),
    Kind.LINES: Kernel("lines", 40_000, OnGpu((1,), ("pixels", "tiles"), slots=300), has_rays=True),
    Kind.JOSEPH: Kernel(
        "joseph", 40_000, OnGpu((1,), ("pixels", "cells"), slots=300), has_rays=True
    ),
}


def kind_on(processor: Processor, kind: Kind, slices: int, in_float64: bool) -> Kind:
    """The kernel that takes a route's views there."""
    kernel = KERNELS[kind]
    unfit = slices <= kernel.few_slices.get(processor, 0) or (in_float64 and kernel.float32_only)
    return kernel.general if unfit and kernel.general is not None else kind
