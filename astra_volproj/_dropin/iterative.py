"""ASTRA's iterative algorithms, on our solvers."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._backends.arrays import HOST, Array, Arrays
from .._backends.libraries import write
from .._checks import finite_number, one_of, positive_number
from .._solvers.base import Problem, Solver
from .._solvers.functions import view_order
from .._solvers.gradient import Cgls, Nag
from .._solvers.sequential import Art, Sart
from .._solvers.simultaneous import Mlem, Sirt
from .config import Config
from .direct import Algorithm
from .objects import Data
from .workspace import Workspace

METHODS: dict[str, type[Solver]] = {
    "SIRT": Sirt,
    "SART": Sart,
    "ART": Art,
    "CGLS": Cgls,
    "EM": Mlem,
    "NAG": Nag,
}
_RECURRENCES = (Cgls, Nag)


class Iterative(Algorithm):
    """Each run reads the data anew. The solver and its weights last until a mask changes."""

    def __init__(self, method: type[Solver], config: Config, workspace: Workspace) -> None:
        super().__init__(config, workspace)
        self._is_astra_s, self._options = config.is_astra_s, self._read_options(method, config)
        self._method = method
        # Whether a run may go on with the directions of the last. ASTRA's CUDA ones start afresh.
        self._remembers = method in _RECURRENCES and not (self._is_astra_s and self.on_cuda)
        self._bounds = [
            self.optional(config, f"{end}MaskId") or config.bound(end) for end in ("Min", "Max")
        ]
        self._solver: Solver | None = None
        self._masks: list[Any] = []

    def run(self, iterations: int) -> None:
        if iterations == 0 and self.name == "SIRT":
            iterations = 1  # as in ASTRA
        if iterations <= 0:
            return
        solver = self._synchronised()
        with solver.arrays.scope(), np.errstate(invalid="ignore"):
            if self._method is Mlem and not solver.x.any():
                solver.x = solver.arrays.assign(solver.x, 1)
            try:
                for _ in range(iterations):
                    if not solver.converged:
                        solver.step()
            finally:
                write(self.arrays()[0], solver.x)

    def residual_norm(self) -> float:
        solver = self._synchronised()
        with solver.arrays.scope():
            return solver.arrays.norm(solver.residual())

    def _synchronised(self) -> Solver:
        """The solver, on the data as they are now."""
        masks = self.masks(binary=not self.on_cuda)
        if self._method is not Sirt:  # the only one that weighs pixels
            masks[1] = self.masks()[1]
        if self._solver and not (
            self._solver.problem.projector is self.setup.projector
            and all(map(np.array_equal, masks, self._masks))
        ):
            self._solver = None
        arrays = self._solver.arrays if self._solver else self._choose_arrays()
        with arrays.scope():
            mask, proj_mask = (None if m is None else arrays.adopt(m, np.float32) for m in masks)
            x, y = self._checked_data(arrays, proj_mask)
            if self._solver is None:
                x, y = self._kept(x, y)
                problem = Problem(self.setup.projector, arrays, y, mask, proj_mask)
                self._solver, self._masks = self._method(problem, x, **self._options), masks
            elif not self._goes_on(self._solver, x, y):
                self._solver.x, self._solver.problem.y = self._kept(x, y)
                self._solver.restart()
            self._solver.problem.lower, self._solver.problem.upper = (
                arrays.adopt(self.setup.volume(b.array), np.float32) if isinstance(b, Data) else b
                for b in self._bounds
            )
        return self._solver

    def _choose_arrays(self) -> Arrays:
        x, y = self.arrays()
        size = 4 * (self._method.volumes * x.size + self._method.projections * y.size)
        arrays = HOST if self._method is Art else self.setup.projector._arrays_for(y, size)
        arrays.reserve(size, self.name)
        return arrays

    def _checked_data(self, arrays: Arrays, proj_mask: Array | None) -> tuple[Array, Array]:
        x, y = (arrays.adopt(array, np.float32) for array in self.arrays())
        if proj_mask is not None and not arrays.all_finite(y):
            y = arrays.xp.where(proj_mask != 0, y, np.float32(0))
        return self._checked(arrays, x, "reconstruction"), self._checked(arrays, y, "projection")

    def _checked(self, arrays: Arrays, array: Array, name: str) -> Array:
        if arrays.all_finite(array):
            return array
        fault = f"the {name} data hold NaN or infinite values: repair or mask them"
        if not self._is_astra_s:
            raise ValueError(fault)
        # A script may well throw that one slice away afterwards.
        warnings.warn(f"{fault}. As in ASTRA, they spread through the image", stacklevel=2)
        return arrays.xp.where(arrays.xp.isfinite(array), array, np.float32(np.nan))

    def _kept(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A recurrence works on copies, by which it can tell later whether it may go on."""
        return (x.copy(), y.copy()) if self._remembers else (x, y)

    def _goes_on(self, solver: Solver, x: Array, y: Array) -> bool:
        return self._remembers and not ((y != solver.problem.y).any() or (x != solver.x).any())

    def _read_options(self, method: type[Solver], config: Config) -> dict[str, Any]:
        if method is Nag:
            given = {"lam": ("Lambda", 1e-4), "tolerance": ("Tolerance", None)}
            return {
                name: positive_number(value, key, or_zero=True)
                for name, (key, default) in given.items()
                if (value := config.number(key, default)) is not None
            }
        if method in (Cgls, Mlem):
            return {}
        relaxation = config.number("Relaxation", config.number("Lambda", 1) if method is Art else 1)
        check = finite_number if config.is_astra_s else positive_number
        options: dict[str, Any] = {"relaxation": check(relaxation, "Relaxation")}
        shape = self.setup.scan.shape
        if method is Sart:
            order: Any = str(
                config.get("ProjectionOrder", "random" if self.on_cuda else "sequential")
            ).lower()
            if one_of(order, "ProjectionOrder", ("sequential", "random", "custom")) == "custom":
                order = _custom_order(config, "ProjectionOrderList")
            options["order"] = itertools.cycle(view_order(order, shape[-2]))
        elif method is Art:
            options["order"] = _ray_order(config, shape[-2], math.prod(shape) // shape[-2])
        return options


def _custom_order(config: Config, key: str) -> list[int]:
    if not (listed := config.indices(key)):
        raise ValueError(f"a custom order needs a {key}")
    return listed


def _ray_order(config: Config, views: int, pixels: int) -> Iterator[tuple[int, int]]:
    order = one_of(
        str(config.get("RayOrder", "sequential")).lower(), "RayOrder", ("sequential", "custom")
    )
    if order == "sequential":
        return (divmod(ray % (views * pixels), pixels) for ray in itertools.count())
    listed = _custom_order(config, "RayOrderList")
    if len(listed) % 2 or max(listed[::2]) >= views or max(listed[1::2]) >= pixels:
        raise ValueError(
            f"RayOrderList must hold pairs of a view below {views} and a pixel below {pixels}"
        )
    return itertools.cycle(zip(listed[::2], listed[1::2], strict=True))
