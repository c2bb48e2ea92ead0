"""The kernels' source, their names, and compilation without a device."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..._geometry.kernels import KERNELS
from .runtime import load_cupy, supported_capabilities

# Quotients and roots are then good to two units in the last place, in a tenth of the instructions.
OPTIONS = ("--std=c++17", "-DAVP_TARGET=cuda", "--prec-div=false", "--prec-sqrt=false")

_EITHER = [(False,), (True,)]
# Each function's template arguments, after the type of its numbers.
_INSTANCES: dict[str, list[tuple[int, ...]]] = {
    **{
        f"{way}_{kernel.name}": [()] if kernel.has_rays else [(n,) for n in kernel.gpu.widths]
        for way in ("forward", "backward")
        for kernel in KERNELS.values()
    },
    **{f"prepare_{kernel.name}": [()] for kernel in KERNELS.values() if kernel.gpu.prepared_bytes},
    "make_facets": [()],
    "step_variation": [*_EITHER],
    "resample_detector": [*_EITHER],
    "sum_products": [()],
    "project_near": [*_EITHER],
    "exchange_cells": [*_EITHER],
    "exchange_planes": [*_EITHER],
    "exchange_pixels": [(*stage, dimensions) for stage in _EITHER for dimensions in (2, 3)],
}


def kernel_name(function: str, wide: bool, *options: int) -> str:
    arguments = ["double" if wide else "float", *(str(option).lower() for option in options)]
    return f"avp::cuda::{function}<{', '.join(arguments)}>"


_FLOAT32_ONLY = tuple(kernel.name for kernel in KERNELS.values() if kernel.float32_only)
KERNEL_NAMES = sorted(
    kernel_name(function, wide, *options)
    for function, instances in _INSTANCES.items()
    for options in instances
    for wide in (False, True)
    if not (wide and function.endswith(_FLOAT32_ONLY))
)


def kernel_folder() -> Path:
    package = Path(__file__).resolve().parents[2]
    installed = package / "kernels"
    return installed if (installed / "cuda").is_dir() else package.parent / "kernels"


@cache
def kernel_source(folder: Path | None = None) -> str:
    """One text with every header in it. CuPy's cache looks at the text, not at included files."""
    included: set[Path] = set()

    def expand(path: Path) -> str:
        if path in included:
            return ""
        included.add(path)
        text = path.read_text("ascii").replace("#pragma once", "")
        return re.sub(
            r'(?m)^#include "(.+)"', lambda match: expand((path.parent / match[1]).resolve()), text
        )

    return expand((folder or kernel_folder()) / "cuda" / "kernels.cu")


@dataclass(frozen=True)
class Resources:
    name: str
    registers: int
    spilled_bytes: int
    local_bytes: int
    shared_bytes: int


def compile_for(architecture: str, names: list[str] | None = None) -> list[Resources]:
    """Compile these kernels, or all, with NVRTC for an architecture such as "sm_80"."""
    nvrtc, names = load_cupy().cuda.nvrtc, names or KERNEL_NAMES
    supported = [f"sm_{number}" for number in supported_capabilities()]
    if architecture not in supported:
        raise ValueError(
            f"cannot compile for {architecture!r}: choose among {', '.join(supported)}"
        )
    added_by_cupy = ("-ftz=true", "--device-as-default-execution-space", f"-arch={architecture}")
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", (), ())
    try:
        for name in names:
            nvrtc.addNameExpression(program, name)
        try:
            nvrtc.compileProgram(program, (*OPTIONS, *added_by_cupy, "--ptxas-options=-v"))
        except nvrtc.NVRTCError as error:
            raise RuntimeError(
                f"the kernels did not compile:\n{nvrtc.getProgramLog(program)}"
            ) from error
        log = nvrtc.getProgramLog(program)
        return [
            _resources(
                name, log.split(f"entry function '{nvrtc.getLoweredName(program, name)}'")[1]
            )
            for name in names
        ]
    finally:
        nvrtc.destroyProgram(program)


def _resources(name: str, log: str) -> Resources:
    log = log.split("Compiling entry function")[0]

    def figure(unit: str) -> int:
        match = re.search(rf"(\d+) {unit}", log)
        return int(match[1]) if match else 0

    return Resources(
        name,
        figure("registers"),
        figure("bytes spill stores"),
        figure("bytes stack frame"),
        figure("bytes smem"),
    )
