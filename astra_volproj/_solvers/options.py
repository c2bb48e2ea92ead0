"""The options of the solvers, each declared once.

Which solver takes one, and its default there, stand in that solver's signature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._checks import one_of, positive_number, whole_number


@dataclass(frozen=True)
class Option:
    check: Callable[[Any, str], Any]  # takes the value and its name, and returns it as it is used
    parse: Callable[[str], Any]  # its text on a command line
    help: str
    key: str | None = None  # in an ASTRA configuration, if it is a number there


def _unless_none(check: Callable[[Any, str], Any]) -> Callable[[Any, str], Any]:
    return lambda value, name: None if value is None else check(value, name)


def _order(value: str | Sequence[int], name: str) -> str | Sequence[int]:
    if isinstance(value, str):
        return one_of(value, name, ("sequential", "random"))
    if np.ndim(value) != 1 or len(value) == 0:
        raise ValueError(f"{name} must list at least one view, not be {value!r}")
    return value


def _bound(value: Any, name: str) -> Any:
    """A volume is checked once it has been moved."""
    if isinstance(value, float | np.floating) and np.isnan(value):
        raise ValueError(f"{name} holds NaN: use None or infinity for no bound")
    return value


def _factors(value: int | Sequence[int], name: str) -> tuple[int, ...]:
    return tuple(whole_number(n, name, most=16) for n in np.ravel(np.array(value, object)))


_not_negative = partial(positive_number, or_zero=True)

OPTIONS = {
    "iterations": Option(partial(whole_number, least=0), int, "the most iterations to run"),
    "lam": Option(_not_negative, float, "the weight of the penalty", "Lambda"),
    "relaxation": Option(positive_number, float, "the step size, below 2", "Relaxation"),
    "tolerance": Option(
        _unless_none(_not_negative), float, "the squared gradient to stop at", "Tolerance"
    ),
    "subsets": Option(_unless_none(whole_number), int, "the number of subsets of views", "Subsets"),
    "order": Option(_order, str, "the subsets' order: random or sequential"),
    "blur": Option(_not_negative, float, "the detector's Gaussian blur, in pixels"),
    "supersample": Option(_factors, int, "how many times finer a grid to solve on"),
    "exposure": Option(
        _not_negative, float, "the share of a step moved during a view; 1 in a fly scan"
    ),
    "lower": Option(_bound, float, "a lower bound, such as 0"),
    "upper": Option(_bound, float, "an upper bound"),
}
