"""Weights, filters and back-projects."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._backends.choice import Device
from .._backends.libraries import arrays_of
from .._checks import one_of, positive_number, require_memory
from .._geometry.fields import Geometry
from .._geometry.grid import Grid, read_grid
from .._geometry.plan import even_slices, make_plan
from .._geometry.scan import Scan, dot, read_scan, unit
from .._projectors.base import PROJECTION_AXES
from .._projectors.models import PlannedProjector
from .._projectors.operands import as_array, check_shape, working_dtype
from .filters import WINDOWS, padded_length, ramp
from .orbit import Numbers, find_arc, find_orbit, overlap_weights, parker_weights

# A detector that is off centre by less than this share of its width counts as centred.
_CENTRED = 0.05


def fbp(
    proj_geom: Geometry,
    vol_geom: Geometry,
    y: Any,
    *,
    filter: str = "ram-lak",
    cutoff: float = 1.0,
    short_scan: bool | None = None,
    device: Device = "auto",
    threads: int | None = None,
) -> Any:
    """Filtered back projection, or FDK in 3D, in attenuation per unit length.

    Args:
        proj_geom: A parallel, fan or cone geometry on a circle. Angles may be uneven.
        vol_geom: An ASTRA volume geometry.
        y: Line integrals, as an array or an ASTRA data id.
        filter: "ram-lak", "shepp-logan", "cosine", "hamming" or "hann".
        cutoff: The highest frequency to keep, as a share of the Nyquist frequency.
        short_scan: Whether to apply Parker's weights; by default, if the circle is incomplete.
        device: As for `VolumeProjector`.
        threads: As for `VolumeProjector`.
    """
    one_of(filter, "filter", list(WINDOWS))
    cutoff = positive_number(cutoff, "cutoff")
    method = FilteredBackProjection(
        read_scan(proj_geom), read_grid(vol_geom), short_scan, device, threads
    )
    shape = method.shape
    data = as_array(y, "y", len(shape))
    check_shape(data.shape, shape, "y", PROJECTION_AXES[len(shape)])
    x = method(HOST.adopt(data, working_dtype(data)), ramp(method.length, filter, cutoff))
    return arrays_of(data).adopt(x, x.dtype)


class FilteredBackProjection:
    """Each cell gets the mean, over its volume, of the filtered data times 1 / depth^2."""

    def __init__(
        self, scan: Scan, grid: Grid, short_scan: bool | None, device: Device, threads: int | None
    ) -> None:
        self.shape, self._orbit = scan.shape, find_orbit(scan)
        # Filtering runs along whichever side of the detector lies across the axis.
        self._transposed = abs(unit(scan.u[0]) @ self._orbit.axis) > abs(
            unit(scan.v[0]) @ self._orbit.axis
        )
        if self._transposed:
            scan = replace(scan, rows=scan.columns, columns=scan.rows, u=scan.v, v=scan.u)
        self._scan = scan
        self._weights, self._margins = self._redundancy(short_scan)
        before, after = self._margins
        wide = replace(
            scan,
            columns=scan.columns + before + after,
            centre=scan.centre + (after - before) / 2 * scan.u,
        )
        self.columns, self.length = wide.columns, padded_length(wide.columns)
        plan = make_plan(wide, grid, "distance")
        self._projector = PlannedProjector(plan, device, threads)
        if scan.divergent:
            # The plan's depths are in a unit of its own.
            unit_depth = np.linalg.norm(plan.table["maps"][:, 2, :3] / grid.edges, axis=1)
            distance = abs(dot(scan.beam, unit(np.cross(scan.u, scan.v))))
            scale = self._orbit.radius * distance * unit_depth**2 / np.linalg.norm(scan.u, axis=1)
        else:
            scale = 1 / abs(dot(scan.u, np.cross(self._orbit.axis, self._orbit.outward)))
        self._weights *= scale[:, None]

    def __call__(self, y: NDArray[Any], response: NDArray[Any]) -> NDArray[Any]:
        """`response` is the filter's half spectrum at `length`: one, or one per view."""
        from scipy import fft

        if not HOST.all_finite(y):
            raise ValueError("the projections hold NaN or infinite values: repair those pixels")
        y = y.reshape(-1, *y.shape[-2:])
        y = y.transpose(2, 1, 0) if self._transposed else y
        rows, views, _ = y.shape
        require_memory(rows * views * self.columns * y.itemsize, "the filtered projections")
        filtered = np.empty((rows, views, self.columns), y.dtype)
        response = np.broadcast_to(response, (views, self.length // 2 + 1))
        for block in even_slices(views, math.ceil(rows * views * self.length / 2e6)):
            weighted = (y[:, block] * (self._weights[block] * self._obliquity(block))).astype(
                y.dtype
            )
            spectrum = fft.rfft(np.pad(weighted, [(0, 0), (0, 0), self._margins]), self.length)
            spectrum *= response[block]
            filtered[:, block] = fft.irfft(spectrum, self.length)[..., : self.columns]
        return self._projector.backward(filtered.reshape(self._projector.proj_shape))

    def _obliquity(self, views: slice) -> Any:
        """The cosine between each ray and the line from its source to the axis."""
        scan = self._scan
        if not scan.divergent:
            return 1.0
        level, v, outward = (
            self._row_of_pixels(scan.beam, views),
            scan.v[views, None],
            self._orbit.outward[views, None],
        )
        up = (np.arange(scan.rows) - (scan.rows - 1) / 2)[:, None, None]
        square = dot(level, level) + up * (2 * dot(level, v) + up * dot(v, v))
        return abs(dot(level, outward) + up * dot(v, outward)) / np.sqrt(square)

    def _row_of_pixels(self, middle: Numbers, views: slice = slice(None)) -> Numbers:
        steps = np.arange(self._scan.columns) - (self._scan.columns - 1) / 2
        return middle[views, None] + steps[:, None] * self._scan.u[views, None]

    def _redundancy(self, short_scan: bool | None) -> tuple[Numbers, tuple[int, int]]:
        """Each ray's share of angle, and the columns to add on either side of the detector."""
        scan, orbit = self._scan, self._orbit
        sideways = np.cross(orbit.axis, orbit.outward)[:, None]
        if scan.divergent:
            rays = self._row_of_pixels(scan.beam)
            offsets = np.arctan2(dot(rays, sideways), abs(dot(rays, orbit.outward[:, None])))
        else:
            offsets = dot(self._row_of_pixels(scan.centre), sideways)
        arc = find_arc(orbit.angles, 2 * np.pi)
        if not arc.closed and not scan.divergent:
            return np.ones_like(offsets) * find_arc(orbit.angles, np.pi).shares[:, None], (0, 0)
        if not scan.divergent and len(offsets) == 1:
            return np.full_like(offsets, np.pi), (0, 0)
        if scan.divergent and (not arc.closed if short_scan is None else short_scan):
            return parker_weights(arc, offsets) * arc.shares[:, None], (0, 0)
        low, high = offsets.min(axis=1).mean(), offsets.max(axis=1).mean()
        if not (low < 0 < high and abs(low + high) > 2 * _CENTRED * (high - low)):
            return np.full_like(offsets, 0.5) * arc.shares[:, None], (0, 0)
        # The filter spreads data beyond the short side, and cells out there need them.
        offsets *= np.sign(low + high)
        margin = math.ceil(1.2 * scan.columns * abs(low + high) / (high - low))
        margins = (margin, 0) if offsets[0, 0] < offsets[0, -1] else (0, margin)
        return overlap_weights(offsets, min(-low, high)) * arc.shares[:, None], margins
