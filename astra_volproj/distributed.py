"""The exact projector over Dask arrays, on a dask.distributed cluster."""

import copy
import os
import uuid
from pathlib import Path
from typing import Any

try:
    import dask.array as da
    import zarr  # noqa: F401
    from distributed import Client, futures_of
except ImportError as error:
    raise ImportError(f"clusters need Dask and Zarr ({error}): install the dask extra") from error

import numpy as np

from ._backends.arrays import Array, Arrays
from ._backends.choice import Device
from ._checks import one_of, whole_number
from ._cluster import tasks
from ._cluster.arrays import ClusterArrays, is_zarr, lazy
from ._cluster.fbp import Job, fbp_graph
from ._cluster.layout import Chunks, Layout
from ._cluster.storage import store
from ._fbp.function import prepare
from ._fbp.stores import as_store
from ._files import open_zarr
from ._geometry.fields import Geometry
from ._geometry.grid import in_array_order, read_grid
from ._geometry.scan import read_scan
from ._operators.operands import check_shape, working_dtype
from ._projectors.base import PROJECTION_AXES, VOLUME_AXES, Projector
from ._projectors.models import WEIGHTINGS, plan_for

__all__ = ["DistributedProjector"]

# A task holds a few chunks, and a worker should have room for several tasks' worth.
_CHUNKS_PER_THREAD = 16
_PIECES_PER_SUM = 4


class DistributedProjector(Projector):
    """`VolumeProjector` on a cluster. Results are Dask arrays that stay on the workers.

    Inputs may also be NumPy arrays, Zarr arrays or the paths of those; `out` is a Zarr path.

    Args:
        proj_geom: As for `VolumeProjector`.
        vol_geom: As for `VolumeProjector`.
        client: A `distributed.Client`.
        weighting: As for `VolumeProjector`.
        device: What each worker uses; by default its GPU if it has one.
        threads: CPU threads for each task. A worker runs one task per thread of its own.
        chunk_bytes: The size of a float32 chunk; by default it follows the workers' memory limits.
        scratch: A folder that all workers see, where solvers save their state now and then. By
            default it is the current one, or for a cluster on this machine the temporary one.
    """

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
        plan = plan_for(
            read_scan(proj_geom), read_grid(vol_geom), one_of(weighting, "weighting", WEIGHTINGS)
        )
        self.vol_shape, self.proj_shape = (
            shape[-plan.model.dimensions :] for shape in (plan.vol_shape, plan.proj_shape)
        )
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        if not workers:
            raise RuntimeError(
                "the cluster has no workers: start some, or call client.wait_for_workers first"
            )
        if chunk_bytes is None:
            limits = [
                w["memory_limit"] // (_CHUNKS_PER_THREAD * w["nthreads"])
                for w in workers
                if w["memory_limit"]
            ]
            chunk_bytes = min([1 << 30, *limits])
        self._client = client
        self._chunk_bytes = whole_number(chunk_bytes, "chunk_bytes")
        self._tasks = sum(w["nthreads"] for w in workers)
        self._layout = Layout(plan, self._chunk_bytes, self._tasks)
        self.vol_chunks: Chunks = self._layout.vol_chunks
        self.proj_chunks: Chunks = self._layout.proj_chunks
        chunks = {self.proj_shape: self.proj_chunks, self.vol_shape: self.vol_chunks}
        self._arrays = ClusterArrays(client, chunks, None if scratch is None else Path(scratch))
        threads = whole_number(threads, "threads")
        self._geometries, self._place = copy.deepcopy((proj_geom, vol_geom)), (device, threads)
        self._blocks = [
            self._submit(tasks.hold, tasks.BlockPlan(plan.views(views), device, threads))
            for views in self._layout.blocks
        ]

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
        _check_out(out)
        job = Job(*prepare(*self._geometries, filter, cutoff, short_scan, extend), *self._place)
        source = self._operand(y, "y")
        check_shape(source.shape, self.proj_shape, "y", PROJECTION_AXES[len(self.proj_shape)])
        data = lazy(source, self.proj_chunks)
        volume = fbp_graph(job, data, self._chunk_bytes, self._tasks)
        if out is None:
            return self._arrays.settle(volume.rechunk(self.vol_chunks))
        self.save(volume, out)
        return out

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

    @property
    def _cell_edges(self) -> tuple[float, ...]:
        return in_array_order(read_grid(self._geometries[1]).edges, len(self.vol_shape))

    def _arrays_for(self, like: Array, size: int) -> Arrays:
        return self._arrays

    def _operand(self, value: Any, name: str) -> Array:
        if isinstance(value, str | os.PathLike):
            value = open_zarr(Path(value))
        if not (isinstance(value, da.Array) or is_zarr(value)):
            return super()._operand(value, name)
        return as_store(value, name, len(self.vol_shape))

    def _apply(self, value: Any, out: Any, backward: bool) -> Any:
        _check_out(out)
        name, shape, axes, chunks = (
            ("y", self.proj_shape, PROJECTION_AXES, self.proj_chunks)
            if backward
            else ("x", self.vol_shape, VOLUME_AXES, self.vol_chunks)
        )
        source = self._operand(value, name)
        check_shape(source.shape, shape, name, axes[len(shape)])
        source = self._arrays.adopt(source, working_dtype(source), chunks)
        futures = {future.key[1:]: future for future in futures_of(source)}
        label = f"{'backward' if backward else 'forward'}-{uuid.uuid4().hex}"
        results = (self._backward if backward else self._forward)(futures, label, source.dtype)
        graph = {future.key: future for future in results}
        result = da.Array(
            graph, label, self.vol_chunks if backward else self.proj_chunks, dtype=source.dtype
        )
        if out is None:
            return result
        self.save(result, out)
        return out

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


def _check_out(out: Any) -> None:
    if not (out is None or isinstance(out, str | os.PathLike)):
        raise TypeError("Dask arrays cannot be written into: out must be a path for Zarr, or unset")
