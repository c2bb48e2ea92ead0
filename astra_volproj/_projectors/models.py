"""The volume, line and Joseph models, on our own kernels."""

import copy
import math
import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array
from .._backends.choice import Device, choose_backend
from .._backends.matrix import build_matrix
from .._checks import one_of, outside_level, whole_number
from .._geometry.fields import Geometry
from .._geometry.grid import Grid, read_grid_and_copy
from .._geometry.joseph import as_astra_stores, joseph_plan
from .._geometry.plan import Plan, make_plan, require_same_dimensions
from .._geometry.scan import Scan, read_scan, read_scan_and_copy, with_views
from .._operators.homes import Local
from .._operators.norm import Norm
from .._operators.operands import item_runs
from .._operators.space import Views
from .._pickles.plans import device_of, geometries_of
from .._pickles.versions import is_versioned, public, versioned
from .base import Projector
from .spaces import Spacings, spaces_for, spacings_of

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

WEIGHTINGS = ("chord", "fraction")

_MOST_RAYS = 128

_warned_of_source = False


class PlannedProjector(Projector):
    _nonnegative = True
    _spacings: Spacings | None = None

    def __init__(self, plan: Plan, device: Device, threads: int | None) -> None:
        self._home = Local(device, threads)
        self._home.backend = choose_backend(device, threads)  # refuses a bad one now
        self._adopt(plan)

    @property
    def device(self) -> str | list[str]:
        """Where the projector runs: "cpu", "cuda:N", or a list of the latter."""
        return self._home.backend.name

    def subset(self, views: Views) -> Self:
        part = copy.copy(self)
        part._keep_views(self.range.view_indices(views))
        return part

    def __copy__(self) -> Self:
        """It shares the plan, which a pickle would make anew."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def _keep_views(self, views: NDArray[np.intp]) -> None:
        self._adopt(self._plan.views(views))

    def _adopt(self, plan: Plan) -> None:
        self._plan, self._norm = plan, None
        self.domain, self.range = spaces_for(plan, self._home, self._spacings)
        self.vol_shape, self.proj_shape = self.domain.shape, self.range.shape

    def _project_batch(self, volume: Array, projections: Array, backward: bool) -> None:
        if len(self.vol_shape) == 2:
            volume, projections = volume[..., None, :, :], projections[..., None, :, :]
        for cells, pixels in item_runs(volume, projections):
            self._home.backend.project(self._plan, cells, pixels, backward)

    def _working_numbers(self) -> int:
        """A GPU takes float64 copies where float32 arithmetic would miss the tolerance."""
        widens = self.device != "cpu" and self._plan.needs_double("gpu")
        return 2 * (math.prod(self.vol_shape) + math.prod(self.proj_shape)) * widens

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        return build_matrix(self._plan, dtype, self._home.threads)


class ModelProjector(PlannedProjector):
    """One that users make. It is pickled as the arguments that would make it again."""

    # What a pickle leaves out. Any other attribute is the user's, or a subclass's.
    _OWN = frozenset(
        {"vol_shape", "proj_shape", "domain", "range", "_plan", "_norm", "_home"}
        | {"_geometries", "_options", "_spacings"}
    )

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        device: Device,
        threads: int | None,
        **options: Any,
    ) -> None:
        super().__init__(self._described(proj_geom, vol_geom, options), device, threads)

    def __repr__(self) -> str:
        model = self._options.get("weighting") or f"rays={self._options['rays']}"
        try:
            device: Device | None = self.device
        except (ValueError, RuntimeError):  # it was unpickled where that GPU is missing
            device = self._home.device
        return (
            f"<{type(self).__name__} {self._geometries[0]['type']}, {model}: "
            f"{self.vol_shape} -> {self.proj_shape} on {device}; "
            f"{self._plan.describe('cpu' if device == 'cpu' else 'gpu')}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return versioned(
            geometries=self._geometries,
            options=self._options,
            device=self._home.device,
            threads=self._home.threads,
            norm=self._norm and tuple(self._norm),
            attributes={name: value for name, value in vars(self).items() if name not in self._OWN},
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if is_versioned(state) else self._migrated(state)
        proj_geom, vol_geom = state["geometries"]
        self._home = Local(state["device"], state["threads"])
        self._adopt(self._described(proj_geom, vol_geom, state["options"]))
        self._norm = state["norm"] and Norm(*state["norm"])
        vars(self).update(state["attributes"])

    def _migrated(self, old: dict[str, Any]) -> dict[str, Any]:
        model, ours = old["_plan"].model, self._OWN | {"_description", "_backend", "_threads"}
        weighting = "chord" if model.lengths else "fraction"
        return {
            "geometries": geometries_of(old["_plan"]),
            "options": {"rays": model.rays} if model.rays else {"weighting": weighting},
            "device": device_of(old["_backend"]),
            "threads": old["_threads"],
            "norm": None,
            "attributes": {name: value for name, value in old.items() if name not in ours},
        }

    def _described(self, proj_geom: Geometry, vol_geom: Geometry, options: dict[str, Any]) -> Plan:
        scan, proj_geom = read_scan_and_copy(proj_geom)
        grid, vol_geom = read_grid_and_copy(vol_geom)
        self._geometries, self._options = (proj_geom, vol_geom), options
        require_same_dimensions(scan, grid)
        self._spacings = spacings_of(scan, grid)
        return self._make_plan(scan, grid)

    def _make_plan(self, scan: Scan, grid: Grid) -> Plan:
        return plan_for(scan, grid, **self._options)

    def _keep_views(self, views: NDArray[np.intp]) -> None:
        super()._keep_views(views)
        self._geometries = with_views(self._geometries[0], views), self._geometries[1]


@public
class VolumeProjector(ModelProjector):
    """The exact projector: each weight is the intersection of a pixel's beam with a voxel.

    `A(x)` projects a volume, and `A.T(y)` is the exact transpose. float64 input gives float64, and
    any other real input gives float32. `repr(A)` names the kernels that its views take, which tells
    you why a scan is slow.

    Args:
        proj_geom: An ASTRA projection geometry of any type.
        vol_geom: An ASTRA volume geometry.
        weighting: With "chord", a weight is the mean length of the pixel's rays in the voxel, which
            gives ASTRA's units. With "fraction", it is the share of the voxel's volume that lies in
            the beam, as in the paper.
        device: "auto" takes the current GPU if there is one that passes a check against the CPU,
            and the CPU otherwise. "cpu" never takes a GPU. "cuda" or "cuda:N" takes that GPU, or
            raises an error that says what is missing. A list of GPUs shares out the work on NumPy
            arrays.
        threads: The largest number of CPU threads to use. The default is the number of cores that
            the process may use, by its affinity, its control group's quota and `OMP_NUM_THREADS`.
    """

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        weighting: str = "chord",
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        weighting = one_of(weighting, "weighting", WEIGHTINGS)
        super().__init__(proj_geom, vol_geom, device, threads, weighting=weighting)


@public
class LineProjector(ModelProjector):
    """The baseline model, whose weights are the path lengths of thin rays.

    Its back projection is its exact transpose. The other arguments are those of `VolumeProjector`.

    Args:
        rays: Each detector pixel is the mean of so many rays along each of its edges.
    """

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        rays: int = 1,
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        rays = whole_number(rays, "rays", most=_MOST_RAYS)
        super().__init__(proj_geom, vol_geom, device, threads, rays=rays)


@public
class JosephProjector(ModelProjector):
    """A model of ASTRA's `cuda` and `cuda3d` projectors, which needs no GPU.

    It interpolates along each ray going forward, and on the detector going back, so its back
    projection is not the transpose. It has been checked against ASTRA 2.5's own kernels, on an
    emulated GPU. The other arguments are those of `VolumeProjector`.

    Args:
        rays: ASTRA's `DetectorSuperSampling`.
    """

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        rays: int = 1,
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        rays = whole_number(rays, "rays", most=_MOST_RAYS)
        super().__init__(proj_geom, vol_geom, device, threads, rays=rays)

    def _make_plan(self, scan: Scan, grid: Grid) -> Plan:
        stored = read_scan(as_astra_stores(self._geometries[0]))
        return joseph_plan(scan, grid, self._options["rays"], stored)


def plan_for(scan: Scan, grid: Grid, weighting: str = "chord", rays: int = 0) -> Plan:
    global _warned_of_source
    plan = make_plan(scan, grid, weighting, rays)
    if not _warned_of_source and plan.sees_behind_source():
        _warned_of_source = True
        warnings.warn(
            "part of the volume lies behind the source. It does not count here, "
            "whereas ASTRA's own projectors count it",
            stacklevel=outside_level(),
        )
    return plan
