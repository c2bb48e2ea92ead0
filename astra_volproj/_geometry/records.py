"""The layouts of kernels/math/records.h, which says what the fields mean."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.void]


class Kind(IntEnum):
    FLAT = 0
    UPRIGHT = 1
    TILTED = 2
    LINES = 3
    JOSEPH = 4
    LEANING = 5


VIEW = np.dtype(
    [
        ("maps", "f8", (3, 4)),  # u, v and d
        ("source", "f8", 3),
        ("origin", "f8", (3, 3)),
        ("direction", "f8", (3, 3)),
        ("start", "f8"),
        ("gain", "f8"),
        ("along", "f8", 2),
        ("near_depth", "f8"),
        ("near_box", "i8", (3, 2)),
        ("index", "i8"),
        ("bend", "f8"),
        ("inward", "f8", 3),
        ("march", "i8"),
        ("half_cell", "f8"),
        ("back_gain", "f8"),
    ]
)

PROBLEM = np.dtype(
    [
        ("cells", "i8", 3),
        ("cell_stride", "i8", 3),
        ("first_cell", "i8"),
        ("rows", "i8"),
        ("columns", "i8"),
        ("views", "i8"),
        ("row_stride", "i8"),
        ("column_stride", "i8"),
        ("view_stride", "i8"),
        ("kind", "i8"),
        ("dimensions", "i8"),
        ("divergent", "i8"),
        ("bent", "i8"),
        ("power", "i8"),
        ("lengths", "i8"),
        ("rays", "i8"),
        ("edge", "f8", 3),
    ]
)

PATTERN = np.dtype(
    [
        ("volume_stride", "i8"),
        ("projection_stride", "i8"),
        ("members", "i4"),
        ("turns", "i4"),
        ("turn_codes", "u4"),
        ("side_by_side", "i4"),
    ]
)

MEMBER = np.dtype([("view", "i4"), ("first_column", "i4"), ("column_step", "i4")])
