"""What a back end must do."""

from typing import Protocol

from .._geometry.plan import Plan
from .arrays import Array, Arrays


class Backend(Protocol):
    @property
    def name(self) -> str | list[str]: ...

    def arrays_for(self, like: Array, size: int) -> Arrays:
        """Where a solver should keep `size` bytes of arrays, given the caller's data `like`."""

    def project(
        self, plan: Plan, volume: Array, projections: Array, backward: bool, add: bool = False
    ) -> None:
        """Overwrite one array from the other; backward, `add` adds to the volume.

        Both have an axis of batch items before the plan's three, are aligned, and have one dtype.
        """
