"""Interpolates a tilted or cylindrical detector onto an upright one, bicubically."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array, Arrays
from .._geometry.scan import Scan, inward_normals
from .orbit import Numbers

ViewIndices = NDArray[np.intp]


class Resampling:
    """Beyond the real detector it gives the nearest pixel. Real data have their views last."""

    def __init__(self, real: Scan, upright: Scan, negligible: float) -> None:
        self._shape, self._upright_shape = (
            (real.rows, real.columns),
            (upright.rows, upright.columns),
        )
        self.real_columns, self._divergent = real.columns, real.divergent
        width = np.linalg.norm(real.u, axis=1)
        basis = np.stack([real.u, real.v, width[:, None] * inward_normals(real)], axis=2)
        start = upright.source if real.divergent else upright.centre
        vectors = np.stack([start - real.centre, upright.beam, upright.u, upright.v], axis=2)
        # In the real detector's pixels: where the middle ray starts, its way, and the two steps.
        self._rays = np.linalg.solve(basis, vectors)
        self._radius = None if real.radius is None else real.radius / width
        self._alike = False
        places = np.array(
            self._places(np.arange(len(width)), *self._samples(slice(0, upright.rows), 3))
        )
        self._alike = bool(abs(places - places[..., :1]).max() < negligible)

    def rows_needed(self, views: ViewIndices, rows: slice) -> slice:
        # Along a cylinder's row the height changes slowly; the margin holds the taps and that.
        up = self._places(views, *self._samples(rows, 33))[0]
        return slice(max(int(up.min()) - 2, 0), min(int(up.max()) + 4, self._shape[0]))

    def gather(
        self, arrays: Arrays, real: Array, first: int, part: slice, views: ViewIndices, rows: slice
    ) -> Array:
        """(items, rows, views, columns), from the views `part` of real rows from `first` on."""
        items, held = len(real), real.shape[-1]
        total = None
        for places, weights in self._taps(arrays, views, rows, first, real):
            if self._alike:
                values = real.reshape(items, -1, held)[:, places[:, 0], part]
            else:
                own = arrays.xp.arange(part.start, part.stop)
                values = real.reshape(items, -1).take(places * held + own, axis=1)
            values *= weights
            total = values if total is None else arrays.xp.add(total, values, out=total)
        assert total is not None
        return total.reshape(items, -1, self._upright_shape[1], len(views)).swapaxes(2, 3)

    def scatter(
        self,
        arrays: Arrays,
        values: Array,
        real: Array,
        first: int,
        part: slice,
        views: ViewIndices,
        rows: slice,
    ) -> None:
        """Adds the transpose of `gather` to the real data."""
        values = values.swapaxes(2, 3).reshape(len(real), -1, len(views))
        own = arrays.xp.arange(part.start, part.stop)
        for places, weights in self._taps(arrays, views, rows, first, real):
            flat = (places * real.shape[-1] + own).reshape(-1)
            for target, source in zip(real, values, strict=True):
                arrays.xp.add.at(target.reshape(-1), flat, (source * weights).reshape(-1))

    def _taps(
        self, arrays: Arrays, views: ViewIndices, rows: slice, first: int, real: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Real pixels and their weights, each of shape (upright pixels, views or 1)."""
        wanted = np.arange(rows.start, rows.stop), np.arange(self._upright_shape[1])
        up, across = (arrays.adopt(p, np.float64) for p in self._places(views, *wanted))
        columns = list(_cubic(arrays.xp, across, self._shape[1], real.dtype))
        for row, of_row in _cubic(arrays.xp, up - first, real.shape[1], real.dtype):
            for column, of_column in columns:
                yield row * self._shape[1] + column, of_row * of_column

    def _samples(self, rows: slice, count: int) -> tuple[Numbers, Numbers]:
        return np.array([rows.start, rows.stop - 1.0]), np.linspace(
            0, self._upright_shape[1] - 1, count
        )

    def _places(self, views: ViewIndices, rows: Any, columns: Any) -> list[Numbers]:
        """The real row and column of upright pixels, each of shape (pixels, views or 1)."""
        views = views[:1] * 0 if self._alike else views
        start, way, u, v = self._rays[views].transpose(2, 1, 0)[:, :, None, None]
        across = (columns - (self._upright_shape[1] - 1) / 2)[:, None]
        up = (rows - (self._upright_shape[0] - 1) / 2)[:, None, None]
        step = across * u + up * v
        start, way = (start, way + step) if self._divergent else (start + step, way)
        if self._radius is None:
            # A ray that misses the plane is sent far out.
            inward = np.minimum(way[2], -1e-9 * abs(way).sum(axis=0))
            across, up = start[:2] - start[2] / inward * way[:2]
        else:
            across, up = _on_cylinder(start, way, self._radius[views])
        return [
            np.clip(place + (count - 1) / 2, 0, count - 1).reshape(-1, len(views))
            for place, count in zip((up, across), self._shape, strict=True)
        ]


def _on_cylinder(start: Numbers, way: Numbers, radius: Numbers) -> tuple[Numbers, Numbers]:
    """Where rays leave the cylinder that touches the plane at the origin."""
    square = way[0] ** 2 + way[2] ** 2
    slope = start[0] * way[0] + (start[2] - radius) * way[2]
    outside = start[0] ** 2 + start[2] * (start[2] - 2 * radius)
    root = np.sqrt(np.maximum(slope**2 - square * outside, 0))
    hit = start + (root - slope) / square * way
    return radius * np.arctan2(hit[0], radius - hit[2]), hit[1]


def _cubic(xp: Any, places: Array, count: int, dtype: Any) -> Iterator[tuple[Array, Array]]:
    """The taps of Keys's cubic, which passes through the samples and blurs far less than a line."""
    whole = xp.floor(places)
    t, whole = (places - whole).astype(dtype), whole.astype(np.int64)
    s = 1 - t
    edge = -0.5 * s * t
    for tap, weight in enumerate(
        [edge * s, s + edge * (3 * t - 2), t + edge * (3 * s - 2), edge * t]
    ):
        yield xp.clip(whole + (tap - 1), 0, count - 1), weight
