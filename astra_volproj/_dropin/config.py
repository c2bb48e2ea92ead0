"""Reads an algorithm's configuration dictionary as ASTRA does."""

from collections.abc import Mapping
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
    "GPUindex", "GPUIndex", "type", "ProjectorId",
}  # fmt: skip
# Those that ASTRA has. Where its habits do no harm, they come with these names.
_ASTRA_S = {
    *(name + end for name in ("FP", "BP", "SIRT", "CGLS") for end in ("", "_CUDA", "3D_CUDA")),
    *("SART", "SART_CUDA", "ART", "EM_CUDA", "FBP", "FBP_CUDA", "FDK_CUDA"),
}
# What callers get as an AstraError.
ERRORS = (ValueError, TypeError, RuntimeError, MemoryError, FloatingPointError, OverflowError)


class Config:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.name = str(config.get("type"))
        self.is_astra_s = self.name in _ASTRA_S
        # ASTRA passes over most options that stand beside the ids, though they are plainly meant.
        self._values, self._unused = dict(config), set(config) if self.is_astra_s else set()
        for key in filter(config.__contains__, _OPTION_KEYS):
            if not isinstance(options := config[key] or {}, Mapping):
                raise TypeError(f"the {key!r} entry must be a dictionary, not {options!r}")
            self._values.update(options)
            self._unused.update(options)

    def text(self, key: str, default: str) -> str:
        """In lower case. ASTRA takes None for the word."""
        if key not in self._values:
            return default
        self._unused.discard(key)
        return str(self._values[key]).lower()

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self._values:
            return default
        self._unused.discard(key)
        value = self._values[key]
        # A plugin's configuration has passed through text.
        return default if value is None or (isinstance(value, str) and value == "None") else value

    def number(self, key: str, default: float | None = None) -> Any:
        value = self.get(key, default)
        try:
            return None if value is None else float(value)
        except (TypeError, ValueError):
            return finite_number(value, key)

    def flag(self, key: str) -> bool:
        return self.text(key, "") in ("1", "1.0", "yes", "true", "on")

    def object_id(self, key: str, *, required: bool = False) -> Any:
        value = self._values.get(key)
        if (type(value) is int and value > 0) or (value is None and not required):
            if value:
                self._unused.discard(key)
            return value
        if (value := self.number(key)) is None and required:
            raise ValueError(f"{self.name} needs a {key} in its configuration")
        return None if value is None or (value <= 0 and not required) else whole_number(value, key)

    def indices(self, key: str, least: int = 0) -> list[int]:
        """From a number, a list, an array or text."""
        if (value := self.get(key)) is None:
            return []
        if isinstance(value, str):
            value = value.replace(",", " ").replace(";", " ").split()
        numbers = np.asarray(value, float).ravel()
        return [whole_number(number, f"each entry of {key}", least) for number in numbers]

    def bound(self, end: str) -> float | None:
        """`end` is "Min" or "Max"."""
        if (value := self.number(f"{end}Constraint")) is None and self.flag(f"Use{end}Constraint"):
            value = self.number(f"{end}ConstraintValue", 0 if end == "Min" else 255)
        if value is not None and np.isnan(value):
            raise ValueError(f"{end}Constraint is NaN: leave it out for no bound")
        return value

    def warn_of_unused(self) -> None:
        if unused := self._unused.difference(_HARMLESS, _OPTION_KEYS):
            names = ", ".join(sorted(map(str, unused)))
            astra.log.warn(f"{self.name}: unused configuration options: {names}")
