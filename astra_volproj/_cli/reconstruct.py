"""Reconstruct a measured scan from its files."""

import argparse
import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .._backends.arrays import HOST
from .._checks import positive_number
from .._fbp.filters import WINDOWS
from .._fbp.function import fbp
from .._files import as_private_as, check_output, plain_text, require_disk
from .._geometry.grid import read_grid
from .._geometry.scan import vector_geometry
from .._io.checkpoints import Progress, Run
from .._io.volumes import (
    VOLUME_FORMATS,
    check_fits_format,
    load_start,
    save_volume,
    volume_file,
    whole_box,
)
from .._limits import default_threads
from .._mbir.function import MbirResult
from .._mbir.grids import reaches_beyond
from .._messages import say, warn
from .._pipeline.algorithms import (
    METHODS,
    SOLVERS,
    add_solver_options,
    allowed_algorithms,
    choose_algorithm,
    given_options,
)
from .._pipeline.checkpointer import Checkpointer
from .._pipeline.extent import Extent
from .._pipeline.preview import Preview
from .._pipeline.signals import Signals
from .._preprocess.artefacts import Cleaning
from .._preprocess.projections import Streamed, load
from .._preprocess.reader import AUTO_BYTES, Reader
from .._preprocess.survey import Survey
from .._projectors.models import JosephProjector, LineProjector, VolumeProjector
from .._solvers.problem import Problem
from .._solvers.running import Result
from .cluster import cluster_at
from .options import add_device_options, where
from .reading import (
    SCAN_HELP,
    add_grid_options,
    add_scan_options,
    check_scan,
    cleaning_of,
    open_scan,
    say_what_is_used,
    scan_title,
)

_MODELS = {"volume": VolumeProjector, "line": LineProjector, "joseph": JosephProjector}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", help=SCAN_HELP)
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
        choices=["fbp", "fdk", *SOLVERS],
        help="default: fbp if the scan suits it, else cgls",
    )
    parser.add_argument("--model", choices=list(_MODELS), default="volume", help="default: volume")
    parser.add_argument("--filter", choices=list(WINDOWS), help="of fbp (default: ram-lak)")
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
    add_solver_options(parser)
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
    formats = (*VOLUME_FORMATS, ".zarr") if arguments.scheduler else VOLUME_FORMATS
    check_output(arguments.output, formats)
    allowed, cleaning = allowed_algorithms(arguments), cleaning_of(arguments)
    given_options(arguments)  # refuses bad ones now
    if arguments.start and not arguments.start.exists():
        raise FileNotFoundError(f"there is no start volume at {arguments.start}")
    positive_number(arguments.save_every, "--save-every", or_zero=True)
    with ExitStack() as stack:
        signals = stack.enter_context(Signals())
        client = stack.enter_context(cluster_at(arguments.scheduler))
        reader = open_scan(arguments.scan, arguments, stack)
        output, preview, interrupted = _names(arguments.output)
        for path in (output, preview, interrupted):
            check_output(path, (*formats, ".png"), reader.source.files)
        stack.enter_context(as_private_as(output))
        check_scan(Survey(reader))
        job = _Job(reader, cleaning, arguments, client, signals)
        say_what_is_used(reader)
        algorithm = job.choose(allowed)
        cells = f"{job.extent.grid.shape} cells of {job.voxel:.6g} {job.unit}".strip()
        print(plain_text(f"{algorithm}, {arguments.model} model, on {cells}"), flush=True)
        check_fits_format(output, job.extent.grid.shape)
        require_disk(output, 4 * math.prod(job.extent.grid.shape))
        if algorithm == "fbp":
            job.filter_into(output)
        else:
            job.solve_into(output, algorithm, interrupted)
        job.preview.save(preview, job.unit, scan_title(arguments.scan, reader, algorithm))
    print(plain_text(f"saved {output} and {preview}"))
    return 0


def _names(output: Path) -> tuple[Path, Path, Path]:
    """Of the result, its preview, and the iterate of a run that is cut short."""
    preview = output.with_name(f"{output.stem}_preview.png")
    return output, preview, output.with_name(f"{output.stem}_interrupted{output.suffix}")


