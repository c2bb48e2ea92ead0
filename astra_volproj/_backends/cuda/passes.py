"""A plan's families, as records on the device."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..._geometry.cylinder import flat_samples
from ..._geometry.families import FLIP_X, FLIP_Y, SWAP
from ..._geometry.group import FamilySet, Group
from ..._geometry.kernels import Kernel
from ..._geometry.plan import Plan
from ..._geometry.precision import typical_shadow
from ..._geometry.records import MEMBER, VIEW
from ..._geometry.routes import turned
from .layout import choose_tile
from .runtime import load_cupy
from .transfer import to_device

# One cell for each thread, since even a small image must fill the card.
_FLAT_TILE = (16, 8, 1)


@dataclass(frozen=True, eq=False)
class Pass:
    """Families with one pattern of turns, and their records on the device."""

    family_set: FamilySet
    tile: tuple[int, int, int]
    near_cells: int  # in the largest near box, or about as many on a cylinder
    leaders: Any  # on the device, as bytes
    members: Any  # likewise

    def __len__(self) -> int:
        return len(self.family_set)

    @property
    def group(self) -> Group:
        return self.family_set.leaders

    @property
    def kernel(self) -> Kernel:
        return self.group.route.kernel

    @property
    def turns(self) -> tuple[int, ...]:
        return self.family_set.turns

    @property
    def flat_views(self) -> int:
        """What the kernels take each family for: one view, or each of a cylinder's columns."""
        return int(self.group.problem["columns"]) if self.group.problem["bent"] else 1

    def records_from(self, family: int) -> tuple[Any, Any]:
        return (
            self.leaders[family * VIEW.itemsize :],
            self.members[family * len(self.turns) * MEMBER.itemsize :],
        )


# The passes of a list share one staged volume.
Rounds = list[list[Pass]]

_prepared: WeakKeyDictionary[Plan, dict[Any, Rounds]] = WeakKeyDictionary()


def prepare(plan: Plan, dtype: np.dtype[Any], backward: bool) -> Rounds:
    cupy, flat = load_cupy(), plan.model.dimensions == 2
    # The Joseph model's rays choose between x and y for themselves.
    along_y = flat and not backward and not plan.interpolates
    # Each stream has its own records: CuPy orders both their upload and their reuse by stream.
    key = cupy.cuda.Device().id, cupy.cuda.get_current_stream().ptr, dtype, along_y
    known = _prepared.setdefault(plan, {})
    if key not in known:
        families = plan.families_on("gpu", dtype)
        if along_y:
            families = [part for family_set in families for part in _running_along_y(family_set)]
        passes = groupby(map(_upload, families), lambda one: one if flat else one.group.route)
        known[key] = [list(sharing) for _, sharing in passes]
    return known[key]


def _running_along_y(family_set: FamilySet) -> list[FamilySet]:
    """The families, with x and y swapped for those whose leaders' beams run along x."""
    group = family_set.leaders
    u, _, d = group.table["maps"].swapaxes(0, 1)
    across = abs(u - group.problem["columns"] / 2 * d)
    # A beam at 45 degrees suits either way, and stays with the others.
    along_x, parts = across[:, 1] > 1.01 * across[:, 0], []
    for swap in np.unique(along_x):
        table, route, turns = group.table[along_x == swap], group.route, family_set.turns
        problem = group.problem.copy()
        problem["views"] = len(table)
        if swap:
            route = route._replace(axes=(1, 0, 2))
            table = turned(table, route, problem["cells"])
            for name in ("cells", "edge"):
                problem[name] = problem[name][[1, 0, 2]]
            turns = tuple(t & SWAP | (t & FLIP_X) << 1 | (t & FLIP_Y) >> 1 for t in turns)
        parts.append(
            FamilySet(Group(route, table, problem), turns, family_set.members[along_x == swap])
        )
    return parts


def _upload(family_set: FamilySet) -> Pass:
    table, problem = family_set.leaders.table, family_set.leaders.problem
    flat = problem["dimensions"] == 2
    near_cells = int(np.diff(flat_samples(table, problem)[0]["near_box"]).prod(axis=1).max())
    return Pass(
        family_set,
        _FLAT_TILE if flat else choose_tile(problem["cells"], typical_shadow(table, problem)),
        max(near_cells, int(problem["bent"])),
        to_device(table.view(np.uint8)),
        to_device(family_set.members.ravel().view(np.uint8)),
    )
