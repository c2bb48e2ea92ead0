"""Reads an algorithm's configuration dictionary as ASTRA does."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import astra
import numpy as np

from .._checks import finite_number, whole_number

_OPTION_KEYS = ("option", "options", "Option", "Options")
# Supersampling has nothing to add to exact weights. The rest are what create_reconstruction
# sends to every algorithm.
_HARMLESS = {
    "DetectorSuperSampling", "PixelSuperSampling", "VoxelSuperSampling", "ProjectionOrder",
    "UseMinConstraint", "MinConstraintValue", "UseMaxConstraint", "MaxConstraintValue",
}  # fmt: skip


@contextmanager
def astra_errors() -> Iterator[None]:
    try:
        yield
    except (
        ValueError,
        TypeError,
        RuntimeError,
        MemoryError,
        FloatingPointError,
        OverflowError,
    ) as error:
        raise astra.log.AstraError(str(error)) from error


class Config:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.name = str(config.get("type"))
        self._values = {key: value for key, value in config.items() if key not in _OPTION_KEYS}
        self._unused: set[str] = set()
        for key in _OPTION_KEYS:
            if not isinstance(options := config.get(key) or {}, Mapping):
                raise TypeError(f"the {key!r} entry must be a dictionary, not {options!r}")
            self._values.update(options)
            self._unused.update(options)

    def get(self, key: str, default: Any = None) -> Any:
        self._unused.discard(key)
        value = self._values.get(key)
        # A plugin's configuration has passed through text.
        return default if value is None or (isinstance(value, str) and value == "None") else value

    def number(self, key: str, default: float | None = None) -> Any:
        value = self.get(key, default)
        try:
            return None if value is None else float(value)
        except (TypeError, ValueError):
            return finite_number(value, key)

    def flag(self, key: str) -> bool:
        return str(self.get(key, "")).lower() in ("1", "1.0", "yes", "true", "on")

    def object_id(self, key: str, *, required: bool = False) -> Any:
        if (value := self.number(key)) is None and required:
            raise ValueError(f"{self.name} needs a {key} in its configuration")
        return None if value is None or (value <= 0 and not required) else whole_number(value, key)

    def indices(self, key: str) -> list[int]:
        value = self.get(key, [])
        value = (
            value.replace(",", " ").replace(";", " ").split() if isinstance(value, str) else value
        )
        if not (numbers := np.asarray(value, float).ravel()).size:
            raise ValueError(f"a custom order needs a {key}")
        return [whole_number(number, f"each entry of {key}", 0) for number in numbers]

    def bound(self, end: str) -> float | None:
        """`end` is "Min" or "Max"."""
        if (value := self.number(f"{end}Constraint")) is None and self.flag(f"Use{end}Constraint"):
            value = self.number(f"{end}ConstraintValue", 0 if end == "Min" else 255)
        if value is not None and np.isnan(value):
            raise ValueError(f"{end}Constraint is NaN: leave it out for no bound")
        return value

    def warn_of_unused(self) -> None:
        if unused := sorted(map(str, self._unused - _HARMLESS)):
            astra.log.warn(f"{self.name}: unused configuration options: {', '.join(unused)}")
