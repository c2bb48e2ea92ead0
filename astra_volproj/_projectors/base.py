"""What all projectors have in common."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._backends.arrays import HOST, Array, Arrays
from .._backends.libraries import arrays_of, like_callers, ordered_with, write
from .._operators.norm import Norm, spectral_norm
from .._operators.operands import (
    Shape,
    as_array,
    check_shape,
    check_writable,
    is_data_id,
    working_dtype,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import LinearOperator

Views = int | slice | Sequence[int] | NDArray[Any]

VOLUME_AXES = {2: "(rows, columns)", 3: "(slices, rows, columns)"}
PROJECTION_AXES = {2: "(views, bins)", 3: "(detector rows, views, detector columns)"}


class Projector:
    """A linear map from volumes of `vol_shape` to projections of `proj_shape`."""

    vol_shape: Shape
    proj_shape: Shape
    _norm: Norm | None = None
    # Keeps NumPy from treating a projector as an element in `array @ A`.
    __array_ufunc__ = None

    def forward(self, x: Any, out: Any = None) -> Any:
        """Project a volume, or a batch of them along leading axes. Returns `out` if it is given."""
        return self._apply(x, out, backward=False)

    def backward(self, y: Any, out: Any = None) -> Any:
        """Apply the transpose to projections, or to a batch. Returns `out` if it is given."""
        return self._apply(y, out, backward=True)

    def __call__(self, x: Any, out: Any = None) -> Any:
        return self.forward(x, out)

    def __matmul__(self, x: Any) -> Any:
        return self.forward(x)

    @property
    def T(self) -> "Transpose":  # noqa: N802
        return Transpose(self)

    def norm(self) -> float:
        """The largest singular value, from at most 15 pairs of projections. It is computed once."""
        if self._norm is None:
            self._norm = spectral_norm(self)
        return self._norm.value

    def subset(self, views: Views) -> "Projector":
        """The projector for some of the views: an index, a slice, a list or a boolean mask."""
        raise NotImplementedError(f"{type(self).__name__} has no subsets")

    def matrix(self, views: Views | None = None, dtype: DTypeLike = np.float64) -> "csr_matrix":
        """The weights in CSR form, such that `matrix @ x.ravel()` is `forward(x).ravel()`."""
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise TypeError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
        return (self if views is None else self.subset(views))._matrix(np.dtype(dtype))

    def linear_operator(self, dtype: DTypeLike = np.float32) -> "LinearOperator":
        """A SciPy view of the projector, on flat host vectors."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(
            (math.prod(self.proj_shape), math.prod(self.vol_shape)),
            matvec=partial(_on_flat, self.forward, self.vol_shape),
            rmatvec=partial(_on_flat, self.backward, self.proj_shape),
            dtype=np.dtype(dtype),
        )

    @property
    def _cell_edges(self) -> tuple[float, ...]:
        """Along the volume's axes, in any unit."""
        return (1.0,) * len(self.vol_shape)

    def _family_numbers(self, dtype: np.dtype[Any]) -> NDArray[np.intp]:
        """From 0 on. Views with the same number share their weights."""
        return np.arange(self.proj_shape[-2])

    def _norm_doubt(self) -> float:
        """How many times `norm()` squared the true one may be."""
        return self._norm.doubt if self._norm else 1.0

    def _project(self, volume: Array, projections: Array, backward: bool) -> None:
        """Overwrite one checked array from the other."""
        raise NotImplementedError

    def _project_batch(self, volume: Array, projections: Array, backward: bool) -> None:
        """The same, for arrays with any number of leading axes."""
        for index in np.ndindex(volume.shape[: -len(self.vol_shape)]):
            self._project(volume[index], projections[index], backward)

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        raise NotImplementedError(f"{type(self).__name__} has no matrix")

    def _arrays_for(self, like: Array, size: int) -> Arrays:
        """Where a solver should keep `size` bytes of arrays, given the caller's data `like`."""
        return HOST

    def _operand(self, value: Any, name: str) -> Array:
        return as_array(value, name, len(self.vol_shape))

    def _apply(self, value: Any, out: Any, backward: bool) -> Any:
        with ordered_with(value, out):
            result = self._apply_here(value, out, backward)
            return like_callers(result, value) if out is None else result

    def _apply_here(self, value: Any, out: Any, backward: bool) -> Any:
        dimensions = len(self.vol_shape)
        sides = [
            (self.vol_shape, VOLUME_AXES[dimensions]),
            (self.proj_shape, PROJECTION_AXES[dimensions]),
        ]
        (shape, axes), (result_shape, result_axes) = sides[::-1] if backward else sides
        name = "y" if backward else "x"
        source = self._operand(value, name)
        check_shape(source.shape, shape, name, axes, batched=True)
        batch, dtype = source.shape[:-dimensions], working_dtype(source)
        target = None
        if out is not None:
            target = self._operand(out, "out")
            check_shape(target.shape, batch + result_shape, "out", result_axes)
            check_writable(out, target, source)

        if not _is_ready(source, dtype):
            converted = arrays_of(source).empty(source.shape, dtype, name)
            write(converted, source)
            source = converted
        result = target
        if result is None or not _is_ready(result, dtype):
            arrays = arrays_of(source if target is None else target)
            result = arrays.empty(batch + result_shape, dtype, "the result")
        self._project_batch(*((result, source) if backward else (source, result)), backward)
        if target is None:
            return result
        if result is not target:
            write(target, result)
        return int(out) if is_data_id(out) else out


class Transpose:
    """`A.T`: the back projection as an operator."""

    __array_ufunc__ = None

    def __init__(self, projector: Projector) -> None:
        self.T = projector

    def __call__(self, y: Any, out: Any = None) -> Any:
        return self.T.backward(y, out)

    def __matmul__(self, y: Any) -> Any:
        return self.T.backward(y)

    def __repr__(self) -> str:
        return f"{self.T!r}.T"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.T, "T")


def _on_flat(operator: Callable[[Any], Any], shape: Shape, vector: Any) -> Any:
    return operator(np.asarray(vector).reshape(shape)).ravel()


def view_indices(views: Views, count: int) -> NDArray[np.intp]:
    try:
        chosen = np.atleast_1d(
            np.arange(count)[views if isinstance(views, slice) else np.asarray(views)]
        )
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(f"views must pick among the {count} views by index: {error}") from None
    if chosen.ndim != 1 or chosen.size == 0:
        raise ValueError("views must be a flat selection of at least one view")
    return chosen


def _is_ready(array: Array, dtype: np.dtype[Any]) -> bool:
    return bool(array.dtype == dtype and (not isinstance(array, np.ndarray) or array.flags.aligned))
