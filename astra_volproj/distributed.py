"""The exact projector over Dask arrays, on a dask.distributed cluster."""

import copy
import os
import uuid
from pathlib import Path
from typing import Any, Self

try:
    import dask.array as da
    import zarr  # noqa: F401
    from distributed import Client, futures_of
except ImportError as error:
    raise ImportError(f"clusters need Dask and Zarr ({error}): install the dask extra") from error

import numpy as np

from ._backends.arrays import Array
from ._backends.choice import Device
from ._checks import one_of, whole_number
from ._cluster import tasks
from ._cluster.arrays import ClusterArrays, lazy
from ._cluster.fbp import Job, fbp_graph
from ._cluster.home import Cluster, output_path
from ._cluster.layout import Chunks, Layout, chunk_bytes_for
from ._cluster.storage import store
from ._fbp.function import prepare
from ._geometry.fields import Geometry
from ._geometry.grid import read_grid_and_copy
from ._geometry.plan import Plan
from ._geometry.scan import read_scan_and_copy, with_views
from ._operators.space import Views
from ._projectors.base import Projector
from ._projectors.models import WEIGHTINGS, plan_for
from ._projectors.spaces import spaces_for, spacings_of

__all__ = ["DistributedProjector"]

_PIECES_PER_SUM = 4


