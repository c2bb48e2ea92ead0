"""What all projectors have in common."""

import copy
from typing import Any

import numpy as np

from .._backends.arrays import Array, Shape
from .._backends.libraries import arrays_of
from .._operators.attributes import Derived
from .._operators.base import Operator
from .._operators.homes import Local
from .._operators.space import Space, SpaceKind
from .._pickles.versions import public

_ON_HOST = Local("cpu")


@public
class Projector(Operator):
    """An `Operator` from volumes to projections, and the base class of all projectors.

    Projectors release the GIL, may be shared between threads, and work after a fork.
    """

    vol_shape: Shape
    proj_shape: Shape
    _geometries: tuple[dict[str, Any], dict[str, Any]]

    @Derived
    def domain(self) -> Space:
        return self._space_of("vol_shape", "volume")

    @Derived
    def range(self) -> Space:
        return self._space_of("proj_shape", "projections")

    @Derived
    def proj_geom(self) -> dict[str, Any]:
        """A copy of its ASTRA projection geometry."""
        return copy.deepcopy(self._geometries[0])

    @Derived
    def vol_geom(self) -> dict[str, Any]:
        """A copy of its ASTRA volume geometry."""
        return copy.deepcopy(self._geometries[1])

    def _space_of(self, attribute: str, kind: SpaceKind) -> Space:
        """For a subclass that sets only its shapes."""
        if attribute not in vars(self) and isinstance(getattr(type(self), attribute), Derived):
            raise AttributeError(f"{type(self).__name__} has no {attribute}")
        return Space(getattr(self, attribute), kind=kind, home=_ON_HOST)

    def _compute(self, source: Array, target: Array | None, backward: bool) -> Array:
        if target is None:
            shape = source.shape[: -len(self.vol_shape)]
            shape += self.vol_shape if backward else self.proj_shape
            target = arrays_of(source).empty(shape, source.dtype, "the result")
        self._project_batch(*((target, source) if backward else (source, target)), backward)
        return target

    def _project(self, volume: Array, projections: Array, backward: bool) -> None:
        """Overwrite one checked array from the other."""
        name = "backward(self, y)" if backward else "forward(self, x)"
        raise NotImplementedError(f"{type(self).__name__} must define {name}")

    def _project_batch(self, volume: Array, projections: Array, backward: bool) -> None:
        """The same, for arrays with any number of leading axes."""
        for index in np.ndindex(volume.shape[: -len(self.vol_shape)]):
            self._project(volume[index], projections[index], backward)


def overwrite(projector: Projector, volume: Array, projections: Array, backward: bool) -> None:
    """One array from the other. They have the right shapes."""
    source, target = (projections, volume) if backward else (volume, projections)
    if _need_no_checks(source, target):
        projector._project_batch(volume, projections, backward)
    else:
        (projector.backward if backward else projector.forward)(source, target)


def _need_no_checks(source: Array, target: Array) -> bool:
    """The usual arrays of ASTRA's, for which a projector's checks cost more than a small job."""
    return (
        type(source) is type(target) is np.ndarray
        and source.dtype == target.dtype == np.float32
        and source.flags.aligned
        and target.flags.carray
        and not np.may_share_memory(source, target)
    )
