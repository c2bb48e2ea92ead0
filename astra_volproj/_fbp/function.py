"""The public function."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.choice import Device
from .._checks import one_of, positive_number
from .._geometry.fields import Geometry
from .._geometry.grid import read_grid
from .._geometry.plan import require_same_dimensions
from .._geometry.scan import read_scan
from .choice import measured_weights
from .filters import WINDOWS, windowed_ramp
from .method import Method
from .runner import Runner


def fbp(
    proj_geom: Geometry,
    vol_geom: Geometry,
    y: Any,
    *,
    filter: str = "ram-lak",
    cutoff: float = 1.0,
    short_scan: bool | None = None,
    extend: bool = True,
    device: Device = "auto",
    threads: int | None = None,
    out: Any = None,
) -> Any:
    """Filtered back projection, or FDK in 3D, in attenuation per unit length.

    Args:
        proj_geom: Any geometry on a circle or a helix. Angles may be uneven and have gaps, and the
            detector may be displaced, tilted or cylindrical.
        vol_geom: An ASTRA volume geometry.
        y: Line integrals, or a batch of them: an array, an ASTRA data id, or a memory map, HDF5 or
            Zarr array of any size.
        filter: "ram-lak", "shepp-logan", "cosine", "hamming" or "hann".
        cutoff: The highest frequency to keep, as a share of the Nyquist frequency.
        short_scan: Whether to apply Parker's weights; by default, if the circle has gaps.
        extend: Whether data go on beyond the detector's edges. If not, they are zero there.
        device: As for `VolumeProjector`.
        threads: As for `VolumeProjector`.
        out: Where to write the volume; of any kind that `y` may be. It is returned.
    """
    method, response = prepare(proj_geom, vol_geom, filter, cutoff, short_scan, extend)
    return Runner(method, device, threads)(y, response, out)


def prepare(
    proj_geom: Geometry,
    vol_geom: Geometry,
    filter: str,
    cutoff: float,
    short_scan: bool | None,
    extend: bool,
) -> tuple[Method, NDArray[np.float64]]:
    """The method, and its filter's half spectrum."""
    one_of(filter, "filter", list(WINDOWS))
    cutoff = positive_number(cutoff, "cutoff")
    scan, grid = read_scan(proj_geom), read_grid(vol_geom)
    require_same_dimensions(scan, grid)
    method = Method(scan, grid, measured_weights(scan, short_scan), bool(extend))
    return method, windowed_ramp(method.length, method.columns, filter, cutoff)
