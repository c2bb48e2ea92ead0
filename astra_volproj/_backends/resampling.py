"""The records of a detector's resampling: see kernels/math/resampling.h."""

from typing import Any, NamedTuple

import _astra_volproj_cpu as extension
import numpy as np
from numpy.typing import NDArray

RAYS = np.dtype([("vectors", np.float64, (4, 3)), ("radius", np.float64)])

_ROWS = np.dtype(
    [("all_rows", "i8"), ("first_row", "i8"), ("counts", "i8", 4), ("strides", "i8", 4)]
)
_RECORD = np.dtype([("real", _ROWS), ("upright", _ROWS), ("divergent", "i8")])


class DetectorRows(NamedTuple):
    array: Any  # (items, rows, views, columns), with any strides
    all_rows: int  # of the detector
    first_row: int


def record_of(real: DetectorRows, upright: DetectorRows, divergent: bool) -> NDArray[np.void]:
    def fields(rows: DetectorRows) -> tuple[Any, ...]:
        strides = [step // rows.array.itemsize for step in rows.array.strides]
        return rows.all_rows, rows.first_row, rows.array.shape, strides

    return np.array((fields(real), fields(upright), divergent), _RECORD)


def real_heights(
    real: tuple[int, int],
    upright: tuple[int, int],
    divergent: bool,
    rays: NDArray[np.void],
    rows: slice,
) -> tuple[float, float]:
    """The lowest and the highest real row that upright ones fall on, given the two shapes."""
    sides = [(count, 0, (0, 0, len(rays), columns), 0) for count, columns in (real, upright)]
    record = np.array((*sides, divergent), _RECORD).tobytes()
    return extension.real_heights(record, rays.tobytes(), rows.start, rows.stop - 1)
