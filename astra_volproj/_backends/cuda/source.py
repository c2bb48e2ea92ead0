"""The kernels' source, their names, and compilation without a device."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from .runtime import load_cupy

OPTIONS = ("--std=c++17", "-DAVP_TARGET=cuda")

_ONE_WAY = [
    f"{way}_{kind}" for way in ("forward", "backward") for kind in ("flat", "upright", "lines")
]
_BOTH_WAYS = ["project_tilted", "project_near", "exchange_pixels"]


def kernel_name(function: str, wide: bool, backward: bool) -> str:
    direction = f", {str(backward).lower()}" if function in _BOTH_WAYS else ""
    return f"avp::cuda::{function}<{'double' if wide else 'float'}{direction}>"


KERNEL_NAMES = sorted(
    {
        kernel_name(f, wide, back)
        for f in _ONE_WAY + _BOTH_WAYS
        for wide in (False, True)
        for back in (False, True)
    }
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


def compile_for(architecture: str) -> list[Resources]:
    """Compile every kernel with NVRTC for an architecture such as "sm_80"."""
    nvrtc = load_cupy().cuda.nvrtc
    try:
        supported = [f"sm_{number}" for number in nvrtc.getSupportedArchs()]
    except Exception as error:
        raise RuntimeError(
            f"CUDA's compiler library did not load ({error}): install the cuda12 or cuda13 extra"
        ) from error
    # Earlier ones cannot add float64 atomically.
    if architecture not in (supported := [name for name in supported if int(name[3:]) >= 60]):
        raise ValueError(
            f"cannot compile for {architecture!r}: choose among {', '.join(supported)}"
        )
    added_by_cupy = ("-ftz=true", "--device-as-default-execution-space", f"-arch={architecture}")
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", (), ())
    try:
        for name in KERNEL_NAMES:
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
            for name in KERNEL_NAMES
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
