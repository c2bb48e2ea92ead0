"""Everything a back end needs to project: view records, grouped by the kernel that takes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import _astra_volproj_cpu as extension
import numpy as np
from numpy.typing import NDArray

from .._checks import require_memory
from .cylinder import flat_samples, row_maps
from .families import Rounding, families_of_one, find_families, roundings
from .grid import Grid
from .group import FamilySet, Group
from .kernels import Processor
from .precision import LIMITS, needs_double
from .records import PROBLEM, VIEW, Kind, Table
from .routes import ROUTES, Route, choose_routes, turned
from .scan import Scan, refuse
from .table import depth_range, tabulate

Shape = tuple[int, int, int]
ViewBlock = NDArray[np.intp] | slice

_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Model:
    """What a weight is."""

    dimensions: int
    divergent: bool
    bent: bool  # whether the detectors are cylinders
    power: int  # of the depth factor
    lengths: bool  # whether weights carry the length of their pixel's ray
    rays: int  # per pixel edge for the line model; 0 for the volume model
    edges: NDArray[np.float64]  # of a cell, relative to its longest
    roundings: dict[int, Rounding]  # of the geometry's numbers, by the item size of the data


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays are always 3D here: (z, y, x) and (rows, views, columns)."""

    model: Model
    vol_shape: Shape
    proj_shape: Shape
    table: Table
    routes: NDArray[np.intp]
    # The plan for float32 data, if views are upright but for float32 rounding.
    levelled: "Plan | None" = None
    _known: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def counts(self) -> NDArray[np.int64]:
        return np.array(self.vol_shape[::-1])

    @property
    def interpolates(self) -> bool:
        """Whether it is the Joseph model's, whose weights reach beyond the beams."""
        return ROUTES[self.routes[0]].kind == Kind.JOSEPH

    def for_data(self, dtype: np.dtype[Any]) -> "Plan":
        return self.levelled if self.levelled and dtype == np.float32 else self

    @cached_property
    def groups(self) -> list[Group]:
        return [self.group(ROUTES[i], self.routes == i) for i in np.unique(self.routes)]

    def needs_double(self, processor: Processor) -> bool:
        if processor not in self._known:
            limits = LIMITS[processor]
            self._known[processor] = any(
                needs_double(g.table, g.problem, limits) for g in self.groups
            )
        return self._known[processor]

    def families(self, dtype: np.dtype[Any]) -> list[FamilySet]:
        """The views in families that share their weights for such data, group after group."""
        if dtype not in self._known:
            rounding, found = self.model.roundings[dtype.itemsize], []
            for group in self.groups:
                # A thin ray in a grid plane counts for the higher cell, which no turn preserves.
                if self.model.rays or len(group.table) == 1:
                    found.append(group.family_set(families_of_one(len(group.table))))
                else:
                    found += map(
                        group.family_set, find_families(group.table, group.problem, rounding)
                    )
            self._known[dtype] = found
        return self._known[dtype]

    def families_on(self, processor: Processor, dtype: np.dtype[Any]) -> list[FamilySet]:
        """The same, with the kernels that take them there."""
        if (key := (processor, dtype)) not in self._known:
            in_float64 = dtype == np.float64 or self.needs_double(processor)
            self._known[key] = [
                family_set.on(processor, in_float64) for family_set in self.families(dtype)
            ]
        return self._known[key]

    def describe(self, processor: Processor) -> str:
        """The kernels that float32 data take, and how many views share their weights."""
        plan, counts = self.for_data(single := np.dtype(np.float32)), dict[str, Any]()
        for family_set in plan.families_on(processor, single):
            name = family_set.leaders.route.kernel.name
            counts[name] = np.add(counts.get(name, 0), [family_set.views, len(family_set)])
        parts = [
            f"{views} {name} view{'s' * int(views > 1)}"
            + (f" in {families} famil{'ies' if families > 1 else 'y'}" if families < views else "")
            + (" that share no weights" if 1 < families == views else "")
            for name, (views, families) in counts.items()
        ]
        return ", ".join(parts) + ", in float64 arithmetic" * plan.needs_double(processor)

    def family_numbers(self, dtype: np.dtype[Any]) -> NDArray[np.intp]:
        """For each view. Families of one pattern are numbered in the order of their angles."""
        numbers, first = np.empty(self.proj_shape[1], np.intp), 0
        for family_set in self.families(dtype):
            held = family_set.members["column_step"] != 0
            numbers[family_set.members["view"][held]] = first + np.nonzero(held)[0]
            first += len(family_set)
        return numbers

    @cached_property
    def estimated_entries(self) -> float:
        """The number of entries, from the shadows of a random sample of cells."""
        random = np.random.default_rng(0)
        table, rays = self.table, self.model.rays
        sample = table[random.integers(len(table), size=_SAMPLES)]
        points = np.c_[random.integers(self.counts, size=(_SAMPLES, 3)) + 0.5, np.ones(_SAMPLES)]
        values = np.einsum("nij,nj->ni", sample["maps"], points)
        slopes = sample["maps"][:, :, :3]
        depth = np.maximum(values[:, 2], abs(slopes[:, 2]).sum(axis=1))
        pixels = (values[:, 2] > 0).astype(float)
        for axis, count in enumerate(
            (self.proj_shape[2], self.proj_shape[0])[: self.model.dimensions - 1]
        ):
            centre = values[:, axis] / depth
            radius = abs(slopes[:, axis] - centre[:, None] * slopes[:, 2]).sum(axis=1) / (2 * depth)
            low, high = np.clip(centre - radius, 0, count), np.clip(centre + radius, 0, count)
            pixels *= (high - low) * rays if rays else np.ceil(high) - np.floor(low)
        return float(pixels.mean()) * len(table) * math.prod(self.vol_shape)

    def group(self, route: Route, members: NDArray[np.bool_]) -> Group:
        table = self.table[members]
        table["index"] = np.flatnonzero(members)
        return Group(route, turned(table, route, self.counts), self.problem(route, len(table)))

    def problem(self, route: Route, views: int) -> NDArray[np.void]:
        problem, model = np.zeros((), PROBLEM), self.model
        problem["cells"], problem["edge"] = self.counts[[*route.axes]], model.edges[[*route.axes]]
        detector = self.proj_shape[::2]
        problem["rows"], problem["columns"] = detector[::-1] if route.transposed else detector
        problem["views"], problem["kind"] = views, route.kind
        for name in ("dimensions", "divergent", "bent", "power", "lengths", "rays"):
            problem[name] = getattr(model, name)
        return problem

    def views(self, chosen: ViewBlock) -> "Plan":
        table = self.table[chosen]
        shape = (self.proj_shape[0], len(table), self.proj_shape[2])
        return self._part(
            lambda plan: plan.views(chosen),
            proj_shape=shape,
            table=table,
            routes=self.routes[chosen],
        )

    def slab(self, axis: int, cells: slice) -> "Plan":
        """The same weights, for a range of cells along one axis of the volume's array."""
        first, last, _ = cells.indices(self.vol_shape[axis])
        table, coordinate = self.table.copy(), 2 - axis
        table["maps"][..., 3] += first * table["maps"][..., coordinate]
        table["source"][..., coordinate] -= first
        table["origin"][..., 0, coordinate] -= first
        sides = table["near_box"][..., coordinate, :]
        sides[...] = np.clip(sides - first, 0, last - first)
        table["near_box"][sides[..., 0] == sides[..., 1]] = 0
        z, y, x = (last - first if a == axis else n for a, n in enumerate(self.vol_shape))
        return self._part(lambda plan: plan.slab(axis, cells), vol_shape=(z, y, x), table=table)

    def band(self, rows: slice) -> "Plan":
        """The same weights, for a range of detector rows."""
        first, last, _ = rows.indices(self.proj_shape[0])
        table = self.table.copy()
        table["maps"][..., 1, :] -= first * table["maps"][..., 2, :]
        for name in ("origin", "direction"):
            table[name][..., 0, :] += first * table[name][..., 2, :]
        table["inward"][:, 1] -= first * table["inward"][:, 2]
        shape = (last - first, *self.proj_shape[1:])
        return self._part(lambda plan: plan.band(rows), proj_shape=shape, table=table)

    def scaled(self, factors: Any) -> "Plan":
        """With the weights times a factor, or one for each view."""
        table = self.table.copy()
        table["gain"] *= factors
        return self._part(lambda plan: plan.scaled(factors), table=table)

    def _part(self, same_part: Callable[["Plan"], "Plan"], **changes: Any) -> "Plan":
        return replace(self, levelled=self.levelled and same_part(self.levelled), **changes)

    def views_in_sight(self) -> NDArray[np.bool_]:
        """False for views whose rows all pass above the volume, or below."""
        return self._in_sight(*self._at_corners())

    def _in_sight(self, v: NDArray[np.float64], d: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (v.max(axis=(0, 2)) >= 0) & ((v - self.proj_shape[0] * d).min(axis=(0, 2)) <= 0)

    def _at_corners(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The row maps and the depth at the volume's corners."""
        corners = np.array([[*corner, 1] for corner in np.ndindex(2, 2, 2)]) * [*self.counts, 1]
        v = row_maps(self.table, self.proj_shape[2])
        return v @ corners.T, self.table["maps"][:, 2] @ corners.T

    def rows_reached(self) -> slice:
        """A range that holds every detector row whose beams meet the volume."""
        (rows, _, columns), table = self.proj_shape, self.table
        if self.interpolates:
            return slice(0, rows)
        v, d = self._at_corners()
        seen = self._in_sight(v, d)
        # A cylinder may reach round to what lies behind its middle's plane.
        if (depth_range(table[seen | self.model.bent], self.counts)[0] <= 0).any():
            return slice(0, rows)
        if not seen.any():
            return slice(0, 0)
        # The margin covers the levelled plan's rows too.
        shadow, margin = v[:, seen] / d[seen], 1e-6 * (rows + columns if self.levelled else 1)
        first, last = np.floor(shadow.min() - margin), np.ceil(shadow.max() + margin)
        return slice(int(max(first, 0)), int(min(last, rows)))

    def sees_behind_source(self) -> bool:
        """Whether some ray, continued backwards through the source, may meet the volume."""
        if not self.model.divergent:
            return False
        u, v, d = self.table["maps"].swapaxes(0, 1)
        planes = np.stack([d, u, self.proj_shape[2] * d - u, v, self.proj_shape[0] * d - v])
        least = planes[..., 3] + np.minimum(planes[..., :3], 0) @ self.counts
        return bool((least < -1e-9 * abs(planes[..., :3]).sum(axis=2)).all(axis=0).any())


def require_same_dimensions(scan: Scan, grid: Grid) -> None:
    if scan.dimensions != len(grid.shape):
        raise ValueError(
            f"proj_geom is {scan.dimensions}D ({scan.type}) but vol_geom is {len(grid.shape)}D: "
            "give astra.create_vol_geom a slice count for 3D scans, and none for 2D scans"
        )


def make_plan(
    scan: Scan, grid: Grid, weighting: str, rays: int = 0, derived_from: Scan | None = None
) -> Plan:
    """`weighting` is "chord", "fraction", or the fraction times a depth factor: "depth" has the
    chord's, and "distance" FBP's 1 / d^2.

    A scan that is derived from another has that one's rounding.
    """
    require_same_dimensions(scan, grid)
    # A cylinder's set-up looks at seven facets of each view, and each step takes a copy.
    records = len(scan.source) * (4 if scan.radius is None else 24)
    require_memory(records * VIEW.itemsize, f"preparing {len(scan.source)} views")
    rounding = roundings(derived_from or scan, grid)
    plan = _exact_plan(scan, grid, weighting, rays, rounding)
    if scan.dimensions == 3 and not rays and (tilted := _count_tilted(plan)):
        level = scan.levelled(plan.model.roundings[4].angle)
        if any(
            (a != b).any()
            for a, b in ((level.u, scan.u), (level.v, scan.v), (level.source, scan.source))
        ):
            levelled = _exact_plan(level, grid, weighting, rays, rounding)
            if _count_tilted(levelled) < tilted:
                return replace(plan, levelled=levelled)
    return plan


def _count_tilted(plan: Plan) -> int:
    return int(np.array([route.kind != Kind.UPRIGHT for route in ROUTES])[plan.routes].sum())


def _exact_plan(
    scan: Scan, grid: Grid, weighting: str, rays: int, rounding: dict[int, Rounding]
) -> Plan:
    power = {"fraction": 0, "distance": 2}.get(weighting, scan.dimensions - 1) * scan.divergent
    longest, views = abs(grid.edges).max(), len(scan.source)
    with np.errstate(all="ignore"):
        table = tabulate(scan, grid, power)
    sizes = abs(table["maps"][:, : scan.dimensions - 1, :3]).max(axis=2)
    if not (np.isfinite(table["maps"]).all() and (sizes > 1e-12).all() and (sizes < 1e12).all()):
        raise ValueError(
            "voxels and detector pixels differ in size by more than 1e12: "
            "give proj_geom and vol_geom in the same unit of length"
        )
    if rays:
        table["gain"] = longest
    elif weighting != "chord":
        table["gain"] = 1
    model = Model(
        scan.dimensions,
        scan.divergent,
        scan.radius is not None,
        power,
        weighting == "chord",
        rays,
        abs(grid.edges) / longest,
        rounding,
    )
    route = Route(Kind.LINES if rays else Kind.FLAT if scan.dimensions == 2 else Kind.TILTED)
    x, y, z = map(int, grid.counts)
    shapes = (z, y, x), (scan.rows, views, scan.columns)
    plan = Plan(model, *shapes, table, np.full(views, ROUTES.index(route)))
    problem = plan.problem(route, views)
    if scan.divergent:
        extension.mark_near_cells(problem.tobytes(), table)
    if model.bent:
        slopes = abs(flat_samples(table, problem)[0]["maps"][:, 2, :3]).reshape(views, -1)
        steep = ~(slopes.max(axis=1) < 1e12 * abs(table["maps"][:, 2, :3]).max(axis=1))
        refuse(steep, "the source lies in the detector's plane")
    if route.kind == Kind.TILTED:
        return replace(plan, routes=choose_routes(table, problem))
    return plan
