"""The volume, line and Joseph models, on our own kernels."""

import copy
import warnings
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array, Arrays
from .._backends.choice import Device, choose_backend
from .._backends.matrix import build_matrix
from .._checks import one_of, whole_number
from .._geometry.fields import Geometry
from .._geometry.grid import Grid, in_array_order, read_grid
from .._geometry.joseph import joseph_plan
from .._geometry.plan import Plan, make_plan
from .._geometry.scan import Scan, read_scan
from .base import Projector, Views, view_indices
from .operands import item_runs

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

WEIGHTINGS = ("chord", "fraction")

Self = TypeVar("Self", bound="PlannedProjector")

_warned_of_source = False


class PlannedProjector(Projector):
    def __init__(
        self, plan: Plan, device: Device, threads: int | None, description: str = ""
    ) -> None:
        self._backend = choose_backend(device, threads)
        self._threads, self._description = threads, description
        self._adopt(plan)

    @property
    def device(self) -> Any:
        """Where the projector runs: "cpu", "cuda:N", or a list of the latter."""
        return self._backend.name

    def subset(self: Self, views: Views) -> Self:
        part = copy.copy(self)
        part._adopt(self._plan.views(view_indices(views, self.proj_shape[-2])))
        return part

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} {self._description}: "
            f"{self.vol_shape} -> {self.proj_shape} on {self.device}>"
        )

    def _adopt(self, plan: Plan) -> None:
        self._plan, self._norm = plan, None
        self.vol_shape = plan.vol_shape[-plan.model.dimensions :]
        self.proj_shape = plan.proj_shape[-plan.model.dimensions :]

    @property
    def _cell_edges(self) -> tuple[float, ...]:
        return in_array_order(self._plan.model.edges, len(self.vol_shape))

    def _family_numbers(self, dtype: np.dtype[Any]) -> NDArray[np.intp]:
        return self._plan.for_data(dtype).family_numbers(dtype)

    def _project_batch(self, volume: Array, projections: Array, backward: bool) -> None:
        if len(self.vol_shape) == 2:
            volume, projections = volume[..., None, :, :], projections[..., None, :, :]
        for cells, pixels in item_runs(volume, projections):
            self._backend.project(self._plan, cells, pixels, backward)

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        return build_matrix(self._plan, dtype, self._threads)

    def _arrays_for(self, like: Array, size: int) -> Arrays:
        return self._backend.arrays_for(self._plan, like, size)


class VolumeProjector(PlannedProjector):
    """The consistent projector: each weight is the exact intersection of a beam with a cell.

    Args:
        proj_geom: An ASTRA projection geometry of any type.
        vol_geom: An ASTRA volume geometry.
        weighting: "chord" for the mean length of the pixel's rays in the cell, as in ASTRA;
            "fraction" for the share of the cell's volume that lies in the beam.
        device: "auto", "cpu", "cuda", "cuda:N", or a list of GPUs.
        threads: The most CPU threads to use; by default, one per available core.
    """

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        weighting: str = "chord",
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        plan = plan_for(
            read_scan(proj_geom), read_grid(vol_geom), one_of(weighting, "weighting", WEIGHTINGS)
        )
        super().__init__(plan, device, threads, f"{proj_geom['type']}, {weighting}")


class LineProjector(PlannedProjector):
    """The baseline: the path lengths of thin rays, `rays` to a pixel's edge, averaged per pixel.

    The other arguments are those of `VolumeProjector`.
    """

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        rays: int = 1,
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        rays = whole_number(rays, "rays", most=128)
        plan = plan_for(read_scan(proj_geom), read_grid(vol_geom), "chord", rays)
        super().__init__(plan, device, threads, f"{proj_geom['type']}, rays={rays}")


class JosephProjector(PlannedProjector):
    """A model of ASTRA's `cuda` and `cuda3d` projectors, which needs no GPU.

    Forward it interpolates along each ray, and backward on the detector, so `backward` is not the
    transpose. It was made from a description of ASTRA 2.5, and has never been checked on hardware.

    `rays` is ASTRA's DetectorSuperSampling. The other arguments are those of `VolumeProjector`.
    """

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        rays: int = 1,
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        rays = whole_number(rays, "rays", most=128)
        plan = joseph_plan(read_scan(proj_geom), read_grid(vol_geom), rays)
        super().__init__(plan, device, threads, f"{proj_geom['type']}, rays={rays}")


def plan_for(scan: Scan, grid: Grid, weighting: str, rays: int = 0) -> Plan:
    global _warned_of_source
    plan = make_plan(scan, grid, weighting, rays)
    if not _warned_of_source and plan.sees_behind_source():
        _warned_of_source = True
        warnings.warn(
            "part of the volume lies behind the source. It does not count here, "
            "whereas ASTRA's own projectors count it",
            stacklevel=3,
        )
    return plan
