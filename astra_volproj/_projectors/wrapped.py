"""ASTRA's own projectors behind our interface."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._backends.arrays import Array
from .._checks import require_memory
from .._geometry.grid import in_array_order, read_grid
from .._operators.operands import import_astra, is_data_id
from .._operators.space import Views, view_indices
from .base import Projector

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class AstraProjector(Projector):
    """One of ASTRA's own projectors as an operator, so that the same solver runs on either.

    ASTRA computes in float32. This projector cannot be pickled.

    Args:
        projector_id: What `astra.create_projector` returned. It is still yours to delete.
    """

    _nonnegative = True

    def __init__(self, projector_id: int) -> None:
        if not is_data_id(projector_id):
            raise TypeError(
                f"projector_id must come from astra.create_projector, not be {projector_id!r}"
            )
        astra = import_astra("AstraProjector")
        self._id = int(projector_id)
        manager = self._manager()
        self._solid = manager is astra.projector3d
        self._proj_geom = manager.projection_geometry(self._id)
        self._vol_geom = manager.volume_geometry(self._id)
        self._geometries = self._proj_geom, self._vol_geom
        self._cuda = bool(manager.is_cuda(self._id))
        if self._proj_geom["type"].startswith("sparse"):
            self._proj_geom["type"] = "sparse_matrix"  # ASTRA 2.4 reads it back with a space
            self.proj_shape = (
                len(self._proj_geom["ProjectionAngles"]),
                self._proj_geom["DetectorCount"],
            )
        else:
            self.proj_shape = tuple(astra.geom_size(self._proj_geom))
        self.vol_shape = tuple(astra.geom_size(self._vol_geom))
        edges = in_array_order(read_grid(self._vol_geom).edges, len(self.vol_shape))
        self.domain = replace(self.domain, spacing=edges)
        self._require_device()

    def __repr__(self) -> str:
        return f"<AstraProjector id {self._id}: {self.vol_shape} -> {self.proj_shape}>"

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("an AstraProjector cannot be pickled: its id is valid in this process only")

    def matrix(self, views: Views | None = None, dtype: DTypeLike = np.float64) -> "csr_matrix":
        whole = super().matrix(None, dtype)
        if views is None:
            return whole
        bins = self.proj_shape[1]
        return whole[
            (view_indices(views, self.proj_shape[-2])[:, None] * bins + np.arange(bins)).ravel()
        ]

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        if self._solid or self._cuda:
            raise NotImplementedError("ASTRA has matrices for its 2D CPU projectors only")
        astra = import_astra("AstraProjector")
        require_memory(40 * math.prod(self.proj_shape) * max(self.vol_shape), "ASTRA's matrix")
        with _owned(astra.matrix, self._manager().matrix(self._id)) as matrix_id:
            return astra.matrix.get(matrix_id).astype(dtype)

    def _manager(self) -> Any:
        astra = import_astra("AstraProjector")
        for manager in (astra.projector, astra.projector3d):
            try:
                manager.is_cuda(self._id)
            except astra.log.AstraError:
                continue
            return manager
        raise ValueError(f"{self._id} is not a live ASTRA projector id: was it deleted?")

    def _require_device(self) -> None:
        # Without a GPU, ASTRA's CUDA projectors kill the interpreter or return zeros.
        if self._cuda and not import_astra("AstraProjector").astra.use_cuda():
            raise RuntimeError(
                "this ASTRA projector needs a GPU and there is none: use JosephProjector, "
                "which models it on the CPU"
            )

    def _project(self, volume: Array, projections: Array, backward: bool) -> None:
        if not (isinstance(volume, np.ndarray) and isinstance(projections, np.ndarray)):
            raise TypeError("AstraProjector takes host arrays: move the data off the GPU")
        astra = import_astra("AstraProjector")
        self._manager()
        self._require_device()
        data = astra.data3d if self._solid else astra.data2d
        source, target = (projections, volume) if backward else (volume, projections)
        result = target
        if not (target.dtype == np.float32 and target.flags.c_contiguous):
            result = np.empty(target.shape, np.float32)
        source = np.require(source, np.float32, ["C", "W", "A"])
        cells, pixels = (result, source) if backward else (source, result)
        name = ("BP" if backward else "FP") + "3D" * self._solid + "_CUDA" * self._cuda
        with ExitStack() as stack:
            # ASTRA cannot link the data of a sparse_matrix geometry.
            copies = self._proj_geom["type"] == "sparse_matrix"
            make = data.create if copies else data.link
            cells_id = stack.enter_context(_owned(data, make("-vol", self._vol_geom, cells)))
            pixels_id = stack.enter_context(_owned(data, make("-sino", self._proj_geom, pixels)))
            config = {
                "type": name,
                "ProjectorId": self._id,
                "ProjectionDataId": pixels_id,
                "ReconstructionDataId" if backward else "VolumeDataId": cells_id,
            }
            astra.algorithm.run(
                stack.enter_context(_owned(astra.algorithm, astra.algorithm.create(config)))
            )
            if copies:
                result = data.get(cells_id if backward else pixels_id)
        if result is not target:
            target[...] = result


@contextmanager
def _owned(manager: Any, object_id: int) -> Iterator[int]:
    try:
        yield object_id
    finally:
        manager.delete(object_id)
