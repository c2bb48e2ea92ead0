"""Views as one kernel call takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .families import Families
from .kernels import Processor, kind_on
from .records import MEMBER, PATTERN, Kind, Table
from .routes import Route


@dataclass(frozen=True, eq=False)
class Group:
    """Views with one route."""

    route: Route
    table: Table
    problem: NDArray[np.void]  # without strides
    _strided: dict[Any, NDArray[np.void]] = field(default_factory=dict)

    def with_strides(self, volume: Sequence[int], projections: Sequence[int]) -> NDArray[np.void]:
        """The problem for 3D arrays with these element strides."""
        key = (*volume, *projections)
        if (known := self._strided.get(key)) is not None:
            return known
        problem = self.problem.copy()
        stride = [volume[2 - axis] for axis in self.route.axes]
        if self.route.flipped:
            problem["first_cell"] = (problem["cells"][2] - 1) * stride[2]
            stride[2] *= -1
        problem["cell_stride"] = stride
        row, view, column = projections[::-1] if self.route.transposed else projections
        problem["row_stride"], problem["view_stride"], problem["column_stride"] = row, view, column
        self._strided[key] = problem
        return problem

    def taken_by(self, kind: Kind) -> "Group":
        problem = self.problem.copy()
        problem["kind"] = kind
        return Group(self.route._replace(kind=kind), self.table, problem)

    def family_set(self, families: Families) -> "FamilySet":
        table, problem = self.table[families.leaders], self.problem.copy()
        problem["views"] = len(table)
        members = np.zeros(families.members.shape, MEMBER)
        members["view"] = self.table["index"][families.members]
        members["first_column"] = families.mirrored * (problem["columns"] - 1)
        members["column_step"] = np.where(families.mirrored, -1, 1) * (families.members >= 0)
        return FamilySet(Group(self.route, table, problem), families.turns, members)


@dataclass(frozen=True, eq=False)
class FamilySet:
    """Families with one route and one pattern of turns, in the kernels' records."""

    leaders: Group
    turns: tuple[int, ...]
    members: NDArray[np.void]  # (families, turns)
    _packed: dict[Any, tuple[bytes, bytes]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def views(self) -> int:
        return int(np.count_nonzero(self.members["column_step"]))

    def on(self, processor: Processor, in_float64: bool) -> "FamilySet":
        """With the kernel that takes them there."""
        group = self.leaders
        kind = kind_on(processor, group.route.kind, int(group.problem["cells"][2]), in_float64)
        return self if kind == group.route.kind else replace(self, leaders=group.taken_by(kind))

    def pattern(self, volume: Any, projections: Any, side_by_side: int) -> NDArray[np.void]:
        """For 4D arrays of some batch items."""
        strides = [array.strides[0] // array.itemsize for array in (volume, projections)]
        codes = sum(turn << 4 * place for place, turn in enumerate(self.turns))
        turns = len(self.turns)
        return np.array((*strides, len(volume) * turns, turns, codes, side_by_side), PATTERN)

    def problem(self, volume: Any, projections: Any) -> NDArray[np.void]:
        strides = ([step // a.itemsize for step in a.strides[1:]] for a in (volume, projections))
        return self.leaders.with_strides(*strides)

    def packed(self, volume: Any, projections: Any, side_by_side: int) -> tuple[bytes, bytes]:
        """The problem and the pattern, which take longer to make than a small projection."""
        key = (volume.strides, projections.strides, volume.itemsize, len(volume), side_by_side)
        if key not in self._packed:
            self._packed[key] = (
                self.problem(volume, projections).tobytes(),
                self.pattern(volume, projections, side_by_side).tobytes(),
            )
        return self._packed[key]
