"""Reconstruct a measured scan from its files."""

import argparse
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .._backends.arrays import HOST
from .._fbp.arcs import find_arc
from .._fbp.choice import measured_weights
from .._fbp.filters import WINDOWS
from .._fbp.function import fbp
from .._fbp.orbit import UnsuitableScanError
from .._files import (
    VOLUME_FORMATS,
    check_output,
    load_volume,
    plain_text,
    save_preview,
    save_volume,
)
from .._geometry.grid import read_grid
from .._geometry.scan import read_scan
from .._projectors.base import Projector
from .._projectors.models import JosephProjector, LineProjector, VolumeProjector
from .._scans.loading import MeasuredScan
from .._solvers.functions import cgls, mlem, nag, sart, sirt, tv
from .options import add_device_options, add_scan_options, open_scan, where

_SOLVERS: dict[str, Any] = {solver.__name__: solver for solver in (sirt, cgls, nag, sart, mlem, tv)}
_MODELS = {"volume": VolumeProjector, "line": LineProjector, "joseph": JosephProjector}
# The options that only some algorithms take.
_TAKEN_BY = {
    "filter": ["fbp"],
    "lam": ["nag", "tv"],
    "subsets": ["sart"],
    "lower": ["sirt", "nag", "sart", "mlem", "tv"],
    "iterations": list(_SOLVERS),
    "start": list(_SOLVERS),
    "scheduler": ["fbp", "sirt", "cgls", "nag", "mlem", "tv"],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", help="a folder, .zip, .mat or .npy")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help=".npy or .tif; with --scheduler, also .zarr",
    )
    parser.add_argument(
        "--algorithm",
        type=str.lower,
        choices=["fbp", "fdk", *_SOLVERS],
        help="default: fbp if the scan suits it, else cgls",
    )
    parser.add_argument("--model", choices=list(_MODELS), default="volume", help="default: volume")
    parser.add_argument("--iterations", type=int, metavar="N", help="default: the solver's own")
    parser.add_argument("--filter", choices=list(WINDOWS), help="of fbp (default: ram-lak)")
    parser.add_argument(
        "--lam", type=float, help="the weight of nag's penalty (default: 1e-4) or of tv's (0.1)"
    )
    parser.add_argument("--subsets", type=int, metavar="N", help="of sart (default: one per view)")
    parser.add_argument("--lower", type=float, metavar="VALUE", help="a lower bound, such as 0")
    parser.add_argument(
        "--start", type=Path, metavar="FILE", help="go on from an earlier or interrupted result"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on a Dask cluster")
    add_device_options(parser)
    add_scan_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    output = arguments.output
    formats = (*VOLUME_FORMATS, ".zarr") if arguments.scheduler else VOLUME_FORMATS
    check_output(output, formats)
    allowed = _allowed_algorithms(arguments)
    if arguments.start and not arguments.start.exists():
        raise FileNotFoundError(f"there is no start volume at {arguments.start}")
    with ExitStack() as stack:
        if arguments.scheduler:
            arguments.client = stack.enter_context(_connect(arguments.scheduler))
        scan, vol_geom = open_scan(arguments.scan, arguments)
        preview = output.with_name(f"{output.stem}_preview.png")
        interrupted = output.with_name(f"{output.stem}_interrupted{output.suffix}")
        for path in (output, preview, interrupted):
            check_output(path, (*formats, ".png"), scan._source.files)
        grid = read_grid(vol_geom)
        voxel = float(grid.edges[0])
        algorithm = (
            "fbp"
            if allowed == ["fbp"]
            or ("fbp" in allowed and not arguments.scheduler and _suits_fbp(scan, grid.shape[-1]))
            else next(a for a in ("cgls", *_SOLVERS) if a in allowed)
        )
        cells = f"{grid.shape} cells of {voxel:.6g} {scan.unit}".strip()
        print(plain_text(f"{algorithm}, {arguments.model} model, on {cells}"), flush=True)

        latest: list[Any] = []
        try:
            x = _reconstruct(algorithm, scan, vol_geom, arguments, latest)
        except KeyboardInterrupt:
            if not latest:
                raise
            _save(latest[1], interrupted, voxel, scan.unit)
            print(
                f"\ninterrupted after {latest[0]} iterations. "
                f"To go on, add: --start {shlex.quote(str(interrupted))}",
                file=sys.stderr,
            )
            return 130
        _save(x, output, voxel, scan.unit)
        title = (
            f"{Path(arguments.scan).resolve().name}, {algorithm}"
            + f". Data: {scan.credit}" * bool(scan.credit)
        )
        save_preview(x, preview, voxel, scan.unit, title)
    print(f"saved {output} and {preview}")
    return 0


def _connect(address: str) -> Any:
    from ..distributed import Client

    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def _allowed_algorithms(arguments: argparse.Namespace) -> list[str]:
    asked = {"fdk": "fbp"}.get(arguments.algorithm, arguments.algorithm)
    allowed = [asked] if asked else ["fbp", *_SOLVERS]
    limits = {
        f"--{name}": takers
        for name, takers in _TAKEN_BY.items()
        if getattr(arguments, name) is not None
    }
    if arguments.model != "volume":
        limits[f"--model {arguments.model}"] = [
            name for name in _SOLVERS if not arguments.scheduler
        ]
    for option, takers in limits.items():
        if not (allowed := [name for name in allowed if name in takers]):
            raise ValueError(
                f"{option} does not go with the other options: "
                f"it is for {', '.join(takers) or 'local runs'}"
            )
    return allowed


def _suits_fbp(scan: MeasuredScan, size: int) -> bool:
    """A complete circular scan, with at least one view for every two cells across."""
    vectors = read_scan(scan.proj_geom)
    try:
        orbit = measured_weights(vectors).detector.orbit
    except UnsuitableScanError:
        return False
    fan = (
        2
        * np.arctan(
            vectors.columns * np.linalg.norm(vectors.u[0]) / 2 / np.linalg.norm(vectors.beam[0])
        )
        * vectors.divergent
    )
    return bool(
        find_arc(orbit.angles, 2 * np.pi).length > 0.99 * np.pi + fan
        and 2 * len(orbit.angles) >= size
    )


def _reconstruct(
    algorithm: str,
    scan: MeasuredScan,
    vol_geom: dict[str, Any],
    arguments: argparse.Namespace,
    latest: list[Any],
) -> Any:
    """`latest` is kept at the number of iterations done, and the live iterate."""
    options = {
        name: value
        for name in ("filter", "lam", "lower", "iterations", "subsets")
        if (value := getattr(arguments, name)) is not None
    }
    if algorithm == "fbp" and not arguments.scheduler:
        return fbp(scan.proj_geom, vol_geom, scan.projections, **options, **where(arguments))
    A: Projector
    if arguments.scheduler:
        from ..distributed import DistributedProjector

        A = DistributedProjector(
            scan.proj_geom, vol_geom, arguments.client, device=arguments.device
        )
        if algorithm == "fbp":
            return A.fbp(scan.projections, **options)
    else:
        A = _MODELS[arguments.model](scan.proj_geom, vol_geom, **where(arguments))
    if arguments.start:
        start = load_volume(arguments.start)
        # A TIFF of one slice reads back without that axis.
        options["x0"] = np.asarray(start)[None] if (1, *start.shape) == A.vol_shape else start

    def note(*state: Any) -> None:
        latest[:] = state

    result = _SOLVERS[algorithm](A, scan.projections, callback=note, progress=True, **options)
    if result.iterations:
        residual = result.residuals[-1] / (HOST.norm(scan.projections) or 1)
        print(f"relative residual {residual:.4g} after {result.iterations} iterations")
    return result.x


def _save(x: Any, path: Path, voxel: float, unit: str) -> None:
    if path.suffix.casefold() == ".zarr":
        from .._cluster.storage import store

        return store(x, path, voxel=voxel, unit=unit)
    save_volume(HOST.adopt(x, np.float32), path, voxel, unit)
