"""The public function, and the same as an operator."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array
from .._backends.choice import Device
from .._checks import one_of, positive_number
from .._geometry.fields import Geometry
from .._geometry.grid import read_grid, read_grid_and_copy
from .._geometry.plan import require_same_dimensions
from .._geometry.scan import read_scan, read_scan_and_copy
from .._operators.base import Operator
from .._operators.homes import Local
from .._operators.space import Space
from .._pickles.versions import is_versioned, public, versioned
from .._projectors.spaces import spacings_of
from .choice import measured_weights
from .filters import WINDOWS, respaced, windowed_ramp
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
    """Filtered back projection (FBP). On a cone beam it is the Feldkamp-Davis-Kress method (FDK).

    It returns attenuation per unit length. Each voxel gets the mean of the filtered data over its
    volume, so voxels need not be cubes. A NaN or an infinity in the data is an error if some voxel
    depends on it, and is ignored otherwise.

    Args:
        proj_geom: Any geometry on a circle or a helix. The angles may be uneven and have gaps. The
            detector may be displaced, tilted or cylindrical.
        vol_geom: An ASTRA volume geometry.
        y: Line integrals, or a batch of them. They may be an array, an ASTRA data id, or a memory
            map, HDF5 or Zarr array of any size.
        filter: "ram-lak", "shepp-logan", "cosine", "hamming" or "hann", from the sharpest to the
            smoothest.
        cutoff: The highest frequency to keep, as a share of the Nyquist frequency.
        short_scan: By default the redundancy weights follow from the angles. True applies Parker's
            weights even to a full circle, and False never does. It is for fan and cone beams on a
            circle.
        extend: Whether to continue truncated data beyond the detector's edges. With False they are
            taken as zero there.
        device: As for `VolumeProjector`.
        threads: As for `VolumeProjector`.
        out: Where to write the volume, which may be any of the kinds that `y` may be. It is
            returned.
    """
    method, response = prepare(proj_geom, vol_geom, filter, cutoff, short_scan, extend)
    return Runner(method, device, threads)(y, response, out)


@public
class FBP(Operator):
    """`fbp` as an operator from projections to a volume, with the same options.

    It keeps its set-up from call to call, and its transpose is exact.
    """

    _nonnegative, _refuses_nan = False, True

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        *,
        filter: str = "ram-lak",
        cutoff: float = 1.0,
        short_scan: bool | None = None,
        extend: bool = True,
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        self._describe(
            proj_geom=read_scan_and_copy(proj_geom)[1],
            vol_geom=read_grid_and_copy(vol_geom)[1],
            filter=filter,
            cutoff=cutoff,
            short_scan=short_scan,
            extend=extend,
            device=copy.copy(device),
            threads=threads,
        )
        self._prepared()  # refuses bad arguments now

    def forward(self, x: Any, out: Any = None) -> Any:
        runner, response = self._prepared()
        return runner(x, response, out, strict=self._refuses_nan)

    def __getstate__(self) -> dict[str, Any]:
        return versioned(arguments=self._arguments)

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned(state)  # refuses a later format
        self._describe(**state["arguments"])

    def _describe(self, **arguments: Any) -> None:
        scan, grid = read_scan(arguments["proj_geom"]), read_grid(arguments["vol_geom"])
        require_same_dimensions(scan, grid)
        home, (cells, pixels) = (
            Local(arguments["device"], arguments["threads"]),
            spacings_of(scan, grid),
        )
        self.domain = Space(scan.shape, pixels, kind="projections", home=home)
        self.range = Space(grid.shape, cells, kind="volume", home=home)
        self._arguments = arguments
        self._set_up: tuple[Runner, NDArray[np.float64]] | None = None

    def _prepared(self) -> tuple[Runner, NDArray[np.float64]]:
        """Once unpickled, it looks for its device only when it is used."""
        self._set_up = self._set_up or _set_up(**self._arguments)
        return self._set_up

    def _compute(self, source: Array, target: Array | None, backward: bool) -> Array:
        runner, response = self._prepared()
        return runner.transpose(source, response)


class LayerFBP(FBP):
    """Like the layers of a network, it passes NaN on."""

    _refuses_nan = False


def _set_up(
    device: Device,
    threads: int | None,
    filter: str = "ram-lak",
    cutoff: float = 1.0,
    response: NDArray[np.float64] | None = None,
    **arguments: Any,
) -> tuple[Runner, NDArray[np.float64]]:
    """A pickle of version 2 gives its filter as a `response`."""
    method, named = prepare(filter=filter, cutoff=cutoff, **arguments)
    if response is not None and len(response) != len(named):
        response = respaced(response, method.length).real
    return Runner(method, device, threads), named if response is None else response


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
