"""Reconstruct with the line, Joseph and volume models under SIRT, CGLS and NAG, and with mbir."""

import argparse
import itertools
from contextlib import ExitStack
from pathlib import Path

from .._checks import positive_number, whole_number
from .._compare import model_based
from .._compare.cases import Case, measured_case, phantom_case
from .._compare.figure import draw
from .._compare.report import header, notes, table_row
from .._compare.trials import ITERATIONS, Trial, run_trials
from .._files import FIGURE_FORMATS, check_output
from .._geometry.grid import read_grid
from .._messages import say
from .._pipeline.extent import Extent, GridOptions
from .._pipeline.loading import measured_scan
from .._pipeline.opening import examine, open_scan, say_what_is_used
from .._preprocess.reader import ReadOptions
from .options import (
    add_device_options,
    add_grid_options,
    add_scan_options,
    read_options,
    scan_path,
    where,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_mutually_exclusive_group()
    data.add_argument(
        "scan",
        nargs="?",
        metavar="SCAN",
        help="a measured scan (default: a fan and a cone phantom)",
    )
    data.add_argument("--walnut", metavar="DIR", help="the folder of the 2D walnut")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("comparison.png"),
        metavar="FIGURE",
        help="the picture to save (default: %(default)s)",
    )
    usual = ", ".join(f"{solver} {count}" for solver, count in ITERATIONS.items())
    usual += f", MBIR {model_based.ITERATIONS}"
    parser.add_argument(
        "--iterations", type=int, metavar="N", help=f"iterations of every solver (default: {usual})"
    )
    parser.add_argument(
        "--rays",
        type=int,
        default=1,
        metavar="N",
        help="the line model's rays along a pixel's edge (default: 1)",
    )
    parser.add_argument(
        "--lam", type=float, default=1e-4, help="NAG's Tikhonov weight (default: %(default)s)"
    )
    add_device_options(parser)
    add_scan_options(parser)
    add_grid_options(parser)


def _measured(name: str, arguments: argparse.Namespace) -> Case:
    path, options = scan_path(name, arguments), ReadOptions(**read_options(arguments))
    with ExitStack() as stack:
        reader = open_scan(path, options, stack)
        check_output(arguments.output, FIGURE_FORMATS, reader.source.files)
        grid = GridOptions(arguments.size, arguments.voxel, arguments.slices)
        extent = Extent(examine(reader).reader, grid)
        say_what_is_used(extent.reader)
        scan = measured_scan(extent.reader)
    if (solved := read_grid(extent.solved_geom).shape) != extent.grid.shape:
        say(f"slices: {solved[0]}, since the rows for the {extent.grid.shape[0]} see them all")
    return measured_case(Path(name).resolve().name, scan, extent.solved_geom)


def execute(arguments: argparse.Namespace) -> int:
    check_output(arguments.output, FIGURE_FORMATS)
    positive_number(arguments.lam, "--lam", or_zero=True)
    if arguments.iterations is not None:
        whole_number(arguments.iterations, "--iterations")
    if name := arguments.scan or arguments.walnut:
        cases = [_measured(name, arguments)]
    else:
        size = None if arguments.size is None else whole_number(arguments.size, "--size", 4, 512)
        cases = [phantom_case(2, size or 128, 90), phantom_case(3, size or 32, 40)]
    print(header(cases[0]))
    results = []
    for case in cases:
        trials: list[Trial] = []
        count, place = arguments.iterations, where(arguments)
        plain = run_trials(case, count, arguments.rays, arguments.lam, **place)
        for trial in itertools.chain(plain, model_based.run_model_based(case, count, **place)):
            print(table_row(case, trial), flush=True)
            trials.append(trial)
        results.append((case, trials))
    draw(results, arguments.output)
    print(*notes(results), sep="\n")
    print(f"saved {arguments.output}")
    return 0
