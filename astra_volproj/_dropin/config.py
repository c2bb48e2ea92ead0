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
# ASTRA reads these beside the options. Any other entry there has no effect.
_TOP_LEVEL = {
    "ProjectorId", "ProjectionDataId", "VolumeDataId", "ReconstructionDataId",
    "FilterType", "FilterParameter", "FilterD", "FilterSinogramId",
}  # fmt: skip

_MASKS = {"VolumeMaskId", "ReconstructionMaskId", "SinogramMaskId"}
_BOUNDS = {"MinConstraint", "MaxConstraint", "UseMinConstraint", "UseMaxConstraint"}
_ARRAY_BOUNDS = {"MinMaskId", "MaxMaskId"}
# ASTRA's algorithms, and the options that each accepts without effect. Those that it refuses work.
_IGNORED: dict[str, set[str]] = {
    "FP": set(),
    "BP": {"SIRTWeighting"},
    "BP_CUDA": _MASKS | {"SIRTWeighting"},
    **dict.fromkeys(["FP_CUDA", "FP3D_CUDA", "BP3D_CUDA", "FBP", "FBP_CUDA", "FDK_CUDA"], _MASKS),
    **dict.fromkeys(["SIRT", "SART", "ART", "CGLS", "SART_CUDA"], _ARRAY_BOUNDS),
    **dict.fromkeys(["SIRT3D_CUDA", "CGLS3D_CUDA"], _ARRAY_BOUNDS),
    **dict.fromkeys(["CGLS_CUDA", "EM_CUDA"], _BOUNDS | _ARRAY_BOUNDS),
    "SIRT_CUDA": set(),
}
# What callers get as an AstraError.
ERRORS = (ValueError, TypeError, RuntimeError, MemoryError, FloatingPointError, OverflowError)


class Config:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.name = str(config.get("type"))
        self.is_astra_s = self.name in _IGNORED
        self._values, self._unused = dict(config), set()
        if self.is_astra_s:
            self._unused = config.keys() - _TOP_LEVEL
            for key in self._unused:
                del self._values[key]
        for key in filter(config.__contains__, _OPTION_KEYS):
            if not isinstance(options := config[key] or {}, Mapping):
                raise TypeError(f"the {key!r} entry must be a dictionary, not {options!r}")
            self._values.update(options)
            self._unused.update(options)
        for key in _IGNORED.get(self.name, ()):
            self._values.pop(key, None)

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