class _Job:
    def __init__(
        self,
        reader: Reader,
        cleaning: Cleaning,
        arguments: argparse.Namespace,
        client: Any,
        signals: Signals,
    ) -> None:
        self._reader, self._cleaning = reader, cleaning
        self._arguments, self._client, self._signals = arguments, client, signals
        self._start = load_start(arguments.start) if arguments.start else None
        self.extent = Extent(reader, arguments, self._start)
        self.voxel, self.unit = float(self.extent.grid.edges[0]), reader.description.unit
        self._scan, self._proj_geom = reader.scan_of(reader.window), reader.proj_geom()
        # What is larger than this is not held in memory, if the algorithm can do without.
        self._large_scan = 4 * math.prod(self._scan.shape) > AUTO_BYTES
        self._large_volume = 4 * math.prod(self.extent.grid.shape) > AUTO_BYTES
        self._options = given_options(arguments)

    @cached_property
    def preview(self) -> Preview:
        return Preview(self.extent.grid)

    def choose(self, allowed: list[str]) -> str:
        size = self.extent.grid.shape[-1]
        return choose_algorithm(allowed, self._scan, size, not self._client, self._large_scan)

    def filter_into(self, output: Path) -> None:
        vol_geom, threads = self.extent.vol_geom, self._arguments.threads or default_threads()
        if self._client:
            A = self._on_cluster(vol_geom)
            x = A.fbp(self._load(), **self._options)
            x.max().compute(scheduler=self._client)  # the work, while signals still count
            return self._finish(x, output)
        y = Streamed(self._reader, self._cleaning, threads) if self._large_scan else self._load()
        options = self._options | where(self._arguments)
        if not self._large_volume:
            return self._finish(fbp(self._proj_geom, vol_geom, y, **options), output)
        shape = self.extent.grid.shape
        bar = tqdm(desc="FBP", total=math.prod(shape), unit="cell", unit_scale=True, disable=None)

        def see(box: tuple[slice, ...], cells: Any) -> None:
            self.preview.take(box, self.extent.mask(box, cells))
            bar.update(cells.size)

        with bar, volume_file(output, shape, self.voxel, self.unit) as out:
            out.see = see
            fbp(self._proj_geom, vol_geom, y, out=out, **options)
            self._signals.hold()

    def solve_into(self, output: Path, algorithm: str, interrupted: Path) -> None:
        arguments, options = self._arguments, self._options
        if algorithm == "mbir":
            self.extent.leave_padding_to_solver()
        y = HOST.adopt(self._load(), np.float32)
        solve = self._solver(algorithm, y)
        if self._start:
            options = options | {"x0": self.extent.padded(self._start.volume)}
        if arguments.weights:
            options = options | {"weights": np.exp(-np.maximum(y, 0))}
        size = HOST.norm(y, options.get("weights"))
        progress = self._progress(algorithm, size)
        checkpointer = Checkpointer(
            interrupted, self._save, arguments.save_every, self._signals, progress
        )
        try:
            result = solve(y, callback=checkpointer, progress=True, **options)
            self._signals.hold()
        except KeyboardInterrupt:
            checkpointer.save_latest()
            raise
        except Exception:
            checkpointer.point_to_saved()
            raise
        self._finish(self.extent.wanted_of(result.x), output)
        checkpointer.discard()
        if isinstance(result, MbirResult):
            say(result.summary)
        if result.iterations:
            residual = result.residuals[-1] / (size or 1)
            print(f"relative residual {residual:.4g} after {checkpointer.iterations} iterations")

    def _solver(self, algorithm: str, y: Any) -> Callable[..., Result]:
        """Its function, with all that comes before the data."""
        arguments, function = self._arguments, METHODS[algorithm].function
        vol_geom = self.extent.solved_geom
        if algorithm == "mbir":
            place = where(arguments) | {"client": self._client}
            return partial(function, self._proj_geom, vol_geom, **place)
        if self._client:
            A = self._on_cluster(vol_geom)
        else:
            A = _MODELS[arguments.model](self._proj_geom, vol_geom, **where(arguments))
        if HOST.all_finite(y) and reaches_beyond(
            self._scan, read_grid(vol_geom), Problem(A, HOST, y)
        ):
            warn(
                f"the object reaches beyond the grid, so {algorithm} will pile the rest of it into "
                "the outermost cells, and grey values may be far off. Use --algorithm mbir, which "
                "pads the grid, or a larger --size or --slices"
            )
        return partial(function, A)

    def _progress(self, algorithm: str, size: float) -> Progress:
        """The start's, if this very run left that. `size` is the norm of the data."""
        grid, vectors = self.extent.grid, vector_geometry(self._scan)["Vectors"]
        options = self._options | {"algorithm": algorithm, "model": self._arguments.model}
        options |= {"weights": self._arguments.weights} if self._arguments.weights else {}
        run = Run(options, np.r_[size, grid.corner, grid.edges, vectors.ravel()])
        if not (earlier := self._start and self._start.progress):
            return Progress(run, 0)
        if not earlier.run.is_like(run):
            say("the start is from a run with other options or data, so iterations count from 0")
            return Progress(run, 0)
        say(f"going on after iteration {earlier.iterations}")
        return earlier

    def _load(self) -> Any:
        return load(self._reader, self._cleaning, None)

    def _on_cluster(self, vol_geom: dict[str, Any]) -> Any:
        from ..distributed import DistributedProjector

        device = self._arguments.device
        return DistributedProjector(self._proj_geom, vol_geom, self._client, device=device)

    def _finish(self, x: Any, output: Path) -> None:
        self._signals.hold()
        self._save(x := self.extent.masked(x), output)
        self.preview.take(whole_box(x), x)

    def _save(self, x: Any, path: Path, progress: Progress | None = None) -> None:
        save_volume(x, path, self.voxel, self.unit, progress)
