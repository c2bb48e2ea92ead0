"""Builds the system matrix with the compiled extension."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import require_memory
from .._geometry.plan import Plan
from .._geometry.routes import ROUTES, Route
from .._limits import default_threads
from .cpu import instruction_set, run_kernels

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


def build_matrix(plan: Plan, dtype: np.dtype[Any], threads: int | None) -> "csr_matrix":
    from scipy.sparse import csr_matrix

    shape = math.prod(plan.proj_shape), math.prod(plan.vol_shape)

    def index_type(entries: float) -> np.dtype[Any]:
        return np.dtype(np.int32 if max(*shape, entries) < 2**31 else np.int64)

    def reserve(entries: float) -> None:
        require_memory(
            entries * (dtype.itemsize + index_type(entries).itemsize) + 24 * shape[0],
            f"a matrix with about {entries:.2g} non-zeros",
            "ask for some of the views, or use forward and backward, which need no matrix",
        )

    # Counting takes as long as a projection, so hopeless sizes are refused on an estimate.
    reserve(plan.estimated_entries * (3 if plan.interpolates else 1))  # four cells to a step
    route = ROUTES[plan.routes[0]]
    kind = route.kind if route.kernel.general is None else route.kernel.general
    group = plan.group(Route(kind), np.ones(plan.table.shape, bool))
    problem = group.with_strides(
        *((s[1] * s[2], s[2], 1) for s in (plan.vol_shape, plan.proj_shape))
    )
    cursors = np.zeros(shape[0], np.int64)

    def list_weights(columns: Any = None, values: Any = None) -> None:
        run_kernels(
            "list_weights",
            instruction_set(),
            problem.tobytes(),
            group.table,
            cursors,
            0 if columns is None else columns,
            0 if values is None else values,
            columns is not None and columns.itemsize == 8,
            dtype.itemsize == 8,
            min(threads or default_threads(), len(group.table)),
        )

    list_weights()
    entries = int(cursors.sum())
    reserve(entries)
    starts = np.zeros(shape[0] + 1, index_type(entries))
    np.cumsum(cursors, out=starts[1:])
    cursors[:] = starts[:-1]
    columns, values = np.empty(entries, starts.dtype), np.empty(entries, dtype)
    list_weights(columns, values)
    matrix = csr_matrix((values, columns, starts), shape=shape)
    matrix.sum_duplicates()
    return matrix
