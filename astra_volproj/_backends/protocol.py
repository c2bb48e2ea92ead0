"""What a back end must do."""

from typing import Any, Protocol

from .._geometry.plan import Plan
from .arrays import Arrays


class Backend(Protocol):
    @property
    def name(self) -> Any: ...

    def arrays_for(self, plan: Plan, like: Any, size: int) -> Arrays:
        """Where a solver should keep `size` bytes of arrays, given the caller's data `like`."""

    def project(
        self, plan: Plan, volume: Any, projections: Any, backward: bool, add: bool = False
    ) -> None:
        """Overwrite one array from the other; backward, `add` adds to the volume.

        Both have an axis of batch items before the plan's three, are aligned, and have one dtype.
        """
