"""Reconstruct a measured scan from its files."""

import argparse
from pathlib import Path

from .._fbp.filters import WINDOWS
from .._pipeline.algorithms import ALGORITHM_OPTIONS, METHODS, MODELS, SOLVERS, TAKEN_BY
from .._pipeline.reconstruction import reconstruct
from .._solvers.options import OPTIONS
from .cluster import cluster_at
from .options import (
    SCAN_HELP,
    add_device_options,
    add_grid_options,
    add_scan_options,
    read_options,
    scan_path,
)

# The flags that are arguments of the same names.
_PASSED_ON = [
    "algorithm", "model", "size", "voxel", "slices", "heights", "mask", "weights", "start",
    "save_every", "device", "threads", *ALGORITHM_OPTIONS,
]  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", help=SCAN_HELP)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="the volume to save: .npy or .tif, or with --scheduler also .zarr",
    )
    parser.add_argument(
        "--algorithm",
        type=str.lower,
        choices=["fbp", "fdk", *SOLVERS],
        help="default: fbp if the scan suits it, else cgls",
    )
    parser.add_argument(
        "--model",
        choices=list(MODELS),
        default="volume",
        help="a solver's projector (default: volume)",
    )
    parser.add_argument("--filter", choices=list(WINDOWS), help="fbp's filter (default: ram-lak)")
    parser.add_argument(
        "--start", type=Path, metavar="FILE", help="go on from an earlier or interrupted result"
    )
    parser.add_argument(
        "--save-every",
        type=float,
        default=300,
        metavar="SECONDS",
        help="how often a solver's iterate is saved, in case the run dies (default: %(default)s)",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on a Dask cluster")
    _add_solver_options(parser)
    add_device_options(parser)
    add_scan_options(parser)
    grid = add_grid_options(parser)
    grid.add_argument(
        "--heights",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="only the slices between these z, in the scan's unit; reads just the rows they need",
    )
    grid.add_argument("--mask", action="store_true", help="zero what is outside the field of view")


def execute(arguments: argparse.Namespace) -> int:
    path = scan_path(arguments.scan, arguments)
    options = read_options(arguments) | {name: getattr(arguments, name) for name in _PASSED_ON}
    with cluster_at(arguments.scheduler) as client:
        reconstruct(path, arguments.output, client=client, **options)
    return 0


def _add_solver_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solvers")
    for name, option in OPTIONS.items():
        defaults = {solver: METHODS[solver].defaults[name] for solver in TAKEN_BY[name]}
        takers = (solver if n is None else f"{solver} ({n})" for solver, n in defaults.items())
        text = f"{option.help}; for {', '.join(takers)}"
        metavar = {int: "N", float: "VALUE"}.get(option.parse)  # type: ignore[call-overload]
        group.add_argument(f"--{name}", type=option.parse, metavar=metavar, help=text)
    group.add_argument(
        "--weights",
        choices=["counts"],
        help="weight each pixel by the share of the beam that it got",
    )
