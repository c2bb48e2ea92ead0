"""Checks a solver's arguments, moves them to where the operator works, and iterates."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._backends.arrays import Array, Bound
from .._backends.libraries import like_callers, ordered_with, write
from .._checks import outside_level
from .._operators.base import Operator, has_spaces, spaces_of
from .._operators.operands import broadcasts, is_data_id, working_dtype
from .._operators.probing import check_transposes
from .._operators.stages import fitted_to_array
from .._pickles.versions import public
from .base import Resumable, Solver
from .options import OPTIONS
from .problem import check_weights

Callback = Callable[[int, Any], object]


@public
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a solver returns. `plot_result` draws it.

    Attributes:
        x: The reconstructed volume, as the same kind of array as the data.
        residuals: The norm of y - A x after each iteration. With weights, it is the weighted norm.
        converged: Whether the method's own stopping rule ended the run.
    """

    x: Any
    residuals: NDArray[np.float64]
    converged: bool = False

    @property
    def iterations(self) -> int:
        """How many iterations ran."""
        return len(self.residuals)

    def __repr__(self) -> str:
        shape = tuple(np.shape(self.x))
        return f"<{type(self).__name__} {shape}: {', '.join(self._facts())}>"

    def _facts(self) -> list[str]:
        count = f"{self.iterations} iteration{'s' * (self.iterations != 1)}"
        residual = [f"residual {last:.4g}" for last in self.residuals[-1:]]
        return [count, *residual, *["converged"] * self.converged]