class DistributedProjector(Projector):
    """`VolumeProjector` on a Dask cluster. Its results are Dask arrays that stay on the workers.

    Inputs may also be NumPy arrays, Zarr arrays or the paths of Zarr arrays, and `out` is such a
    path. It takes no batches, and it has no matrix.

    Args:
        proj_geom: As for `VolumeProjector`.
        vol_geom: As for `VolumeProjector`.
        client: A `distributed.Client`.
        weighting: As for `VolumeProjector`.
        device: What each worker uses. By default that is its GPU, if it has one.
        threads: The CPU threads for each task. A worker runs one task per thread of its own.
        chunk_bytes: The size of a float32 chunk. By default it follows the workers' memory limits.
        scratch: A folder that all workers see, where solvers save their state now and then. The
            default is the current folder, or the temporary one for a cluster on this machine.

    Attributes:
        vol_chunks: The Dask chunks of its volumes, which are slabs.
        proj_chunks: The Dask chunks of its projections, which are bands of rows and blocks of
            views.
    """

    _nonnegative = True

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        client: Client,
        weighting: str = "chord",
        device: Device = "auto",
        threads: int = 1,
        chunk_bytes: int | None = None,
        scratch: str | os.PathLike[str] | None = None,
    ) -> None:
        if not isinstance(client, Client):
            raise TypeError(f"client must be a distributed.Client, not {type(client).__name__}")
        (scan, proj_geom), (grid, vol_geom) = (
            read_scan_and_copy(proj_geom),
            read_grid_and_copy(vol_geom),
        )
        plan = plan_for(scan, grid, one_of(weighting, "weighting", WEIGHTINGS))
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        if not workers:
            raise RuntimeError(
                "the cluster has no workers: start some, or call client.wait_for_workers first"
            )
        if chunk_bytes is None:
            chunk_bytes = min(chunk_bytes_for(w["memory_limit"], w["nthreads"]) for w in workers)
        self._client, self._scratch = client, None if scratch is None else Path(scratch)
        self._chunk_bytes = whole_number(chunk_bytes, "chunk_bytes")
        self._tasks = sum(w["nthreads"] for w in workers)
        self._geometries, self._spacings = (proj_geom, vol_geom), spacings_of(scan, grid)
        self._place = copy.copy(device), whole_number(threads, "threads")
        self._adopt(plan)

    def subset(self, views: Views) -> Self:
        part, chosen = object.__new__(type(self)), self.range.view_indices(views)
        vars(part).update(vars(self))
        part._geometries = with_views(self._geometries[0], chosen), self._geometries[1]
        part._adopt(self._plan.views(chosen))
        return part

    def fbp(
        self,
        y: Any,
        *,
        filter: str = "ram-lak",
        cutoff: float = 1.0,
        short_scan: bool | None = None,
        extend: bool = True,
        out: Any = None,
    ) -> Any:
        """`astra_volproj.fbp` on the cluster. Workers read only the rows that the volume needs."""
        path = output_path(out)
        job = Job(*prepare(*self._geometries, filter, cutoff, short_scan, extend), *self._place)
        data = lazy(self.range.operand(y, "y"), self.proj_chunks)
        volume = fbp_graph(job, data, self._chunk_bytes, self._tasks)
        return self._home.delivered(volume if path else volume.rechunk(self.vol_chunks), path)

    def save(self, array: Any, path: str | os.PathLike[str]) -> None:
        """Write a Dask array, such as a solver's result, as Zarr."""
        store(array, Path(path), self._client)

    def __repr__(self) -> str:
        layout = self._layout
        return (
            f"<DistributedProjector {self.vol_shape} in {len(layout.slabs)} slabs -> "
            f"{self.proj_shape} in {len(layout.bands)} x {len(layout.blocks)} blocks>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a DistributedProjector cannot be pickled: it belongs to its client")

    def _adopt(self, plan: Plan) -> None:
        self._plan, self._norm = plan, None
        self._layout = Layout(plan, self._chunk_bytes, self._tasks)
        self.vol_chunks: Chunks = self._layout.vol_chunks
        self.proj_chunks: Chunks = self._layout.proj_chunks
        chunks = {tuple(map(sum, c)): c for c in (self.proj_chunks, self.vol_chunks)}
        self._home = Cluster(self._client, ClusterArrays(self._client, chunks, self._scratch))
        self.domain, self.range = spaces_for(plan, self._home, self._spacings)
        self.vol_shape, self.proj_shape = self.domain.shape, self.range.shape
        self._blocks = [
            self._submit(tasks.hold, tasks.BlockPlan(plan.views(views), *self._place))
            for views in self._layout.blocks
        ]

    def _compute(self, source: Array, target: Array | None, backward: bool) -> Array:
        given, wanted = (self.vol_chunks, self.proj_chunks)[:: -1 if backward else 1]
        source = self._home.arrays.adopt(source, source.dtype, given)
        futures = {future.key[1:]: future for future in futures_of(source)}
        label = f"{'backward' if backward else 'forward'}-{uuid.uuid4().hex}"
        results = (self._backward if backward else self._forward)(futures, label, source.dtype)
        return da.Array({f.key: f for f in results}, label, wanted, dtype=source.dtype)

    def _submit(self, function: Any, *arguments: Any, key: Any = None) -> Any:
        return self._client.submit(function, *arguments, key=key, pure=False)

    def _rows(self, chunk: Any, rows: slice, available: int) -> Any:
        return chunk if rows == slice(0, available) else self._submit(tasks.cut, chunk, rows)

    def _forward(self, slabs: dict[tuple[int, ...], Any], label: str, dtype: Any) -> list[Any]:
        layout, results = self._layout, []
        for b, block in enumerate(self._blocks):
            shares: list[list[tuple[slice, Any]]] = [[] for _ in layout.bands]
            for s, slab in enumerate(layout.slabs):
                if overlaps := list(layout.overlaps(s, b)):
                    reach = layout.reach[s][b]
                    part = self._submit(
                        tasks.forward, block, slab, reach, slabs[(s, 0, 0)[: len(self.vol_shape)]]
                    )
                    for band, place, rows in overlaps:
                        shares[band].append(
                            (place, self._rows(part, rows, reach.stop - reach.start))
                        )
            for band, pieces in enumerate(shares):
                index, total = (band, b, 0)[layout.axis :], None
                shape = tuple(sizes[i] for sizes, i in zip(self.proj_chunks, index, strict=True))
                for first in range(0, max(len(pieces), 1), _PIECES_PER_SUM):
                    some = pieces[first : first + _PIECES_PER_SUM]
                    key = (label, *index) if first + _PIECES_PER_SUM >= len(pieces) else None
                    total = self._submit(
                        tasks.add_rows,
                        shape,
                        dtype,
                        total,
                        [place for place, _ in some],
                        *(piece for _, piece in some),
                        key=key,
                    )
                results.append(total)
        return results

    def _backward(self, chunks: dict[tuple[int, ...], Any], label: str, dtype: Any) -> list[Any]:
        """A slab is summed along a chain of tasks, so only one partial slab exists at a time."""
        layout, results = self._layout, []
        for s, slab in enumerate(layout.slabs):
            key, total = (label, s, 0, 0)[: 1 + len(self.vol_shape)], None
            blocks = [b for b in range(len(self._blocks)) if any(layout.overlaps(s, b))]
            for b in blocks:
                pieces = [
                    self._rows(
                        chunks[(band, b, 0)[layout.axis :]],
                        rows,
                        layout.bands[band].stop - layout.bands[band].start,
                    )
                    for band, rows, _ in layout.overlaps(s, b)
                ]
                arguments = self._blocks[b], slab, layout.reach[s][b], total, *pieces
                total = self._submit(
                    tasks.backward, *arguments, key=key if b == blocks[-1] else None
                )
            shape = slab.stop - slab.start, *self.vol_shape[1:]
            results.append(total or self._submit(np.zeros, shape, dtype, key=key))
        return results
