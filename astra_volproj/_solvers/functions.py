"""The solvers as functions."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._backends.arrays import Array, Arrays
from .._backends.libraries import like_callers, ordered_with, write
from .._checks import one_of, positive_number, whole_number
from .._operators.operands import check_shape, is_data_id, working_dtype
from .._pickles.versions import public
from .._projectors.base import PROJECTION_AXES, VOLUME_AXES, Projector
from .base import Problem, Resumable, Solver
from .gradient import Cgls, Nag
from .sequential import Sart, deal_views
from .simultaneous import Mlem, Sirt
from .variation import TotalVariation

Callback = Callable[[int, Any], object]


@public
@dataclass(frozen=True, eq=False)
class Result:
    """The last iterate, and the norm of y - A x after each iteration."""

    x: Any
    residuals: NDArray[np.float64]
    converged: bool = False  # whether the method's own rule ended the run

    @property
    def iterations(self) -> int:
        return len(self.residuals)


def sirt(
    A: Projector,
    y: Any,
    iterations: int = 100,
    *,
    x0: Any = None,
    relaxation: float = 1.0,
    lower: Any = None,
    upper: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """The simultaneous iterative reconstruction technique.

    Args:
        A: Any projector.
        y: The projections, as an array or an ASTRA data id. float64 data are solved in float64.
        iterations: The most iterations to run.
        x0: The start value: a float, a volume or a data id; zero by default. It is not changed.
        relaxation: The step size. The method converges for values between 0 and 2.
        lower: A lower bound on the volume, a number or a volume.
        upper: An upper bound, likewise.
        mask: Cells where this is zero are left out of the model and keep their start value.
        proj_mask: Pixels where this is zero are ignored, whatever they hold.
        callback: Called as callback(iteration, x) after each iteration, counting from 1.
            Returning True ends the run. x is the live iterate, as the same kind of array as the
            result: copy it to keep it.
        progress: Whether to show a progress bar; by default, on a terminal after two seconds.
    """
    run = _Run(Sirt, A, y, iterations, x0, lower, upper, mask, proj_mask)
    return run(callback, progress, relaxation=positive_number(relaxation, "relaxation"))


def cgls(
    A: Projector,
    y: Any,
    iterations: int = 20,
    *,
    x0: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Conjugate gradients for least squares. It has no bounds; the arguments are as for `sirt`."""
    return _Run(Cgls, A, y, iterations, x0, None, None, mask, proj_mask)(callback, progress)


