"""The seam between the package and the array library that holds the data."""

import importlib
import math
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from fractions import Fraction
from types import ModuleType
from typing import Any

import _astra_volproj_cpu as extension
import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._checks import require_memory
from .._geometry.partition import cut_evenly
from .._limits import available_memory, default_threads
from .threads import spread
from .variation import VariationStep, split_bounds

Array = Any  # of NumPy, CuPy or Dask
Shape = tuple[int, ...]
Bound = Array | float | None
# A number times an array, and times another one unless that is None.
Term = tuple[float, Array] | tuple[float, Array, Array | None]
Factors = tuple[Array, Array, Array | None]  # of a dot product, and its weights
State = dict[str, Array | float]
# Takes a block's library, the block, and an axis, along which it works on each line by itself.
LineFunction = Callable[["Arrays", Array, int], Array]

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
_NUMBERS_PER_THREAD = 1 << 17  # take about twice as long as starting one


class Arrays:
    """NumPy. Methods that update an array also return it, as Dask cannot write in place.

    The arithmetic takes arrays of one shape and type, as `adopt` makes them. Its `out` is a spare
    array, which may be one of its inputs.
    """

    xp: Any = np
    place: Hashable = "cpu"  # the same for all that hold their arrays in one memory
    chunk_size = 1 << 18  # numbers that hide Python's overhead, and mostly stay in the L2 cache

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads

    @property
    def threads(self) -> int:
        return self._threads or default_threads()

    @property
    def fft(self) -> ModuleType:
        return importlib.import_module("scipy.fft")

    @property
    def ndimage(self) -> ModuleType:
        return importlib.import_module("scipy.ndimage")

    def scope(self) -> AbstractContextManager[Any]:
        """The context that all work on these arrays runs in."""
        return nullcontext()

    def adopt(self, array: Array, dtype: DTypeLike) -> Array:
        """A contiguous array of this library."""
        array = array if isinstance(array, np.ndarray) or not hasattr(array, "get") else array.get()
        array = np.ascontiguousarray(array, dtype)
        return array if array.flags.aligned else array.copy()

    def fetch(self, array: Array) -> NDArray[np.float32]:
        """A small array of this library, on the host."""
        with self.scope():
            return HOST.adopt(array, np.float32)

    def hand_back(self, array: Array, like: Array) -> Array:
        """The array, in the memory that the caller's `like` was in."""
        return array

    def empty(self, shape: Shape, dtype: DTypeLike, purpose: str) -> Array:
        self.reserve(math.prod(shape) * np.dtype(dtype).itemsize, f"{purpose}, of shape {shape},")
        return np.empty(shape, dtype)

    def full(self, shape: Shape, value: float, dtype: DTypeLike) -> Array:
        return self.xp.full(shape, value, dtype)

    def write(self, target: Array, values: Array, *, add: bool = False) -> None:
        """Into an array of this library, from one of any."""
        if add:
            target += self.adopt(values, target.dtype)
        else:
            target[...] = self.adopt(values, target.dtype)

    def read(self, array: Array, into: Array) -> None:
        """From an array of this library, into one of NumPy."""
        if array is into:
            return
        if _is_plain(array) and _is_plain(into) and array.dtype == into.dtype:
            self.combine((1, array), out=into)
        else:
            into[...] = array

    def overlap(self, a: Array, b: Array) -> bool:
        try:
            return bool(np.shares_memory(a, b, max_work=100_000))  # type: ignore[arg-type]
        except np.exceptions.TooHardError:
            return True

    def reserve(self, size: int, purpose: str) -> None:
        require_memory(size, purpose)

    def free_bytes(self) -> int:
        return available_memory()

    def snapshots(self, arrays: list[Array]) -> list[Array] | None:
        """Copies that later work leaves alone. None if they would take the room that it needs."""
        fit = 3 * sum(array.nbytes for array in arrays) < self.free_bytes()
        return [self.combine((1, array)) for array in arrays] if fit else None

    def renews(self, iteration: int) -> bool:
        """Whether a solver's state should be `renewed` after so many iterations."""
        return False

    def renewed(self, state: State) -> State:
        """The same values, with no history."""
        return state

    def apply(self, operator: Callable[..., Array], array: Array, spare: Array | None) -> Array:
        """One direction of an operator, into `spare` if this library can."""
        return self.adopt(operator(array, out=spare), array.dtype)

    def combine(
        self,
        *terms: Term,
        out: Array | None = None,
        lower: Bound = None,
        upper: Bound = None,
        negligible: float = 0.0,
    ) -> Array:
        """The sum of the terms, within the bounds. Magnitudes below `negligible` become zero."""
        out = np.empty_like(terms[0][1]) if out is None else out
        arrays, numbers = split_bounds(lower, upper)
        extension.combine(out, terms, *arrays, *numbers, negligible, self._threads_for(out))
        return out

    def divide(self, a: Array, b: Array, least: float = 0.0, out: Array | None = None) -> Array:
        """a / b where b is above `least`, and zero elsewhere."""
        out = np.empty_like(a) if out is None else out
        extension.divide(out, a, b, least, self._threads_for(out))
        return out

    def dot(self, a: Array, b: Array, weights: Array | None = None) -> float:
        """In float64, and the same at any number of threads."""
        return extension.dot(a, b, weights, self._threads_for(a))

    def two_dots(self, first: Factors, second: Factors) -> list[float]:
        """A GPU is then waited for once."""
        return [self.dot(*first), self.dot(*second)]

    def norm(self, a: Array, weights: Array | None = None) -> float:
        return math.sqrt(self.dot(a, a, weights))

    def extremes(self, a: Array) -> tuple[float, float]:
        """The least value and the largest, or NaN. The array may have any strides."""
        if _is_plain(a):
            return extension.extremes(a, self._threads_for(a))
        return float(a.min()), float(a.max())

    def largest_magnitude(self, a: Array) -> float:
        return max(map(abs, self.extremes(a)))

    def all_finite(self, a: Array) -> bool:
        return all(map(math.isfinite, self.extremes(a)))

    def take(self, array: Array, indices: NDArray[np.intp], axis: int) -> Array:
        return self.adopt(self.xp.take(array, indices, axis), array.dtype)

    def step_variation(
        self,
        step: VariationStep,
        point: Array,
        flows: list[Array],
        mask: Array | None,
        bounds: tuple[Bound, Bound],
        out: Array | None,
    ) -> tuple[Array, list[Array]]:
        """The new x, and the flows for the next step to start from. `out` is not `point`."""
        out = np.empty_like(point) if out is None else out
        arrays, numbers = split_bounds(*bounds)
        record, threads = step.record(point.shape, *numbers).tobytes(), self._threads_for(out)
        extension.step_variation(record, point, mask, *arrays, out, flows, step.sweeps, threads)
        return out, flows

    def resample(
        self, record: NDArray[np.void], rays: Array, real: Array, upright: Array, transposed: bool
    ) -> None:
        """Between two detectors, as `resampling.record_of` describes them."""
        extension.resample(record.tobytes(), rays, real, upright, transposed)

    def along_axis(
        self,
        function: LineFunction,
        array: Array,
        axis: int,
        reach: int | None,
        stretch: Fraction = Fraction(1),
    ) -> Array:
        """A new array, whose lines are `stretch` times as long.

        A value depends on those within `reach` of its own place, or on its whole line.
        """
        axis, shape = axis % array.ndim, list(array.shape)
        across = [other for other in range(array.ndim) if other != axis]
        parts = math.ceil(array.size / self.chunk_size)
        if parts <= 1 or not across:
            return self.adopt(function(self, array, axis), array.dtype)
        # The slowest axis that can be cut so often, since its blocks are the most contiguous.
        cut = max(across, key=lambda other: min(shape[other], parts))
        shape[axis] = int(shape[axis] * stretch)
        result = self.empty(tuple(shape), array.dtype, "the result")

        def work(part: slice) -> None:
            block = (*[slice(None)] * cut, part)
            result[block] = function(self, array[block], axis)

        spread(work, cut_evenly(shape[cut], least_parts=parts), self.threads)
        return result

    def _threads_for(self, array: Array) -> int:
        wanted = array.size // _NUMBERS_PER_THREAD
        return min(wanted, self.threads) if wanted > 1 else 1


def _is_plain(array: Array) -> bool:
    """Whether the extension takes it."""
    return array.flags.c_contiguous and array.flags.aligned and array.dtype in _FLOATS


HOST = Arrays(threads=1)
