"""Which algorithm `reconstruct` runs."""

import argparse
from typing import Any

import numpy as np

from .._fbp.arcs import find_arc
from .._fbp.choice import measured_weights
from .._fbp.orbit import UnsuitableScanError
from .._geometry.scan import Scan
from .._mbir.function import mbir
from .._mbir.solver import Mbir
from .._solvers import methods
from .._solvers.options import OPTIONS

METHODS = methods.METHODS | {"mbir": methods.NamedSolver(mbir, Mbir)}
SOLVERS = list(METHODS)
# The options that only some algorithms take.
_TAKEN_BY = {
    "filter": ["fbp"],
    **{
        option: [name for name in SOLVERS if option in METHODS[name].defaults] for option in OPTIONS
    },
    "weights": SOLVERS,
    "start": SOLVERS,
}


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solvers")
    for name, option in OPTIONS.items():
        defaults = {solver: METHODS[solver].defaults[name] for solver in _TAKEN_BY[name]}
        takers = (solver if n is None else f"{solver} ({n})" for solver, n in defaults.items())
        text = f"{option.help}; for {', '.join(takers)}"
        metavar = {int: "N", float: "VALUE"}.get(option.parse)  # type: ignore[call-overload]
        group.add_argument(f"--{name}", type=option.parse, metavar=metavar, help=text)
    group.add_argument(
        "--weights",
        choices=["counts"],
        help="weight each pixel by the share of the beam that it got",
    )


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, for the algorithm's function."""
    given = {n: value for n in ("filter", *OPTIONS) if (value := getattr(arguments, n)) is not None}
    for name in OPTIONS.keys() & given:
        OPTIONS[name].check(given[name], f"--{name}")
    return given


def allowed_algorithms(arguments: argparse.Namespace) -> list[str]:
    asked = {"fdk": "fbp"}.get(arguments.algorithm, arguments.algorithm)
    allowed = [asked] if asked else ["fbp", *SOLVERS]
    if arguments.lam is not None and not asked:
        allowed.remove("cgls")  # a bare --lam has always been nag's
    limits = {
        f"--{name}": takers
        for name, takers in _TAKEN_BY.items()
        if getattr(arguments, name) is not None
    }
    if arguments.model != "volume":
        limits[f"--model {arguments.model}"] = [] if arguments.scheduler else list(methods.METHODS)
    for option, takers in limits.items():
        if not (allowed := [name for name in allowed if name in takers]):
            raise ValueError(
                f"{option} does not go with the other options: "
                f"it is for {', '.join(takers) or 'local runs'}"
            )
    return allowed


def choose_algorithm(allowed: list[str], scan: Scan, size: int, local: bool, large: bool) -> str:
    """A scan that is too `large` for a solver gets FBP however few its views."""
    if allowed == ["fbp"] or (
        "fbp" in allowed and local and _suits_fbp(scan, 0 if large else size)
    ):
        return "fbp"
    return next(name for name in ("cgls", *SOLVERS) if name in allowed)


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
