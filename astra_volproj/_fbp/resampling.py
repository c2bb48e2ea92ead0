"""Interpolates a tilted or cylindrical detector onto an upright one, bicubically."""

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array, Arrays
from .._backends.resampling import RAYS, DetectorRows, real_heights, record_of
from .._geometry.scan import Scan, inward_normals

ViewIndices = NDArray[np.intp]


class Resampling:
    """Beyond the real detector it gives the nearest pixel."""

    def __init__(self, real: Scan, upright: Scan) -> None:
        self._real, self._upright = (real.rows, real.columns), (upright.rows, upright.columns)
        self.real_columns, self._divergent = real.columns, real.divergent
        width = np.linalg.norm(real.u, axis=1)
        basis = np.stack([real.u, real.v, width[:, None] * inward_normals(real)], axis=2)
        start = upright.source if real.divergent else upright.centre
        vectors = np.stack([start - real.centre, upright.beam, upright.u, upright.v], axis=2)
        self._views = np.empty(len(width), RAYS)
        self._views["vectors"] = np.linalg.solve(basis, vectors).swapaxes(1, 2)
        self._views["radius"] = 0 if real.radius is None else real.radius / width

    def rows_needed(self, views: ViewIndices, rows: slice) -> slice:
        detectors = self._real, self._upright, self._divergent
        low, high = real_heights(*detectors, self._views[views], rows)
        # The margin holds the taps, and a cylinder's heights between those that were looked at.
        return slice(max(int(low) - 2, 0), min(int(high) + 4, self._real[0]))

    def rays_of(self, arrays: Arrays, views: ViewIndices) -> Array:
        return arrays.adopt(self._views[views].view(np.float64), np.float64)

    def apply(
        self,
        arrays: Arrays,
        rays: Array,
        real: tuple[Array, int],
        upright: tuple[Array, int],
        transposed: bool,
    ) -> None:
        """Fills the upright rows; or, transposed, adds to the real ones.

        Each is an array of (items, rows, views, columns), and the number of its first row.
        """
        record = record_of(
            DetectorRows(real[0], self._real[0], real[1]),
            DetectorRows(upright[0], self._upright[0], upright[1]),
            self._divergent,
        )
        arrays.resample(record, rays, real[0], upright[0], transposed)
