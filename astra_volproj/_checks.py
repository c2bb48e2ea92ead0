"""Checks on plain arguments, with messages that name the cause and the fix."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

from ._limits import available_memory

_TRIFLING_BYTES = 1 << 26


def finite_number(value: Any, name: str) -> float:
    try:
        if isinstance(value, str | bytes | bool):
            raise TypeError
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large a number") from None
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    return number


def positive_number(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = finite_number(value, name)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be positive{' or zero' if or_zero else ''}, not {number:g}")
    return number


def whole_number(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    number = finite_number(value, name)
    if number != int(number) or not least <= number <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {bounds}, not {value!r}")
    return int(number)


def one_of(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; not {value!r}")
    return value


def require_memory(size: float, purpose: str, advice: str = "use a smaller problem") -> None:
    """Refuse now what the system would grant lazily and then kill the process for."""
    if size > _TRIFLING_BYTES and size > (available := available_memory()):
        raise MemoryError(
            f"{purpose} would take about {size / 1e9:,.1f} GB, "
            f"but only {available / 1e9:,.1f} GB of memory is free: {advice}"
        )


def outside_level() -> int:
    """The `stacklevel` that points the calling function's warning at the user's line."""
    return _caller()[0] - 1


def calling_package() -> str:
    return _caller()[1]


def _caller() -> tuple[int, str]:
    """How many frames out it is, and its package. The drop-in is called through ASTRA."""
    frame, level = inspect.currentframe(), 0
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in (__package__, "astra"):
            return level, package
        frame, level = frame.f_back, level + 1
    return level, ""
