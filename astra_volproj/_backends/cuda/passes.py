"""A plan's families, as records on the device."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..._geometry.cylinder import facets_lie_in_order, flat_samples
from ..._geometry.families import FLIP_X, FLIP_Y, SWAP
from ..._geometry.group import FamilySet, Group
from ..._geometry.kernels import Kernel
from ..._geometry.plan import Plan
from ..._geometry.precision import typical_shadow
from ..._geometry.records import MEMBER, VIEW, Kind
from ..._geometry.routes import turned
from .layout import LAYOUT, THREADS, choose_tile, parts_of
from .program import launch
from .runtime import load_cupy
from .source import kernel_name
from .transfer import to_device

# One cell for each thread, since even a small image must fill the card.
_FLAT_TILE = (16, 8, 1)
# Views that look within so many slices of each other stay in the order of their angles.
_LEVEL_CELLS = 8
_MOST_KEPT = 32  # programs and the like, for one plan; a training run has a few shapes of batch

Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Pass:
    """Families with one pattern of turns, and their records on the device."""

    family_set: FamilySet
    tile: tuple[int, int, int]
    near_cells: int  # in the largest near box, or about as many on a cylinder
    facets: int  # of a cylinder that kernels may search by halves, or else 1
    leaders: Any  # on the device, as bytes
    members: Any  # likewise
    prepared: Any  # likewise: what a `prepare_` kernel makes of flat leaders, or nothing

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

    def records_from(self, family: int) -> tuple[Any, Any, Any]:
        return (
            self.leaders[family * VIEW.itemsize :],
            self.members[family * len(self.turns) * MEMBER.itemsize :],
            self.prepared[family * (len(self.prepared) // len(self)) :],
        )


# The passes of a list share one staged volume.
Rounds = list[list[Pass]]


@dataclass(frozen=True, eq=False)
class Prepared:
    rounds: Rounds
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What takes longer to work out than a small projection does to run."""
        if (known := self._kept.get(key)) is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            known = self._kept[key] = make()
        return known


_prepared: WeakKeyDictionary[Plan, dict[Any, Prepared]] = WeakKeyDictionary()


def prepare(plan: Plan, dtype: np.dtype[Any], itemsize: int, backward: bool) -> Prepared:
    """For data of this type, and arithmetic on numbers of this size."""
    cupy, flat = load_cupy(), plan.model.dimensions == 2
    # The Joseph model's rays choose between x and y for themselves.
    along_y = flat and not backward and not plan.interpolates
    # Each stream has its own records: CuPy orders both their upload and their reuse by stream.
    place = cupy.cuda.runtime.getDevice(), cupy.cuda.get_current_stream().ptr
    key = place, dtype, itemsize, along_y
    known = _prepared.setdefault(plan, {})
    if key not in known:
        families = plan.families_on("gpu", dtype)
        if along_y:
            families = [part for family_set in families for part in _running_along_y(family_set)]
        elif not flat:
            families = list(map(_by_height, families))
        passes = [_upload(family_set, itemsize) for family_set in families]
        rounds = groupby(passes, lambda one: one if flat else one.group.route)
        known[key] = Prepared([list(sharing) for _, sharing in rounds])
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


def _by_height(family_set: FamilySet) -> FamilySet:
    """A helix's turns one after another, so that views which run together see the same slices."""
    group = family_set.leaders
    _, v, d = group.table["maps"].swapaxes(0, 1)
    middle = v - group.problem["rows"] / 2 * d
    on_axis = middle[:, :2] @ (group.problem["cells"][:2] / 2) + middle[:, 3]
    heights = -on_axis / np.where(middle[:, 2], middle[:, 2], np.inf)
    order = np.argsort((heights - heights.min()) // _LEVEL_CELLS, kind="stable")
    leaders = Group(group.route, group.table[order], group.problem)
    return FamilySet(leaders, family_set.turns, family_set.members[order])


def _upload(family_set: FamilySet, itemsize: int) -> Pass:
    table, problem = family_set.leaders.table, family_set.leaders.problem
    flat = problem["dimensions"] == 2
    near_cells = int(np.diff(flat_samples(table, problem)[0]["near_box"]).prod(axis=1).max())
    upright = family_set.leaders.route.kind == Kind.UPRIGHT
    searchable = upright and problem["bent"] and facets_lie_in_order(table, problem)
    leaders = to_device(table.view(np.uint8))
    return Pass(
        family_set,
        _FLAT_TILE if flat else choose_tile(problem["cells"], typical_shadow(table, problem)),
        max(near_cells, int(problem["bent"])),
        int(problem["columns"]) if searchable else 1,
        leaders,
        to_device(family_set.members.ravel().view(np.uint8)),
        _prepared_leaders(family_set.leaders, leaders, itemsize),
    )


def _prepared_leaders(group: Group, leaders: Any, itemsize: int) -> Any:
    """A cylinder's facets are too many to keep, and are prepared for each launch."""
    kernel, count = group.route.kernel, len(group.table)
    size = 0 if group.problem["bent"] else kernel.gpu.prepared_bytes.get(itemsize, 0)
    prepared = load_cupy().empty(count * size, np.uint8)
    if size:
        name = kernel_name(f"prepare_{kernel.name}", itemsize == 8)
        arguments = group.problem, np.zeros((), LAYOUT), leaders, prepared
        launch(leaders.device.id, name, (parts_of(count, THREADS),), arguments)
    return prepared
