"""The solvers that can be asked for by name, on the command line and in the drop-in."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .base import Solver
from .functions import cgls, mlem, nag, sart, sirt, tv
from .gradient import Cgls, Nag
from .options import OPTIONS
from .primal_dual import Tv
from .running import Result
from .sequential import Sart
from .simultaneous import Mlem, Sirt


@dataclass(frozen=True)
class NamedSolver:
    function: Callable[..., Result]
    solver: type[Solver]

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """Of the options that it takes."""
        parameters = inspect.signature(self.function).parameters
        return {name: parameters[name].default for name in OPTIONS if name in parameters}


METHODS = {
    "sirt": NamedSolver(sirt, Sirt),
    "cgls": NamedSolver(cgls, Cgls),
    "nag": NamedSolver(nag, Nag),
    "sart": NamedSolver(sart, Sart),
    "mlem": NamedSolver(mlem, Mlem),
    "tv": NamedSolver(tv, Tv),
}
