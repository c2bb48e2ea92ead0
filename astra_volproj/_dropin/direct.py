"""What all algorithms share, and the bare projections FP and BP."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._backends.arrays import HOST, Array
from .._backends.libraries import write
from .._projectors.base import overwrite
from .config import Config
from .objects import Data, HeldProjector
from .setup import Setup
from .workspace import Workspace


def project(setup: Setup, volume: Array, projections: Array, backward: bool, add: bool) -> None:
    volume, projections = setup.volume(volume), setup.projections(projections)
    if not add:
        projector = setup.bare_backward if backward else setup.bare_forward
        overwrite(projector, volume, projections, backward)
    elif backward:
        write(volume, setup.bare_backward.backward(projections), add=True)
    else:
        write(projections, setup.bare_forward.forward(volume), add=True)


def masked(values: Array, mask: Array | None) -> Array:
    return values if mask is None else np.where(mask, HOST.adopt(values, np.float32), np.float32(0))


class Algorithm(ABC):
    volume_key, mask_key = "ReconstructionDataId", "ReconstructionMaskId"
    filters = False

    def __init__(self, config: Config, workspace: Workspace) -> None:
        self.name, self.workspace, objects = config.name, workspace, workspace.objects
        # Whether it goes by a CUDA algorithm's name, and so has that one's habits.
        self.on_cuda = self.name.endswith("_CUDA")
        self.volume = self._required(config, self.volume_key)
        self.projections = self._required(config, "ProjectionDataId")
        if self.projections.is_volume or not self.volume.is_volume:
            raise ValueError(
                f"ProjectionDataId must be '-sino' data and {self.volume_key} '-vol' data"
            )
        self.mask = self.optional(config, self.mask_key)
        self.proj_mask = self.optional(config, "SinogramMaskId")
        self._projector: HeldProjector | None = None
        if projector_id := config.object_id("ProjectorId"):
            self._projector = objects.projector(projector_id)
        self._gpus = config.indices("GPUindex", -1) or config.indices("GPUIndex", -1)
        self.setup = self._find_setup()
        self.arrays()
        self.masks()

    @abstractmethod
    def run(self, iterations: int) -> None: ...

    def residual_norm(self) -> float:
        raise ValueError(f"{self.name} has no residual norm: only iterative algorithms do")

    def read_geometry(self) -> None:
        """CUDA algorithms take it from their data, which may have been given another."""
        if self.on_cuda and self._geometries != (self.projections.keyed, self.volume.keyed):
            self.setup = self._find_setup()

    def optional(self, config: Config, key: str) -> Data | None:
        data_id = config.object_id(key)
        return self.workspace.objects.data(data_id, key) if data_id else None

    def arrays(self) -> tuple[Array, Array]:
        return self.setup.volume(self.volume.array), self.setup.projections(self.projections.array)

    def masks(self, *, binary: bool = True) -> list[Any]:
        """Copies on the host, of the volume's mask and the projections'."""
        if not (self.mask or self.proj_mask):
            return [None, None]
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

    def _required(self, config: Config, key: str) -> Data:
        return self.workspace.objects.data(config.object_id(key, required=True), key)

    def _find_setup(self) -> Setup:
        if self._projector and not self.on_cuda:
            self._geometries = self._projector.geometries
        else:
            self._geometries = self.projections.geometry, self.volume.geometry
        return self.workspace.setup(
            self._geometries, self._projector, self.on_cuda, self._gpus, filters=self.filters
        )


class Forward(Algorithm):
    volume_key, mask_key = "VolumeDataId", "VolumeMaskId"

    def run(self, iterations: int) -> None:
        (x, y), (mask, proj_mask) = self.arrays(), self.masks()
        overwrite(self.setup.bare_forward, masked(x, mask), y, backward=False)
        if proj_mask is not None:
            write(y, masked(y, proj_mask))


class Backward(Algorithm):
    def __init__(self, config: Config, workspace: Workspace) -> None:
        super().__init__(config, workspace)
        self._normalised = config.flag("SIRTWeighting")
        self._sums: tuple[Setup, Array] | None = None

    def run(self, iterations: int) -> None:
        (x, y), (mask, proj_mask), A = self.arrays(), self.masks(), self.setup.bare_backward
        if not self._normalised:
            overwrite(A, x, masked(y, proj_mask), backward=True)
            if mask is not None:
                write(x, masked(x, mask))
            return
        if self._sums is None or self._sums[0] is not self.setup:
            sums = A.backward(np.ones(A.proj_shape, np.float32))
            sums[sums <= 1e-6 * sums.max()] = np.inf
            self._sums = self.setup, sums
        image = HOST.adopt(A.backward(masked(y, proj_mask)), np.float32) / self._sums[1]
        write(x, masked(image, mask), add=True)
