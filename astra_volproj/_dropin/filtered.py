"""FBP and FDK, with ASTRA's filters."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import astra
import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST, Array
from .._backends.libraries import write
from .._checks import outside_level
from .._fbp.filters import padded_length, ramp, respaced, spliced
from .._fbp.method import Method
from .._fbp.runner import Runner
from .config import Config
from .direct import Algorithm, masked
from .hooks import original
from .setup import Setup
from .workspace import Workspace

_CUSTOM = ("projection", "sinogram", "rprojection", "rsinogram")


def operator_for(workspace: Workspace, setup: Setup, short_scan: bool) -> Runner:
    """The first time that `fbp` would do better, it says so."""
    operator, shortcoming = setup.filtered(workspace.settings.fbp_weights == "auto", short_scan)
    if shortcoming and not workspace.advised_of_fbp:
        workspace.advised_of_fbp = True
        warnings.warn(
            f"this scan has {shortcoming}, which ASTRA's FBP and FDK do not allow for. They are "
            "computed as ASTRA would. Unless the script makes up for that, astra_volproj.fbp does "
            "better, and so does install(fbp_weights='auto') or run --fbp-weights auto",
            stacklevel=outside_level(),
        )
    return operator


def _image(
    workspace: Workspace,
    setup: Setup,
    y: Array,
    short_scan: bool,
    response_for: Callable[[Method], NDArray[Any]],
) -> Array:
    operator = operator_for(workspace, setup, short_scan)
    image = operator(y, response_for(operator.method), strict=False)
    if setup.partly_2d:
        flat, share = setup.partly_2d
        image = (1 - share) * image + share * _image(workspace, flat, y, short_scan, response_for)
    return image


def accumulate_fdk(workspace: Workspace, setup: Setup, volume: Array, projections: Array) -> None:
    y = setup.projections(projections)
    image = _image(workspace, setup, y, False, lambda method: ramp(method.length, "ram-lak", 1))
    write(setup.volume(volume), image, add=True)


class Filtered(Algorithm):
    filters = True

    def __init__(self, config: Config, workspace: Workspace) -> None:
        super().__init__(config, workspace)
        self._short_scan = config.flag("ShortScan")
        self._custom = self.optional(config, "FilterSinogramId")
        self._kind = config.text("FilterType", "ram-lak")
        self._shape = config.number("FilterParameter"), config.number("FilterD")
        self._response(operator_for(workspace, self.setup, self._short_scan).method)

    def run(self, iterations: int) -> None:
        (x, y), (mask, proj_mask) = self.arrays(), self.masks()
        y = masked(y, proj_mask)
        image = _image(self.workspace, self.setup, y, self._short_scan, self._response)
        write(x, masked(image, mask))

    def _response(self, method: Method) -> NDArray[Any]:
        if self._kind in _CUSTOM:
            # ASTRA's filters are twice the ramp that gives true grey values.
            return respaced(self._custom_response(method) / 2, method.length)
        if self._kind == "ram-lak" and self._shape[1] is None:
            return ramp(method.length, "ram-lak", 1)
        far, near = (
            _named_kernel(self._kind, *self._shape, columns)
            for columns in (method.length // 2, method.columns)
        )
        return spliced(far, near, method.columns)

    def _custom_response(self, method: Method) -> NDArray[Any]:
        """At ASTRA's length."""
        if self._custom is None:
            raise ValueError(f"the filter type {self._kind!r} needs a FilterSinogramId")
        values = HOST.adopt(self._custom.array, np.float64)
        values = values.reshape(-1, values.shape[-1])[: None if "sinogram" in self._kind else 1]
        views, length = method.proj_shape[-2], padded_length(method.proj_shape[-1])
        if self._kind[0] == "r":
            lags = np.arange(values.shape[1]) - values.shape[1] // 2
            used = (-length // 2 <= lags) & (lags < length // 2)
            kernel = np.zeros((len(values), length))
            kernel[:, lags[used]] = values[:, used]
            values = np.fft.rfft(kernel)
        if values.shape not in ((1, length // 2 + 1), (views, length // 2 + 1)):
            raise ValueError(
                f"the filter has shape {values.shape}, "
                f"but must have 1 or {views} rows of {length // 2 + 1}"
            )
        return values


@lru_cache(maxsize=16)
def _named_kernel(
    kind: str, parameter: float | None, cutoff: float | None, columns: int
) -> NDArray[Any]:
    """Many of ASTRA's windows are its own, so its CPU FBP is asked for their impulse response."""
    proj_geom = astra.create_proj_geom("parallel", 1.0, columns, np.zeros(1))
    vol_geom, impulse = astra.create_vol_geom(1, columns), np.eye(1, columns, dtype=np.float32)
    ids = [astra.data2d.create("-sino", proj_geom, impulse), astra.data2d.create("-vol", vol_geom)]
    try:
        ids.append(astra.create_projector("line", proj_geom, vol_geom))
        config = dict(
            zip(("ProjectionDataId", "ReconstructionDataId", "ProjectorId"), ids, strict=True)
        )
        shape = {
            k: v for k, v in (("FilterParameter", parameter), ("FilterD", cutoff)) if v is not None
        }
        ids.append(
            original("algorithm_c", "create")(
                {"type": "FBP", "FilterType": kind, **config, **shape}
            )
        )
        original("algorithm_c", "run")(ids[-1], 1)
        half = astra.data2d.get(ids[1])[0] / np.pi
    finally:
        astra.astra.delete(ids[::-1])
    return np.r_[half, 0, half[:0:-1]]
