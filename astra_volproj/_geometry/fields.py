"""Reads the entries of a geometry dictionary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import finite_number, whole_number

Geometry = Mapping[str, Any]

# Indices along one axis must be exact in float32.
_LARGEST_COUNT = 1 << 23


class Fields:
    def __init__(self, geometry: Any, name: str, maker: str) -> None:
        self.name, self.maker = name, maker
        if not isinstance(geometry, Mapping):
            raise TypeError(
                f"{name} must be a dictionary from {maker}, not {type(geometry).__name__}"
            )
        self.entries = geometry
        self.taken: dict[str, Any] = {}  # what was read, as plain numbers and arrays of our own

    def __getitem__(self, key: str) -> Any:
        if key in self.entries:
            return self.entries[key]
        is_volume = "GridColCount" in self.entries
        swapped = (
            is_volume if self.name == "proj_geom" else "type" in self.entries and not is_volume
        )
        advice = "the order is (proj_geom, vol_geom)" if swapped else f"make it with {self.maker}"
        raise ValueError(f"{self.name} has no {key!r}: {advice}")

    def label(self, key: str) -> str:
        return f"{self.name}[{key!r}]"

    def count(self, key: str) -> int:
        self.taken[key] = whole_number(self[key], self.label(key), most=_LARGEST_COUNT)
        return self.taken[key]

    def number(self, key: str) -> float:
        self.taken[key] = finite_number(self[key], self.label(key))
        return self.taken[key]

    def array(self, key: str) -> NDArray[np.float64]:
        value = self[key]
        try:
            if np.iscomplexobj(value):
                raise TypeError
            array = np.array(value, dtype=np.float64)
        except (TypeError, ValueError):
            raise TypeError(f"{self.label(key)} must be an array of real numbers") from None
        if array.size == 0:
            raise ValueError(f"{self.label(key)} is empty: a scan needs at least one view")
        if not np.isfinite(array).all():
            view = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0][0]
            raise ValueError(f"{self.label(key)} must be finite, but view {view} has NaN or inf")
        self.taken[key] = array
        return array
