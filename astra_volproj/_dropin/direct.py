"""Algorithms that do not iterate: FP, BP, FBP and FDK."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import astra
import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST, Array
from .._backends.libraries import write
from .._fbp.filters import padded_length, ramp, respaced
from .config import Config
from .hooks import original
from .workspace import Data, Setup, Workspace, kind_of


def project(setup: Setup, volume: Array, projections: Array, backward: bool, add: bool) -> None:
    volume, projections = setup.volume(volume), setup.projections(projections)
    source, target = (projections, volume) if backward else (volume, projections)
    operator = setup.projector.backward if backward else setup.projector.forward
    if add:
        write(target, operator(source), add=True)
    else:
        operator(source, target)


class Algorithm(ABC):
    volume_key, mask_key = "ReconstructionDataId", "ReconstructionMaskId"

    def __init__(self, config: Config, workspace: Workspace) -> None:
        self.name, self.workspace = config.name, workspace
        self.volume = workspace.data(
            config.object_id(self.volume_key, required=True), self.volume_key
        )
        self.projections = workspace.data(
            config.object_id("ProjectionDataId", required=True), "ProjectionDataId"
        )
        self.mask, self.proj_mask = (
            self.optional(config, key) for key in (self.mask_key, "SinogramMaskId")
        )
        geometries = self.projections.geometry, self.volume.geometry
        if ["GridColCount" in geometry for geometry in geometries] != [False, True]:
            raise ValueError(
                f"ProjectionDataId must be '-sino' data and {self.volume_key} '-vol' data"
            )
        if (projector_id := config.object_id("ProjectorId")) and (
            not self.on_cuda or "projector" not in kind_of(projector_id)
        ):
            geometries = workspace.geometries(projector_id)
        gpu = config.number("GPUindex", config.number("GPUIndex"))
        self.setup = workspace.setup(*geometries, projector_id, None if gpu is None else int(gpu))
        self.arrays()
        self.masks()

    @property
    def on_cuda(self) -> bool:
        """Whether it goes by a CUDA algorithm's name, and so has that one's habits."""
        return self.name.endswith("_CUDA")

    @abstractmethod
    def run(self, iterations: int) -> None: ...

    def residual_norm(self) -> float:
        raise ValueError(f"{self.name} has no residual norm: only iterative algorithms do")

    def optional(self, config: Config, key: str) -> Data | None:
        data_id = config.object_id(key)
        return self.workspace.data(data_id, key) if data_id else None

    def arrays(self) -> tuple[Array, Array]:
        return self.setup.volume(self.volume.array), self.setup.projections(self.projections.array)

    def masks(self, *, binary: bool = True) -> list[Any]:
        """Copies on the host, of the volume's mask and the projections'."""
        masks: list[Any] = [
            data and HOST.adopt(check(data.array, name), np.float32)
            for data, check, name in (
                (self.mask, self.setup.volume, self.mask_key),
                (self.proj_mask, self.setup.projections, "SinogramMaskId"),
            )
        ]
        return [
            None if mask is None else (mask != 0 if binary else mask).astype(np.float32)
            for mask in masks
        ]


def _masked(values: Array, mask: Array | None) -> Array:
    return values if mask is None else np.where(mask, HOST.adopt(values, np.float32), np.float32(0))


class Forward(Algorithm):
    volume_key, mask_key = "VolumeDataId", "VolumeMaskId"

    def run(self, iterations: int) -> None:
        (x, y), (mask, proj_mask) = self.arrays(), self.masks()
        self.setup.projector.forward(_masked(x, mask), y)
        if proj_mask is not None:
            write(y, _masked(y, proj_mask))


class Backward(Algorithm):
    def __init__(self, config: Config, workspace: Workspace) -> None:
        super().__init__(config, workspace)
        self._normalised = config.flag("SIRTWeighting")
        self._sums: Array | None = None

    def run(self, iterations: int) -> None:
        (x, y), (mask, proj_mask), A = self.arrays(), self.masks(), self.setup.projector
        if not self._normalised:
            A.backward(_masked(y, proj_mask), x)
            if mask is not None:
                write(x, _masked(x, mask))
            return
        if self._sums is None:
            self._sums = A.backward(np.ones(A.proj_shape, np.float32))
            self._sums[self._sums <= 1e-6 * self._sums.max()] = np.inf
        write(
            x,
            _masked(HOST.adopt(A.backward(_masked(y, proj_mask)), np.float32) / self._sums, mask),
            add=True,
        )


class Filtered(Algorithm):
    def __init__(self, config: Config, workspace: Workspace) -> None:
        super().__init__(config, workspace)
        self._operator = self.setup.filtered(config.flag("ShortScan") or None)
        self._kind = str(config.get("FilterType", "ram-lak")).lower()
        self._custom = self.optional(config, "FilterSinogramId")
        self._shape = config.number("FilterParameter"), config.number("FilterD")
        if self._custom and not config.get("FilterType"):
            self._kind = "sinogram"
        self._response()

    def run(self, iterations: int) -> None:
        (x, y), (mask, proj_mask) = self.arrays(), self.masks()
        write(x, _masked(self._operator(_masked(y, proj_mask), self._response()), mask))

    def _response(self) -> NDArray[Any]:
        """ASTRA's filters are twice the ramp that gives true grey values."""
        method = self._operator.method
        if self._kind not in ("projection", "sinogram", "rprojection", "rsinogram"):
            if self._kind == "ram-lak" and self._shape[1] is None:
                return ramp(method.length, "ram-lak", 1)
            return _named_filter(self._kind, *self._shape, method.lags, method.length)
        if self._custom is None:
            raise ValueError(f"the filter type {self._kind!r} needs a FilterSinogramId")
        values = HOST.adopt(self._custom.array, np.float64)
        values = values.reshape(-1, values.shape[-1])[: None if "sinogram" in self._kind else 1]
        views, length = method.proj_shape[-2], padded_length(method.proj_shape[-1])
        if self._kind[0] == "r":
            length = method.length
            lags = np.arange(values.shape[1]) - values.shape[1] // 2
            used, kernel = (
                (-length // 2 <= lags) & (lags < length // 2),
                np.zeros((len(values), length)),
            )
            kernel[:, lags[used]] = values[:, used]
            values = np.fft.rfft(kernel)
        if values.shape not in ((1, length // 2 + 1), (views, length // 2 + 1)):
            raise ValueError(
                f"the filter has shape {values.shape}, "
                f"but must have 1 or {views} rows of {length // 2 + 1}"
            )
        return respaced(values / 2, method.length)


@lru_cache(maxsize=16)
def _named_filter(
    kind: str, parameter: float | None, cutoff: float | None, columns: int, length: int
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
    return np.fft.rfft(np.r_[half, np.zeros(length - 2 * columns + 1), half[:0:-1]]).real