def nag(
    A: Projector,
    y: Any,
    iterations: int = 1000,
    *,
    lam: float = 1e-4,
    tolerance: float | None = None,
    x0: Any = None,
    lower: Any = None,
    upper: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Nesterov's accelerated gradient on (|A x - y|^2 / |A|^2 + lam |x|^2) / 2.

    It stops once the squared norm of the gradient is below `tolerance`: by default, 1e-9 times
    the square of the image's grey level. The other arguments are as for `sirt`.
    """
    lam = positive_number(lam, "lam", or_zero=True)
    if tolerance is not None:
        tolerance = positive_number(tolerance, "tolerance", or_zero=True)
    run = _Run(Nag, A, y, iterations, x0, lower, upper, mask, proj_mask)
    return run(callback, progress, lam=lam, tolerance=tolerance)


def tv(
    A: Projector,
    y: Any,
    iterations: int = 200,
    *,
    lam: float = 0.1,
    x0: Any = None,
    lower: Any = None,
    upper: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Least squares with isotropic total variation, which favours flat regions and keeps edges.

    `lam` has no unit. Ten times more flattens small details; ten times less leaves noise. The
    other arguments are as for `sirt`; `lower=0` helps on most scans.
    """
    lam = positive_number(lam, "lam", or_zero=True)
    run = _Run(TotalVariation, A, y, iterations, x0, lower, upper, mask, proj_mask)
    return run(callback, progress, lam=lam)


def sart(
    A: Projector,
    y: Any,
    iterations: int = 5,
    *,
    order: str | Sequence[int] = "random",
    subsets: int | None = None,
    x0: Any = None,
    relaxation: float = 1.0,
    lower: Any = None,
    upper: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """SIRT's step, on one subset of the views at a time. An iteration is one pass through `order`.

    `subsets` is their number; by default each view is one. They are spread evenly over the angles,
    and keep views together that share their weights. `order` is "sequential", "random" (one fixed
    shuffle) or a list of subsets. The other arguments are as for `sirt`.
    """
    run = _Run(Sart, A, y, iterations, x0, lower, upper, mask, proj_mask)
    count, groups = A.proj_shape[-2], None
    if subsets is not None:
        count = whole_number(subsets, "subsets", most=count)
        groups = deal_views(A._family_numbers(run.dtype), count)
    steps = view_order(order, count)
    options = {"relaxation": positive_number(relaxation, "relaxation"), "subsets": groups}
    return run(callback, progress, steps=len(steps), order=itertools.cycle(steps), **options)


def mlem(
    A: Projector,
    y: Any,
    iterations: int = 50,
    *,
    x0: Any = None,
    lower: Any = None,
    upper: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Maximum-likelihood expectation maximisation. Negative data count as zero.

    By default it starts from one in every cell that a beam sees. The arguments are as for `sirt`.
    """
    run = _Run(Mlem, A, y, iterations, 1.0 if x0 is None else x0, lower, upper, mask, proj_mask)
    with run.arrays.scope():
        usable = float(run.x.min()) >= 0 and float(run.x.max()) > 0
    if not usable:
        raise ValueError(
            "mlem only multiplies, so x0 must be positive: leave it unset to start from ones"
        )
    return run(callback, progress, blank_unseen=x0 is None)


def view_order(order: str | Sequence[int], views: int) -> list[int]:
    if isinstance(order, str):
        shuffled = one_of(order, "order", ("sequential", "random")) == "random"
        return (
            np.random.default_rng(0).permutation(views) if shuffled else np.arange(views)
        ).tolist()
    if np.ndim(order) != 1 or len(order) == 0:
        raise ValueError(f"order must list at least one view, not be {order!r}")
    return [whole_number(view, "a view in the order", 0, views - 1) for view in order]


class _Run:
    """Checks a solver's arguments, moves them to where the projector works, and iterates."""

    def __init__(
        self,
        method: type[Solver],
        projector: Projector,
        y: Any,
        iterations: int,
        x0: Any,
        lower: Any,
        upper: Any,
        mask: Any,
        proj_mask: Any,
    ) -> None:
        if not isinstance(projector, Projector):
            raise TypeError(
                f"A must be a projector, not {type(projector).__name__}: make a VolumeProjector, "
                "or wrap an ASTRA projector id in AstraProjector"
            )
        self.method, self.projector, self.given = method, projector, y
        self.iterations = whole_number(iterations, "iterations", 0)
        self.data = projector._operand(y, "y")
        check_shape(
            self.data.shape, projector.proj_shape, "y", PROJECTION_AXES[len(projector.proj_shape)]
        )
        self.dtype = working_dtype(self.data)
        size = self.dtype.itemsize * (
            method.volumes * math.prod(projector.vol_shape) + method.projections * self.data.size
        )
        self.arrays: Arrays = projector._arrays_for(self.data, size)
        with self.arrays.scope():
            self.arrays.reserve(size, method.name())
            self.problem = self._pose(lower, upper, mask, proj_mask)
            start = (
                self._array(x0, "x0")
                if is_data_id(x0) and x0
                else self._number_or_volume(0.0 if x0 is None else x0, "x0")
            )
            self.x = self.arrays.full(projector.vol_shape, 0, self.dtype)
            self.x = self.arrays.settle(self.arrays.assign(self.x, start))
            self._require_finite(self.x, "x0", "give a finite start value")

    def __call__(
        self, callback: Callback | None, progress: bool | None, steps: int = 1, **options: Any
    ) -> Result:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of (iteration, x), not {callback!r}")
        residuals: list[float] = []
        bar = tqdm(
            total=self.iterations,
            desc=self.method.name(),
            leave=False,
            disable=None if progress is None else not progress,
            delay=0 if progress else 2,
        )
        with ordered_with(self.given), self.arrays.scope(), bar:
            solver = self.method(self.problem, self.x, **options)
            done = callback.attach(solver) if isinstance(callback, Resumable) else 0
            bar.update(done)
            while done < self.iterations and not solver.converged:
                self.arrays.renew(solver, len(residuals))
                for _ in range(steps):
                    solver.step()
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
            x = like_callers(self.arrays.hand_back(solver.x, self.data), self.given)
            return Result(x, np.array(residuals), solver.converged)

    def _asks_to_stop(self, callback: Callback, iteration: int, x: Array) -> bool:
        theirs = self.arrays.hand_back(x, self.data)
        answer: Any = callback(iteration, like_callers(theirs, self.given))
        if theirs is not x:
            write(x, theirs)  # the callback may have changed it
        # A comparison of arrays gives that library's own kind of truth value.
        is_truth = getattr(answer, "shape", None) == () and "bool" in str(answer.dtype)
        return bool(answer) if is_truth else answer is True

    def _pose(self, lower: Any, upper: Any, mask: Any, proj_mask: Any) -> Problem:
        arrays, xp = self.arrays, self.arrays.xp
        problem = Problem(self.projector, arrays, arrays.adopt(self.data, self.dtype))
        if proj_mask is not None:
            used = self._array(proj_mask, "proj_mask", projections=True) != 0
            problem.proj_mask = arrays.settle(used.astype(self.dtype))
            problem.y = arrays.settle(xp.where(used, problem.y, 0))
        self._require_finite(
            problem.y, "y", "repair those pixels, or leave them out with proj_mask"
        )
        if mask is not None:
            problem.mask = arrays.settle((self._array(mask, "mask") != 0).astype(self.dtype))

        def bound(value: Any, name: str, unbounded: float) -> Array | None:
            if value is None:
                return None
            value = self._number_or_volume(value, name)
            if bool(xp.any(value != value)) if hasattr(value, "shape") else math.isnan(value):
                raise ValueError(f"{name} holds NaN: use None or infinity for no bound")
            if problem.mask is None:
                return value
            return arrays.settle(xp.where(problem.mask != 0, value, unbounded).astype(self.dtype))

        problem.lower, problem.upper = (
            bound(lower, "lower", -math.inf),
            bound(upper, "upper", math.inf),
        )
        if problem.lower is not None and problem.upper is not None:
            crossed = problem.lower > problem.upper
            if crossed if isinstance(crossed, bool) else crossed.any():
                raise ValueError("lower exceeds upper: no volume is within those bounds")
        return problem

    def _number_or_volume(self, value: Any, name: str) -> Array:
        # An int is a grey value here: bounds of 0 and 1 are far more common than data ids.
        if isinstance(value, int | float | np.number) or getattr(value, "shape", None) == ():
            return float(value)
        return self._array(value, name)

    def _array(self, value: Any, name: str, *, projections: bool = False) -> Array:
        shape = self.projector.proj_shape if projections else self.projector.vol_shape
        array = self.projector._operand(value, name)
        check_shape(
            array.shape, shape, name, (PROJECTION_AXES if projections else VOLUME_AXES)[len(shape)]
        )
        return self.arrays.adopt(array, self.dtype)

    def _require_finite(self, array: Array, name: str, advice: str) -> None:
        if not self.arrays.all_finite(array):
            count = int((~self.arrays.xp.isfinite(array)).sum())
            raise ValueError(f"{name} holds {count} NaN or infinite values: {advice}")
