"""Runs the chosen algorithm: in memory, or streaming between the files."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._backends.arrays import HOST
from .._backends.choice import Device
from .._fbp.function import fbp
from .._geometry.grid import read_grid
from .._geometry.scan import vector_geometry
from .._io.checkpoints import Progress, Run
from .._io.volumes import Box, Start, save_volume, volume_file, whole_box
from .._mbir.function import MbirResult
from .._mbir.grids import reaches_beyond
from .._messages import argument, is_printing, say, warn
from .._plots.preview import Preview
from .._preprocess.projections import Streamed, load
from .._preprocess.reader import AUTO_BYTES
from .._solvers.problem import Problem
from .._solvers.running import Result
from .algorithms import METHODS, MODELS, Request
from .checkpointer import Checkpointer
from .extent import Extent
from .output import Output


class Place(NamedTuple):
    device: Device
    threads: int | None
    client: Any

    @property
    def local(self) -> dict[str, Any]:
        return {"device": self.device, "threads": self.threads}


class Job:
    def __init__(
        self,
        extent: Extent,
        request: Request,
        place: Place,
        start: Start | None,
        output: Output | None,
    ) -> None:
        self._extent, self._request, self._place = extent, request, place
        self._start, self._output = start, output
        self._reader = reader = extent.reader
        self._proj_geom, self._unit = reader.proj_geom(), reader.description.unit
        # What is larger than this is not held in memory, if the algorithm can do without.
        self._large_scan = 4 * math.prod(reader.scan.shape) > AUTO_BYTES
        self._large_volume = 4 * math.prod(extent.grid.shape) > AUTO_BYTES
        size = extent.grid.shape[-1]
        self.algorithm = request.choose(reader.scan, size, not place.client, self._large_scan)

    @cached_property
    def preview(self) -> Preview:
        return Preview(self._extent.grid)

    def run(self) -> Any:
        """The volume, which has been saved if there is an output."""
        return self._filter() if self.algorithm == "fbp" else self._solve()

    def _filter(self) -> Any:
        extent, options = self._extent, self._request.options
        if client := self._place.client:
            x = self._on_cluster(extent.vol_geom).fbp(load(self._reader), **options)
            x.max().compute(scheduler=client)  # the work, while signals still count
            return self._finish(x)
        y = Streamed(self._reader) if self._large_scan else load(self._reader)
        run = partial(fbp, self._proj_geom, extent.vol_geom, y, **options, **self._place.local)
        if not (self._large_volume and self._output):
            return self._finish(run())
        shape, quiet = extent.grid.shape, True if self._reader.options.progress is False else None
        bar = tqdm(desc="FBP", total=math.prod(shape), unit="voxel", unit_scale=True, disable=quiet)

        def see(box: Box, cells: Any) -> None:
            self.preview.take(box, extent.mask(box, cells))
            bar.update(cells.size)

        with bar, volume_file(self._output.result, shape, extent.voxel, self._unit) as out:
            out.see = see
            run(out=out)
            self._output.signals.hold()
        return out.mapped()

    def _solve(self) -> Any:
        extent = self._extent.unpadded() if self.algorithm == "mbir" else self._extent
        y = HOST.adopt(load(self._reader), np.float32)
        # A batch job's log shows how far it got.
        progress = self._reader.options.progress
        progress = True if progress is None and is_printing() else progress
        options = self._request.options | {"progress": progress}
        if self._start:
            options["x0"] = extent.padded(self._start.volume)
        if self._request.weights:
            options["weights"] = np.exp(-np.maximum(y, 0))
        solve = partial(self._solver(extent.solved_geom, y), y, **options)
        size = HOST.norm(y, options.get("weights"))
        checkpointer = Checkpointer(self._output, self._save, self._progress(size))
        with checkpointer.watching():
            result = solve(callback=checkpointer)
        x = self._finish(extent.wanted_of(result.x))
        checkpointer.discard()
        if isinstance(result, MbirResult):
            say(result.summary)
        if result.iterations:
            residual, count = result.residuals[-1] / (size or 1), checkpointer.iterations
            say(f"relative residual {residual:.4g} after {count} iterations", indent="")
        return x

    def _solver(self, vol_geom: dict[str, Any], y: Any) -> Callable[..., Result]:
        """Its function, with all that comes before the data."""
        function, place = METHODS[self.algorithm].function, self._place
        if self.algorithm == "mbir":
            return partial(function, self._proj_geom, vol_geom, **place._asdict())
        if place.client:
            A = self._on_cluster(vol_geom)
        else:
            A = MODELS[self._request.model](self._proj_geom, vol_geom, **place.local)
        scan, grid = self._reader.scan, read_grid(vol_geom)
        if HOST.all_finite(y) and reaches_beyond(scan, grid, Problem(A, HOST, y)):
            warn(
                f"the object reaches beyond the grid, so {self.algorithm} will pile the rest of it "
                "into the outermost voxels, and grey values may be far off. Use "
                f"{argument('algorithm', 'mbir')}, which pads the grid, or a larger "
                f"{argument('size')} or {argument('slices')}"
            )
        return partial(function, A)

    def _progress(self, size: float) -> Progress:
        """The start's, if this very run left that. `size` is the norm of the data."""
        grid, request = self._extent.grid, self._request
        vectors = vector_geometry(self._reader.scan)["Vectors"]
        options = request.options | {"algorithm": self.algorithm, "model": request.model}
        options |= {"weights": request.weights} if request.weights else {}
        run = Run.of(options, np.r_[size, grid.corner, grid.edges, vectors.ravel()])
        if not (earlier := self._start and self._start.progress):
            return Progress(run, 0)
        if not earlier.run.is_like(run):
            say("the start is from a run with other options or data, so iterations count from 0")
            return Progress(run, 0)
        say(f"going on after iteration {earlier.iterations}")
        return earlier

    def _on_cluster(self, vol_geom: dict[str, Any]) -> Any:
        from ..distributed import DistributedProjector

        place = self._place
        return DistributedProjector(self._proj_geom, vol_geom, place.client, device=place.device)

    def _finish(self, x: Any) -> Any:
        if not self._output:
            return self._extent.masked(x)
        self._output.signals.hold()
        self._save(x := self._extent.masked(x), self._output.result)
        self.preview.take(whole_box(x), x)
        return x

    def _save(self, x: Any, path: Path, progress: Progress | None = None) -> None:
        save_volume(x, path, self._extent.voxel, self._unit, progress)
