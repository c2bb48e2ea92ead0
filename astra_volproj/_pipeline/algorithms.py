"""Which algorithm `reconstruct` runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import one_of
from .._fbp.arcs import find_arc
from .._fbp.choice import measured_weights
from .._fbp.filters import WINDOWS
from .._fbp.orbit import UnsuitableScanError
from .._geometry.scan import Scan
from .._mbir.function import mbir
from .._mbir.solver import Mbir
from .._messages import argument
from .._projectors.models import JosephProjector, LineProjector, VolumeProjector
from .._solvers import methods
from .._solvers.options import OPTIONS

MODELS = {"volume": VolumeProjector, "line": LineProjector, "joseph": JosephProjector}
METHODS = methods.METHODS | {"mbir": methods.NamedSolver(mbir, Mbir)}
SOLVERS = list(METHODS)
ALGORITHM_OPTIONS = ["filter", *OPTIONS]
# The arguments that only some algorithms take.
TAKEN_BY = {
    "filter": ["fbp"],
    **{
        option: [name for name in SOLVERS if option in METHODS[name].defaults] for option in OPTIONS
    },
    "weights": SOLVERS,
    "start": SOLVERS,
}


@dataclass(frozen=True)
class Request:
    allowed: list[str]  # the algorithms that go with all that was asked for
    model: str
    options: dict[str, Any]  # for the algorithm's function
    weights: str | None

    @classmethod
    def of(
        cls,
        algorithm: str | None,
        model: str,
        options: dict[str, Any],
        weights: str | None,
        has_start: bool,
        on_cluster: bool,
    ) -> "Request":
        """It refuses bad options now, before any work."""
        options = {
            name: options[name] for name in ALGORITHM_OPTIONS if options.get(name) is not None
        }
        allowed = ["fbp", *SOLVERS]
        if algorithm is not None:
            asked = one_of(str(algorithm).lower(), argument("algorithm"), ["fdk", *allowed])
            allowed = ["fbp" if asked == "fdk" else asked]
        elif "lam" in options:
            allowed.remove("cgls")  # a bare lam has always been nag's
        given = [*options, *["weights"] * (weights is not None), *["start"] * has_start]
        limits = {argument(name): TAKEN_BY[name] for name in given}
        if one_of(model, argument("model"), list(MODELS)) != "volume":
            limits[argument("model", model)] = [] if on_cluster else list(methods.METHODS)
        for option, takers in limits.items():
            if not (allowed := [name for name in allowed if name in takers]):
                raise ValueError(
                    f"{option} does not go with the other options: "
                    f"it is for {', '.join(takers) or 'local runs'}"
                )
        for name in OPTIONS.keys() & options:
            OPTIONS[name].check(options[name], argument(name))
        one_of(options.get("filter", "ram-lak"), argument("filter"), list(WINDOWS))
        one_of("counts" if weights is None else weights, argument("weights"), ["counts"])
        return cls(allowed, model, options, weights)

    def choose(self, scan: Scan, size: int, local: bool, large: bool) -> str:
        """A scan that is too `large` for a solver gets FBP however few its views."""
        if self.allowed == ["fbp"]:
            return "fbp"
        if "fbp" in self.allowed and local and _suits_fbp(scan, 0 if large else size):
            return "fbp"
        return next(name for name in ("cgls", *SOLVERS) if name in self.allowed)


def _suits_fbp(scan: Scan, size: int) -> bool:
    """Half a turn and the fan's angle, with a view a half turn for every four cells across."""
    try:
        orbit = measured_weights(scan).detector.orbit
    except UnsuitableScanError:
        return False
    half_width = scan.columns * np.linalg.norm(scan.u[0]) / 2
    fan = 2 * np.arctan(half_width / np.linalg.norm(scan.beam[0])) * scan.divergent
    half_turns = find_arc(orbit.angles, 2 * np.pi).length / np.pi
    dense = len(orbit.angles) / half_turns >= size / 4 * (1 - 1e-6)
    return bool(half_turns > 0.99 + fan / np.pi and dense)
