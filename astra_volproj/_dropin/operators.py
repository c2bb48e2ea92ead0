"""The exact footprint, with the habits of ASTRA's projectors."""

from typing import Any, Self

import numpy as np

from .._backends.arrays import Array
from .._backends.choice import Device
from .._backends.libraries import write
from .._geometry.plan import Plan
from .._operators.space import Views
from .._projectors.base import Projector
from .._projectors.models import PlannedProjector


class SummedPlans(PlannedProjector):
    """The first plan gives the shapes. Beside one slice, the others may be in 2D."""

    def __init__(self, plans: list[Plan], device: Device, threads: int | None) -> None:
        super().__init__(plans[0], device, threads)
        self._others = [PlannedProjector(plan, device, threads) for plan in plans[1:]]

    def subset(self, views: Views) -> Self:
        part = super().subset(views)
        part._others = [other.subset(views) for other in self._others]
        return part

    def _project_batch(self, volume: Array, projections: Array, backward: bool) -> None:
        super()._project_batch(volume, projections, backward)
        for other in self._others:  # to which the one slice is a batch of one
            if backward:
                write(volume, other.backward(projections), add=True)
            else:
                write(projections, other.forward(volume), add=True)

    def _matrix(self, dtype: np.dtype[Any]) -> Any:
        return sum((other.matrix(dtype=dtype) for other in self._others), super()._matrix(dtype))


class SquaredWeights(Projector):
    """The kernel sum_square_weights. Like ASTRA's, it does not look at the volume's values."""

    def __init__(self, projector: PlannedProjector) -> None:
        self._projector = projector
        self.vol_shape, self.proj_shape = projector.vol_shape, projector.proj_shape

    def _project(self, volume: Array, projections: Array, backward: bool) -> None:
        for view in range(self.proj_shape[-2]):
            target = projections[..., view, :]
            squares = self._projector.matrix(view, np.float32).power(2)
            write(target, np.asarray(squares.sum(axis=1)).reshape(target.shape))
