"""Show versions and devices, and check each back end against known values."""

import argparse
import importlib
import platform

from .. import __version__
from .._backends.choice import choose_backend
from .._backends.cpu import INSTRUCTION_SETS, Cpu, instruction_set
from .._backends.cuda.backend import Cuda
from .._backends.cuda.runtime import CudaUnavailableError, device_count, load_cupy
from .._backends.cuda.source import compile_for
from .._backends.protocol import Backend
from .._backends.selfcheck import TOLERANCE, error_against_cpu, error_against_known_values
from .._limits import available_memory, default_threads
from .._survey.report import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--compile", metavar="ARCH", help="compile the CUDA kernels for, say, sm_80; needs no GPU"
    )
    parser.add_argument(
        "--gpu",
        nargs="?",
        const=0,
        type=int,
        metavar="N",
        help="check every kernel on that GPU, and time some scans beside ASTRA's; two minutes",
    )


def execute(arguments: argparse.Namespace) -> int:
    if arguments.compile:
        kernels = compile_for(arguments.compile)
        print(f"{'kernel':<34} registers  spilled bytes  local bytes  shared bytes")
        for k in kernels:
            name = k.name.rpartition("::")[2]
            print(
                f"{name:<34} {k.registers:>9} {k.spilled_bytes:>14} "
                f"{k.local_bytes:>12} {k.shared_bytes:>13}"
            )
        return 0

    print(f"astra_volproj {__version__}, Python {platform.python_version()}, {platform.platform()}")
    for name in ("numpy", "scipy", "astra", "cupy"):
        try:
            print(name, importlib.import_module(name).__version__)
        except ImportError:
            print(name, "is not installed")
    print(f"instruction set {instruction_set()}, {default_threads()} threads")
    print(f"{available_memory() / 1e9:.1f} GB of memory is free")
    if arguments.gpu is not None:
        choose_backend(f"cuda:{arguments.gpu}", None)  # says what is missing
        print(_described(arguments.gpu))
        return int(not report(arguments.gpu))
    backends: dict[str, Backend] = {f"cpu ({name})": Cpu(None, name) for name in INSTRUCTION_SETS}
    try:
        backends |= {_described(index): Cuda((index,)) for index in range(device_count())}
    except CudaUnavailableError as error:
        print(f"no GPU: {error}")
    return int(sum(not _passes(name, backend) for name, backend in backends.items()) > 0)


def _described(index: int) -> str:
    runtime = load_cupy().cuda.runtime
    card, driver = runtime.getDeviceProperties(index), runtime.driverGetVersion()
    details = f"{card['name'].decode()}, sm_{card['major']}{card['minor']}"
    details += f", {card['totalGlobalMem'] / 1e9:.1f} GB"
    return f"cuda:{index} ({details}, driver for CUDA {driver // 1000}.{driver % 1000 // 10})"


def _passes(name: str, backend: Backend) -> bool:
    try:
        errors = error_against_known_values(backend), error_against_cpu(backend)
    except Exception as failure:
        print(f"{name}: FAILED, {type(failure).__name__}: {failure}")
        return False
    passes = all(error <= TOLERANCE for error in errors)
    print(
        f"{name}: {'ok' if passes else 'FAILED'}, "
        f"off known values by {errors[0]:.0e} and the CPU's by {errors[1]:.0e}"
    )
    return passes
