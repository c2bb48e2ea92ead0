"""ASTRA's iterative algorithms, on our solvers."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._backends.arrays import HOST, Array, Arrays
from .._backends.libraries import write
from .._checks import finite_number, one_of, outside_level
from .._solvers.base import Solver
from .._solvers.methods import METHODS
from .._solvers.options import OPTIONS
from .._solvers.problem import Problem, check_weights
from .._solvers.sequential import Art, Sart, view_order
from .._solvers.simultaneous import Mlem, Sirt
from .config import Config
from .direct import Algorithm
from .objects import Data
from .workspace import Workspace

SOLVERS = {name.upper().removeprefix("ML"): method.solver for name, method in METHODS.items()}
SOLVERS["ART"] = Art
_DEFAULTS = {method.solver: method.defaults for method in METHODS.values()}
_SINGLE = np.dtype(np.float32)
# Times the largest pixel. Infinity itself would make NaN in the kernels, and much more than this
# would leave its rounding errors beside the ray.
_SATURATING = 1e6


class Iterative(Algorithm):
    """Each run reads the data anew. The solver and its weights last until a mask changes."""

    def __init__(self, method: type[Solver], config: Config, workspace: Workspace) -> None:
        super().__init__(config, workspace)
        self._is_astra_s, self._options = config.is_astra_s, self._read_options(method, config)
        self._method = method
        # Whether a run may go on with the directions of the last. ASTRA's CUDA ones start afresh.
        self._remembers = method.is_recurrence and not (self._is_astra_s and self.on_cuda)
        self._bounds = [
            self.optional(config, f"{end}MaskId") or config.bound(end) for end in ("Min", "Max")
        ]
        self._weights = None if self._is_astra_s else self.optional(config, "WeightsId")
        self._solver: Solver | None = None
        self._masks: list[Any] = []
        self._steps = 0

    def run(self, iterations: int) -> None:
        if iterations == 0 and self.name == "SIRT":
            iterations = 1  # as in ASTRA
        if iterations <= 0:
            return
        solver = self._synchronised()
        with solver.arrays.scope(), np.errstate(invalid="ignore"):
            if self._method is Mlem and not solver.x.any():
                solver.x[...] = 1
            try:
                for _ in range(iterations):
                    if not solver.converged:
                        solver.step()
                        self._steps += 1
            finally:
                write(self.arrays()[0], solver.x)

    def residual_norm(self) -> float:
        solver = self._synchronised()
        with solver.arrays.scope():
            return solver.arrays.norm(solver.residual())

    def _synchronised(self) -> Solver:
        """The solver, on the data as they are now."""
        masks, solver = self._mask_and_weights(), self._solver
        if solver and not (
            solver.problem.operator is self.setup.projector
            and all(map(np.array_equal, masks, self._masks))
        ):
            solver = self._solver = None
        problem = solver.problem if solver else self._pose(*masks)
        with (arrays := problem.arrays).scope():
            x, y = self._checked_data(arrays, problem.weights)
            problem.lower, problem.upper = (
                arrays.adopt(self.setup.volume(b.array), np.float32) if isinstance(b, Data) else b
                for b in self._bounds
            )
            if solver and not self._method.is_recurrence:
                solver.take_data(x, y)
            elif not (solver and self._goes_on(solver, x, y)):
                x, problem.y = self._kept(x, y)
                solver = self._method(problem, x, **self._options_from_here())
        self._solver, self._masks = solver, masks
        return solver

    def _options_from_here(self) -> dict[str, Any]:
        """SART keeps its place among the views when its solver is made anew."""
        if self._method is not Sart:
            return self._options
        order = self._options["order"]
        return self._options | {"order": np.roll(order, -self._steps).tolist()}

    def _mask_and_weights(self) -> list[Array]:
        mask, weights = self.masks(binary=not self.on_cuda)
        if self._method is not Sirt:  # the only one of ASTRA's that weighs pixels by their mask
            weights = self.masks()[1]
        if self._weights is None:
            return [mask, weights]
        given = HOST.adopt(self.setup.projections(self._weights.array, "WeightsId"), np.float32)
        check_weights(HOST, given, "the data of WeightsId")
        return [mask, given * (1 if weights is None else weights)]

    def _pose(self, mask: Array | None, weights: Array | None) -> Problem:
        problem = self._method.pose(
            self.setup.projector, self.arrays()[1], _SINGLE, weights is not None, mask is not None
        )
        with (arrays := problem.arrays).scope():
            problem.mask = None if mask is None else arrays.adopt(mask, _SINGLE)
            if weights is not None:
                problem.weigh(arrays.adopt(weights, _SINGLE))
        return problem

    def _checked_data(self, arrays: Arrays, weights: Array | None) -> tuple[Array, Array]:
        x, y = (arrays.adopt(array, np.float32) for array in self.arrays())
        if weights is not None and not arrays.all_finite(y):
            y = arrays.xp.where(weights != 0, y, np.float32(0))
        if self._is_astra_s and self._method in (Sirt, Sart) and not arrays.all_finite(y):
            y = self._saturating(arrays, y)
        return self._checked(arrays, x, "reconstruction"), self._checked(arrays, y, "projection")

    def _saturating(self, arrays: Arrays, y: Array) -> Array:
        """An infinite pixel drives its cells to the bound on that side, if there is one."""
        xp, sides = arrays.xp, zip((-1, 1), self._bounds, strict=True)
        large = _SATURATING * (float(abs(xp.where(xp.isfinite(y), y, 0)).max()) or 1)
        for sign in (sign for sign, bound in sides if bound is not None):
            if (infinite := y == sign * np.inf).any():
                warnings.warn(
                    "the projection data hold infinite values: repair or mask them. As in ASTRA, "
                    "the voxels on their rays go to the bound",
                    stacklevel=outside_level(),
                )
                y = xp.where(infinite, np.float32(sign * large), y)
        return y

    def _checked(self, arrays: Arrays, array: Array, name: str) -> Array:
        if arrays.all_finite(array):
            return array
        fault = f"the {name} data hold NaN or infinite values: repair or mask them"
        if not self._is_astra_s:
            raise ValueError(fault)
        # A script may well throw that one slice away afterwards.
        warnings.warn(
            f"{fault}. As in ASTRA, they spread through the image", stacklevel=outside_level()
        )
        return arrays.xp.where(arrays.xp.isfinite(array), array, np.float32(np.nan))

    def _kept(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A recurrence works on copies, by which it can tell later whether it may go on."""
        return (x.copy(), y.copy()) if self._remembers else (x, y)

    def _goes_on(self, solver: Solver, x: Array, y: Array) -> bool:
        return self._remembers and not ((y != solver.problem.y).any() or (x != solver.x).any())

    def _read_options(self, method: type[Solver], config: Config) -> dict[str, Any]:
        shape = self.setup.scan.shape
        if method is Art:
            relaxation = config.number("Relaxation", config.number("Lambda", 1))
            order = _ray_order(config, shape[-2], math.prod(shape) // shape[-2])
            return {"relaxation": finite_number(relaxation, "Relaxation"), "order": order}
        options = {}
        for name, default in _DEFAULTS[method].items():
            if (key := OPTIONS[name].key) is None:
                continue
            if not config.is_astra_s:
                options[name] = OPTIONS[name].check(config.number(key, default), key)
            elif name == "relaxation":  # the only one that ASTRA has, and it takes any
                options[name] = finite_number(config.number(key, default), key)
            else:
                options[name] = default
        if method is Mlem and config.is_astra_s:
            options["keep_unseen"] = False
        if method is Sart:
            options["order"] = self._view_order(config, options["subsets"] or shape[-2])
        return options

    def _view_order(self, config: Config, count: int) -> list[int]:
        usual = "random" if self.on_cuda else "sequential"
        order = str(config.get("ProjectionOrder", usual)).lower()
        if one_of(order, "ProjectionOrder", ("sequential", "random", "custom")) == "custom":
            return view_order(config.indices("ProjectionOrderList") or "sequential", count)
        return view_order(order, count)


def _ray_order(config: Config, views: int, pixels: int) -> Iterator[tuple[int, int]]:
    order = one_of(
        str(config.get("RayOrder", "sequential")).lower(), "RayOrder", ("sequential", "custom")
    )
    if order == "sequential":
        return (divmod(ray % (views * pixels), pixels) for ray in itertools.count())
    if not (listed := config.indices("RayOrderList")):
        raise ValueError("a custom order needs a RayOrderList")
    if len(listed) % 2 or max(listed[::2]) >= views or max(listed[1::2]) >= pixels:
        raise ValueError(
            f"RayOrderList must hold pairs of a view below {views} and a pixel below {pixels}"
        )
    return itertools.cycle(zip(listed[::2], listed[1::2], strict=True))
