"""The exact footprint, with the habits of ASTRA's projectors."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._backends.arrays import HOST, Array
from .._backends.choice import Device
from .._backends.libraries import write
from .._geometry.plan import Plan
from .._geometry.scan import Scan
from .._operators.space import Views
from .._projectors.base import Projector
from .._projectors.models import PlannedProjector


class WholeLines(PlannedProjector):
    """ASTRA's rays go on behind the source, where a pinhole camera has its object."""

    def __init__(self, front: Plan, behind: Plan, device: Device, threads: int | None) -> None:
        super().__init__(front, device, threads)
        self._behind = PlannedProjector(behind, device, threads)

    def subset(self, views: Views) -> Self:
        part = super().subset(views)
        part._behind = self._behind.subset(views)
        return part

    def _project_batch(self, volume: Array, projections: Array, backward: bool) -> None:
        super()._project_batch(volume, projections, backward)
        if backward:
            write(volume, self._behind.backward(projections), add=True)
        else:
            write(projections, self._behind.forward(volume), add=True)

    def _matrix(self, dtype: np.dtype[Any]) -> Any:
        return super()._matrix(dtype) + self._behind.matrix(dtype=dtype)


def whole_lines(
    plan_of: Callable[[Scan], Plan], scan: Scan, device: Device, threads: int | None
) -> PlannedProjector:
    if (plan := plan_of(scan)).sees_behind_source():
        return WholeLines(plan, plan_of(scan.mirrored_in_source()), device, threads)
    return PlannedProjector(plan, device, threads)


class SquaredWeights(Projector):
    """The kernel sum_square_weights. Its back projection is the usual one, and not this."""

    def __init__(self, projector: PlannedProjector) -> None:
        self._projector = projector
        self.vol_shape, self.proj_shape = projector.vol_shape, projector.proj_shape

    def _project(self, volume: Array, projections: Array, backward: bool) -> None:
        cells = HOST.adopt(volume, np.float32).ravel()
        for view in range(self.proj_shape[-2]):
            target = projections[..., view, :]
            squares = self._projector.matrix(view, np.float32).power(2)
            write(target, (squares @ cells).reshape(target.shape))