class SolverRun:
    """It takes the arguments of a solver's function. Those that it does not name are options."""

    def __init__(
        self,
        method: type[Solver],
        A: Operator,
        y: Any,
        *,
        x0: Any = None,
        weights: Any = None,
        mask: Any = None,
        proj_mask: Any = None,
        callback: Callback | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(A, Operator):
            raise TypeError(
                f"A must be a projector or another Operator, not {type(A).__name__}: make a "
                "VolumeProjector, or wrap an ASTRA projector id in AstraProjector"
            )
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of (iteration, x), not {callback!r}")
        self._options = {name: OPTIONS[name].check(value, name) for name, value in options.items()}
        self._iterations = self._options.pop("iterations")
        self._method, self._given, self._callback, self._progress = method, y, callback, progress
        A = A if has_spaces(A) else fitted_to_array(A, y, "y", backward=True)
        self._domain, self._range = spaces_of(A)
        with ordered_with(y):
            self._data = self._range.operand(y, "y")
            self._dtype = working_dtype(self._data)
            self._pose(A, weights, mask, proj_mask)
            with self.arrays.scope():
                self._set_bounds(self._options.pop("lower", None), self._options.pop("upper", None))
                self.x = self._start(x0)
                check_transposes(A, self.problem.y)

    def __call__(self, **more_options: Any) -> Result:
        arrays, callback, progress = self.arrays, self._callback, self._progress
        residuals: list[float] = []
        bar = tqdm(
            total=self._iterations,
            desc=self._method.name(),
            leave=False,
            disable=None if progress is None else not progress,
            delay=0 if progress else 2,
        )
        with ordered_with(self._given), arrays.scope(), bar:
            solver = self._method(self.problem, self.x, **self._options, **more_options)
            done = callback.attach(solver) if isinstance(callback, Resumable) else 0
            bar.update(done)
            while done < self._iterations and not solver.converged:
                solver.advance()
                residuals.append(solver.residual_norm())
                done += 1
                if not math.isfinite(residuals[-1]):
                    raise FloatingPointError(
                        f"the residual overflowed in iteration {done}: "
                        "lower the relaxation, or pass float64 data"
                    )
                bar.update()
                if callback and self._asks_to_stop(callback, done, solver.x):
                    break
            return Result(self._for_caller(solver.x), np.array(residuals), solver.converged)

    def call(self, function: Callable[..., Any], name: str, x: Array, *arguments: Any) -> Array:
        """A user's function from a volume to a volume, on the kind of array that they gave."""
        answer = function(self._for_caller(x.copy()), *arguments)
        volume = self._domain.operand(answer, f"the result of {name}")
        volume = self.arrays.adopt(volume, self._dtype).copy()
        self._require_finite(volume, f"the result of {name}", "repair that function")
        return volume

    def _for_caller(self, x: Array) -> Any:
        return like_callers(self.arrays.hand_back(x, self._data), self._given)

    def _asks_to_stop(self, callback: Callback, iteration: int, x: Array) -> bool:
        theirs = self.arrays.hand_back(x, self._data)
        answer: Any = callback(iteration, like_callers(theirs, self._given))
        if theirs is not x:
            write(x, theirs)  # the callback may have changed it
        # A comparison of arrays gives that library's own kind of truth value.
        is_truth = getattr(answer, "shape", None) == () and "bool" in str(answer.dtype)
        return bool(answer) if is_truth else answer is True

    def _pose(self, A: Operator, weights: Any, mask: Any, proj_mask: Any) -> None:
        cells = None if mask is None else self._domain.operand(mask, "mask")
        used = None if proj_mask is None else self._range.operand(proj_mask, "proj_mask")
        weights = None if weights is None else self._weights(weights)
        weighted = weights is not None or used is not None
        masked, limits = mask is not None, map(self._options.get, ("lower", "upper"))
        bounds = sum(limit is not None and (masked or not _is_number(limit)) for limit in limits)
        problem = self._method.pose(A, self._data, self._dtype, weighted, masked, bounds)
        self.problem = problem
        self.arrays = arrays = problem.arrays
        with arrays.scope():
            if cells is not None:
                problem.mask = arrays.adopt(arrays.adopt(cells, self._dtype) != 0, self._dtype)
            if weights is not None:
                weights = self._adopted_weights(weights)
            if used is not None:
                used = self._adopted_mask(used)
                weights = used if weights is None else arrays.combine((1, weights, used))
            if weights is not None:
                problem.weigh(weights)
                known = arrays.xp.where(problem.weights != 0, problem.y, 0)
                problem.y = arrays.adopt(known, self._dtype)
            advice = "repair those pixels, or leave them out with proj_mask"
            self._require_finite(problem.y, "y", advice)

    def _weights(self, value: Any) -> Array:
        """They may be broadcast: one for each view, say."""
        shape = self._range.shape
        weights = self._range.home.operand(value, "weights", len(shape))
        # With fewer axes, it would be anyone's guess whether they are for views or for columns.
        if (weights.ndim < 2 and len(shape) > 1) or not broadcasts(weights.shape, shape):
            self._range.check(weights.shape, "weights")
        return weights

    def _adopted_weights(self, weights: Array) -> Array:
        arrays = self.arrays
        weights = arrays.adopt(weights, self._dtype)
        weights = arrays.adopt(arrays.xp.broadcast_to(weights, self._range.shape), self._dtype)
        check_weights(arrays, weights, "weights")
        return weights

    def _adopted_mask(self, values: Array) -> Array:
        values = self.arrays.adopt(values, self._dtype)
        if bool(((values != 0) & (values != 1)).any()):
            warnings.warn(
                "proj_mask has values other than 0 and 1, which all count as 1: "
                "to weight the pixels, pass them as weights",
                stacklevel=outside_level(),
            )
        return self.arrays.adopt(values != 0, self._dtype)

    def _set_bounds(self, lower: Any, upper: Any) -> None:
        problem = self.problem
        problem.lower = self._bound(lower, "lower", -math.inf)
        problem.upper = self._bound(upper, "upper", math.inf)
        if problem.lower is not None and problem.upper is not None:
            crossed = problem.lower > problem.upper
            if crossed if isinstance(crossed, bool) else crossed.any():
                raise ValueError("lower exceeds upper: no volume is within those bounds")

    def _bound(self, value: Any, name: str, unbounded: float) -> Bound:
        if value is None:
            return None
        arrays, mask, value = self.arrays, self.problem.mask, self._number_or_volume(value, name)
        OPTIONS[name].check(value if isinstance(value, float) else arrays.extremes(value)[0], name)
        if mask is None:
            return value
        return arrays.adopt(arrays.xp.where(mask != 0, value, unbounded), self._dtype)

    def _start(self, x0: Any) -> Array:
        if is_data_id(x0) and x0:
            start = self._volume(x0, "x0")
        else:
            start = self._number_or_volume(0.0 if x0 is None else x0, "x0")
        if isinstance(start, float):
            start = self.arrays.full(self._domain.shape, start, self._dtype)
        self._require_finite(start, "x0", "give a finite start value")
        return self.arrays.combine((1, start))

    def _number_or_volume(self, value: Any, name: str) -> Array | float:
        return float(value) if _is_number(value) else self._volume(value, name)

    def _volume(self, value: Any, name: str) -> Array:
        return self.arrays.adopt(self._domain.operand(value, name), self._dtype)

    def _require_finite(self, array: Array, name: str, advice: str) -> None:
        if not self.arrays.all_finite(array):
            count = int((~self.arrays.xp.isfinite(array)).sum())
            raise ValueError(f"{name} holds {count} NaN or infinite values: {advice}")


def _is_number(value: Any) -> bool:
    """An int is a grey value here: bounds of 0 and 1 are far more common than data ids."""
    return isinstance(value, int | float | np.number) or getattr(value, "shape", None) == ()
