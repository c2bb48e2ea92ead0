"""A plan's families, as records on the device."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..._geometry.families import FLIP_X, FLIP_Y, SWAP, Families
from ..._geometry.plan import Group, Plan
from ..._geometry.precision import typical_shadow
from ..._geometry.records import VIEW, Kind
from ..._geometry.routes import turned
from .layout import MEMBER, choose_tile
from .runtime import load_cupy
from .transfer import to_device

# One cell for each thread, since even a small image must fill the card.
_FLAT_TILE = (16, 8, 1)
# So few cells do not pay for a prism's float64 set-up, and the general kernel is quicker.
_FEW_SLICES = 2


@dataclass(frozen=True, eq=False)
class Pass:
    """Families with one pattern of turns."""

    group: Group  # of the leaders
    turns: tuple[int, ...]
    tile: tuple[int, int, int]
    near_cells: int  # in the largest near box
    leaders: Any  # on the device, as bytes
    members: Any  # likewise

    def __len__(self) -> int:
        return len(self.group.table)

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
    along_y = flat and not backward
    # Each stream has its own records: CuPy orders both their upload and their reuse by stream.
    key = cupy.cuda.Device().id, cupy.cuda.get_current_stream().ptr, dtype, along_y
    known = _prepared.setdefault(plan, {})
    if key not in known:
        rounds = []
        for group, patterns in plan.families(dtype):
            parts = [part for families in patterns for part in _split(group, families, along_y)]
            passes = [_upload(group, *part) for part in parts]
            rounds += [[one] for one in passes] if flat else [passes]
        known[key] = rounds
    return known[key]


def _split(group: Group, families: Families, along_y: bool) -> list[tuple[Families, bool]]:
    """The families, and whether to swap x and y so that their leaders' beams run along y."""
    if not along_y:
        return [(families, False)]
    u, _, d = group.table["maps"][families.leaders].swapaxes(0, 1)
    across = abs(u - group.problem["columns"] / 2 * d)
    # A beam at 45 degrees suits either way, and stays with the others.
    swap = across[:, 1] > 1.01 * across[:, 0]
    return [(families.take(swap == way), way) for way in (False, True) if way in swap]


def _upload(group: Group, families: Families, swap: bool) -> Pass:
    table, route, turns = group.table[families.leaders], group.route, families.turns
    problem = group.problem.copy()
    problem["views"] = len(table)
    if route.kind == Kind.UPRIGHT and problem["cells"][2] <= _FEW_SLICES:
        route = route._replace(kind=Kind.TILTED)
    if swap:
        route = route._replace(axes=(1, 0, 2))
        table = turned(table, route, problem["cells"])
        for name in ("cells", "edge"):
            problem[name] = problem[name][[1, 0, 2]]
        turns = tuple(turn & SWAP | (turn & FLIP_X) << 1 | (turn & FLIP_Y) >> 1 for turn in turns)
    members = np.zeros(families.members.shape, MEMBER)
    members["view"] = group.table["index"][families.members]
    members["first_column"] = group.table["column"][families.members]
    members["first_column"] += families.mirrored * (problem["columns"] - 1)
    members["column_step"] = np.where(families.mirrored, -1, 1) * (families.members >= 0)
    flat = problem["dimensions"] == 2
    return Pass(
        Group(route, table, problem),
        turns,
        _FLAT_TILE if flat else choose_tile(problem["cells"], typical_shadow(table, problem)),
        int(np.diff(table["near_box"]).prod(axis=1).max()),
        to_device(table.view(np.uint8)),
        to_device(members.ravel().view(np.uint8)),
    )
