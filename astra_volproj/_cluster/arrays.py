"""Dask arrays for the solvers. Each task runs NumPy's arithmetic on its chunks."""

import itertools
import math
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client
from numpy.typing import DTypeLike

from .._backends.arrays import HOST, Array, Arrays, Bound, LineFunction, Shape, State, Term
from .._backends.libraries import is_lazy
from .._backends.variation import VariationStep
from .._geometry.partition import cut_evenly, length
from .checkpoints import Checkpoints
from .layout import Chunks

# Iterations between checkpoints. They bound what a lost worker costs, and the scheduler's memory.
_RENEWAL = 10


class ClusterArrays(Arrays):
    """Results are started at once and stay on the workers, so no graph grows."""

    xp = da

    def __init__(self, client: Client, chunks: dict[Shape, Chunks], scratch: Path | None) -> None:
        super().__init__(threads=1)
        self._client, self._chunks, self.place = client, chunks, client.id
        self._checkpoints = Checkpoints(client, scratch)

    def chunks_for(self, shape: Shape) -> Chunks:
        """A shape that is not the projector's gets as many slabs as its volume or projections."""
        if shape in self._chunks:
            return self._chunks[shape]
        parts = max(math.prod(map(len, chunks)) for chunks in self._chunks.values())
        return tuple(map(length, cut_evenly(shape[0], None, parts))), *((n,) for n in shape[1:])

    def scope(self) -> AbstractContextManager[Any]:
        return dask.config.set(scheduler=self._client)

    def settle(self, array: Array) -> Array:
        """The array, with its computation started and forgotten."""
        return self._client.persist(array)

    def adopt(self, array: Array, dtype: DTypeLike, chunks: Chunks | None = None) -> Array:
        chunks = chunks or self.chunks_for(array.shape)
        return self.settle(lazy(array, chunks).rechunk(chunks).astype(dtype))

    def taken(self, array: Array, dtype: DTypeLike) -> Array:
        """A Dask array, which keeps its chunks if it is one already."""
        return array.astype(dtype) if isinstance(array, da.Array) else self.adopt(array, dtype)

    def full(self, shape: Shape, value: float, dtype: DTypeLike) -> Array:
        return da.full(shape, value, dtype=dtype, chunks=self.chunks_for(shape))

    def reserve(self, size: int, purpose: str) -> None:
        """Workers spill to disk."""

    def free_bytes(self) -> int:
        return 1 << 30  # which any cluster has to spare

    def snapshots(self, arrays: list[Array]) -> list[Array] | None:
        return [array.copy() for array in arrays]  # of the graph alone

    def renews(self, iteration: int) -> bool:
        return iteration % _RENEWAL == 0

    def renewed(self, state: State) -> State:
        arrays = {name: value for name, value in state.items() if isinstance(value, da.Array)}
        return state | dict(zip(arrays, self._checkpoints.renewed([*arrays.values()]), strict=True))

    def apply(self, operator: Callable[..., Array], array: Array, spare: Array | None) -> Array:
        return self.taken(operator(array, out=None), array.dtype)

    def combine(
        self,
        *terms: Term,
        out: Array | None = None,
        lower: Bound = None,
        upper: Bound = None,
        negligible: float = 0.0,
    ) -> Array:
        def on_chunks(lower: Bound, upper: Bound, *flat: Any) -> Array:
            own = (flat[first : first + 3] for first in range(0, len(flat), 3))
            return HOST.combine(*own, lower=lower, upper=upper, negligible=negligible)

        flat = [part for term in terms for part in (*term, None)[:3]]
        return self.settle(_on_chunks(on_chunks, terms[0][1], lower, upper, *flat))

    def divide(self, a: Array, b: Array, least: float = 0.0, out: Array | None = None) -> Array:
        return self.settle(_on_chunks(HOST.divide, a, a, b, least))

    def dot(self, a: Array, b: Array, weights: Array | None = None) -> float:
        return float(self._for_each_chunk(HOST.dot, a, b, weights).sum())

    def extremes(self, a: Array) -> tuple[float, float]:
        found = self._for_each_chunk(HOST.extremes, a)
        return float(found.min()), float(found.max())

    def step_variation(
        self,
        step: VariationStep,
        point: Array,
        flows: list[Array],
        mask: Array | None,
        bounds: tuple[Bound, Bound],
        out: Array | None,
    ) -> tuple[Array, list[Array]]:
        """Each slab does all its sweeps, on as many more layers as those reach."""
        ends, slabs = np.cumsum([0, *point.chunks[0]]).tolist(), []
        for first, last in itertools.pairwise(ends):
            wide = slice(max(first - step.sweeps - 1, 0), last + step.sweeps + 1)
            inputs = (a[wide] if is_lazy(a) else a for a in (point, mask, *bounds, *flows))
            own = slice(first - wide.start, last - wide.start)
            results = dask.delayed(partial(_step_on_slab, step, own))(*inputs)
            shape = last - first, *point.shape[1:]
            slabs.append(
                [da.from_delayed(results[n], shape, point.dtype) for n in range(1 + len(flows))]
            )
        x, *flows = self._client.persist(
            [da.concatenate(parts) for parts in zip(*slabs, strict=True)]
        )
        return x, flows

    def along_axis(
        self,
        function: LineFunction,
        array: Array,
        axis: int,
        reach: int | None,
        stretch: Fraction = Fraction(1),
    ) -> Array:
        axis, size = axis % array.ndim, array.shape[axis]
        if reach is None or 2 * reach >= size:
            array = array.rechunk({axis: -1})
        # Chunks must end between the groups of values that become one.
        group = stretch.denominator
        ends = np.unique([0, *np.cumsum(array.chunks[axis]) // group * group])
        array = array.rechunk({axis: tuple(np.diff(ends).tolist())})
        work = partial(HOST.along_axis, function, axis=axis, reach=reach, stretch=stretch)
        if reach and len(ends) > 2:
            options = {"depth": {axis: reach}, "boundary": "none", "meta": array._meta}
            return array.map_overlap(work, **options)
        chunks = list(array.chunks)
        chunks[axis] = tuple(int(n * stretch) for n in chunks[axis])
        return array.map_blocks(work, chunks=tuple(chunks), meta=array._meta)

    def _for_each_chunk(self, measure: Callable[..., Any], *arrays: Array) -> np.ndarray:
        """The numbers that it gives for all chunks, in a fixed order."""
        found = _on_chunks(measure, arrays[0], *arrays).to_delayed(optimize_graph=False)
        return np.array(self._client.compute(found.ravel().tolist(), sync=True))


def lazy(array: Array, chunks: Chunks) -> da.Array:
    """A Dask array, in these chunks unless it has its own."""
    if isinstance(array, da.Array):
        return array
    if is_zarr(array):
        return da.from_zarr(array, chunks=chunks)
    # In the graph rather than scattered, so that a lost chunk can be made again.
    return da.from_array(HOST.adopt(array, array.dtype), chunks=chunks, name=False)


def is_zarr(value: object) -> bool:
    return type(value).__module__.startswith("zarr.")


def _on_chunks(function: Callable[..., Array], like: da.Array, *arguments: Any) -> da.Array:
    """Arrays among the arguments are cut like this one."""

    def task(*values: Any) -> Array:
        return function(*map(_contiguous, values))

    aligned = (a.rechunk(like.chunks) if is_lazy(a) else a for a in arguments)
    name = f"arithmetic-{uuid.uuid4().hex}"
    return da.map_blocks(task, *aligned, name=name, meta=np.empty((0,) * like.ndim, like.dtype))


def _contiguous(value: Any) -> Any:
    return HOST.adopt(value, value.dtype) if isinstance(value, np.ndarray) else value


def _step_on_slab(step: VariationStep, own: slice, *inputs: Any) -> list[Array]:
    point, mask, lower, upper, *flows = map(_contiguous, inputs)
    flows = [flow.copy() for flow in flows]  # a task may run again
    x, flows = HOST.step_variation(step, point, flows, mask, (lower, upper), None)
    return [array[own].copy() for array in (x, *flows)]
