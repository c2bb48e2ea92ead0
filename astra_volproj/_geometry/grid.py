"""The volume's cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import finite_number
from .fields import Fields, Geometry


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell (i, j, k) spans `corner + edges * (i, j, k)` to one `edges` further, along (x, y, z).

    A 2D grid is one slice about z = 0. Its rows run down, so its y edge is negative.
    """

    shape: tuple[int, ...]
    corner: NDArray[np.float64]
    edges: NDArray[np.float64]

    @property
    def counts(self) -> NDArray[np.int64]:
        return np.array([*self.shape[::-1], 1][:3])

    def centres(self, axis: int) -> NDArray[np.float64]:
        return self.corner[axis] + (np.arange(self.counts[axis]) + 0.5) * self.edges[axis]


def in_array_order(edges: NDArray[np.float64], dimensions: int) -> tuple[float, ...]:
    """A cell's edges along the axes of the volume's array."""
    return tuple(abs(edges[:dimensions][::-1]).tolist())


def read_grid(vol_geom: Geometry) -> Grid:
    return read_grid_and_copy(vol_geom)[0]


def read_grid_and_copy(vol_geom: Geometry) -> tuple[Grid, dict[str, Any]]:
    """The copy has the entries that count, in plain values."""
    fields = Fields(vol_geom, "vol_geom", "astra.create_vol_geom")
    counts = [fields.count("GridColCount"), fields.count("GridRowCount")]
    if "GridSliceCount" in vol_geom:
        counts.append(fields.count("GridSliceCount"))
    window: dict[str, float] = {}
    for key in ("Options", "Option", "options", "option"):
        if not isinstance(options := vol_geom.get(key, {}), Mapping):
            raise TypeError(f"{fields.label(key)} must be a dictionary, not {options!r}")
        window.update(options)

    corner, edges, ends = np.zeros(3), np.zeros(3), dict[str, float]()
    for axis, count in enumerate(counts):
        low_key, high_key = f"WindowMin{'XYZ'[axis]}", f"WindowMax{'XYZ'[axis]}"
        low = finite_number(window.get(low_key, -count / 2), f"vol_geom's {low_key}")
        high = finite_number(window.get(high_key, count / 2), f"vol_geom's {high_key}")
        if high <= low:
            raise ValueError(
                f"vol_geom's {high_key} ({high:g}) must exceed its {low_key} ({low:g})"
            )
        ends |= {low_key: low, high_key: high}
        corner[axis], edges[axis] = low, (high - low) / count
        if axis == 1 and len(counts) == 2:
            corner[1], edges[1] = high, -edges[1]
            corner[2], edges[2] = -edges[0] / 2, edges[0]
    return Grid(tuple(counts[::-1]), corner, edges), fields.taken | {"option": ends}


def volume_geometry(
    counts: Sequence[int], edges: Any, centre: Sequence[float] = (0, 0, 0)
) -> dict[str, Any]:
    """ASTRA's dictionary for a grid, from its counts, cell edges and centre along (x, y[, z])."""
    keys, window = ("GridColCount", "GridRowCount", "GridSliceCount"), {}
    for axis, middle, half in zip("XYZ", centre, np.multiply(counts, edges) / 2, strict=False):
        window[f"WindowMin{axis}"], window[f"WindowMax{axis}"] = (
            float(middle - half),
            float(middle + half),
        )
    return {**dict(zip(keys, map(int, counts), strict=False)), "option": window}
