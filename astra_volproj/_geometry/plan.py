"""Everything a back end needs to project: view records, grouped by the kernel that takes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import require_memory
from .families import Families, Rounding, families_of_one, find_families, roundings
from .grid import Grid
from .precision import Limits, needs_double
from .records import PROBLEM, VIEW, Kind, Table
from .routes import ROUTES, Route, choose_routes, turned
from .scan import Scan
from .table import depth_range, tabulate

Shape = tuple[int, int, int]
ViewBlock = NDArray[np.intp] | slice

_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Model:
    """What a weight is."""

    dimensions: int
    divergent: bool
    power: int  # of the depth factor
    lengths: bool  # whether weights carry the length of their pixel's ray
    rays: int  # per pixel edge for the line model; 0 for the volume model
    edges: NDArray[np.float64]  # of a cell, relative to its longest
    roundings: dict[int, Rounding]  # of the geometry's numbers, by the item size of the data


@dataclass(frozen=True, eq=False)
class Group:
    """Views that one kernel call takes."""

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


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays are always 3D here: (z, y, x) and (rows, views, columns)."""

    model: Model
    vol_shape: Shape
    proj_shape: Shape
    table: Table  # (views, facets): one facet, or one per column of a cylindrical detector
    routes: NDArray[np.intp]  # the same shape
    _known: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def counts(self) -> NDArray[np.int64]:
        return np.array(self.vol_shape[::-1])

    @property
    def facet_columns(self) -> int:
        return self.proj_shape[2] // self.table.shape[1]

    @cached_property
    def groups(self) -> list[Group]:
        return [self.group(ROUTES[i], self.routes == i) for i in np.unique(self.routes)]

    def needs_double(self, limits: Limits) -> bool:
        if limits not in self._known:
            self._known[limits] = any(needs_double(g.table, g.problem, limits) for g in self.groups)
        return self._known[limits]

    def families(self, dtype: np.dtype[Any]) -> list[tuple[Group, list[Families]]]:
        """Each group, with its views in families that share their weights for such data."""
        if dtype not in self._known:
            rounding = self.model.roundings[dtype.itemsize]
            self._known[dtype] = [
                # A thin ray in a grid plane counts for the higher cell, which no turn preserves.
                (g, [families_of_one(len(g.table))])
                if self.model.rays
                else (g, find_families(g.table, g.problem, rounding))
                for g in self.groups
            ]
        return self._known[dtype]

    def view_blocks(self, count: int, dtype: np.dtype[Any]) -> list[ViewBlock]:
        """About `count` blocks of views, of about equal size, that keep families together."""
        if count == 1:
            return [slice(None)]
        views = self.proj_shape[1]
        labels = np.full(views, views)
        for group, patterns in self.families(dtype):
            for families in patterns:
                held = families.members >= 0
                indices = np.where(held, group.table["index"][families.members], views)
                first = np.broadcast_to(indices.min(axis=1, keepdims=True), held.shape)
                np.minimum.at(labels, indices[held], first[held])
        order, size = np.argsort(labels, kind="stable"), -(-views // count)
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=views))
        blocks: list[ViewBlock] = []
        done = 0
        while done < views:
            # A family that is larger than a block must be cut.
            end = starts[np.searchsorted(starts, done + size, side="right") - 1]
            end = end if end > done else done + size
            blocks.append(np.sort(order[done:end]))
            done = end
        return blocks

    @cached_property
    def estimated_entries(self) -> float:
        """The number of entries, from the shadows of a random sample of cells."""
        random = np.random.default_rng(0)
        table, rays = self.table.ravel(), self.model.rays
        sample = table[random.integers(len(table), size=_SAMPLES)]
        points = np.c_[random.integers(self.counts, size=(_SAMPLES, 3)) + 0.5, np.ones(_SAMPLES)]
        values = np.einsum("nij,nj->ni", sample["maps"], points)
        slopes = sample["maps"][:, :, :3]
        depth = np.maximum(values[:, 2], abs(slopes[:, 2]).sum(axis=1))
        pixels = (values[:, 2] > 0).astype(float)
        for axis, count in enumerate(
            (self.facet_columns, self.proj_shape[0])[: self.model.dimensions - 1]
        ):
            centre = values[:, axis] / depth
            radius = abs(slopes[:, axis] - centre[:, None] * slopes[:, 2]).sum(axis=1) / (2 * depth)
            low, high = np.clip(centre - radius, 0, count), np.clip(centre + radius, 0, count)
            pixels *= (high - low) * rays if rays else np.ceil(high) - np.floor(low)
        return float(pixels.mean()) * len(table) * math.prod(self.vol_shape)

    def group(self, route: Route, members: NDArray[np.bool_]) -> Group:
        table = self.table[members]
        table["index"], table["column"] = np.nonzero(members)
        problem, model = np.zeros((), PROBLEM), self.model
        problem["cells"], problem["edge"] = self.counts[[*route.axes]], model.edges[[*route.axes]]
        detector = (self.proj_shape[0], self.facet_columns)
        problem["rows"], problem["columns"] = detector[::-1] if route.transposed else detector
        problem["views"], problem["kind"] = len(table), route.kind
        for name in ("dimensions", "divergent", "power", "lengths", "rays"):
            problem[name] = getattr(model, name)
        return Group(route, turned(table, route, self.counts), problem)

    def views(self, chosen: ViewBlock) -> "Plan":
        table = self.table[chosen]
        shape = (self.proj_shape[0], len(table), self.proj_shape[2])
        return replace(self, proj_shape=shape, table=table, routes=self.routes[chosen])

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
        return replace(self, vol_shape=(z, y, x), table=table)

    def band(self, rows: slice) -> "Plan":
        """The same weights, for a range of detector rows."""
        first, last, _ = rows.indices(self.proj_shape[0])
        table = self.table.copy()
        table["maps"][..., 1, :] -= first * table["maps"][..., 2, :]
        for name in ("origin", "direction"):
            table[name][..., 0, :] += first * table[name][..., 2, :]
        return replace(self, proj_shape=(last - first, *self.proj_shape[1:]), table=table)

    def rows_reached(self) -> slice:
        """A range that holds every detector row whose beams meet the volume."""
        rows, table = self.proj_shape[0], self.table.ravel()
        corners = np.array([[*corner, 1] for corner in np.ndindex(2, 2, 2)]) * [*self.counts, 1]
        _, v, d = (table["maps"] @ corners.T).swapaxes(0, 1)
        seen = (v.max(axis=1) >= 0) & ((v - rows * d).min(axis=1) <= 0)
        if not seen.any():
            return slice(0, 0)
        if (depth_range(table[seen], self.counts)[0] <= 0).any():
            return slice(0, rows)
        shadow = v[seen] / d[seen]
        first, last = np.floor(shadow.min() - 1e-6), np.ceil(shadow.max() + 1e-6)
        return slice(int(max(first, 0)), int(min(last, rows)))

    def sees_behind_source(self) -> bool:
        """Whether some ray, continued backwards through the source, may meet the volume."""
        if not self.model.divergent:
            return False
        u, v, d = self.table["maps"].reshape(-1, 3, 4).swapaxes(0, 1)
        planes = np.stack([d, u, self.facet_columns * d - u, v, self.proj_shape[0] * d - v])
        least = planes[..., 3] + np.minimum(planes[..., :3], 0) @ self.counts
        return bool((least < -1e-9 * abs(planes[..., :3]).sum(axis=2)).all(axis=0).any())


def even_slices(count: int, parts: int) -> list[slice]:
    """At most `parts` slices that cover range(count), none of them empty."""
    parts = min(parts, count)
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


def make_plan(scan: Scan, grid: Grid, weighting: str, rays: int = 0) -> Plan:
    """`weighting` is "chord", "fraction", or "distance": the fraction times FBP's 1 / d^2."""
    if scan.dimensions != len(grid.shape):
        raise ValueError(
            f"proj_geom is {scan.dimensions}D ({scan.type}) but vol_geom is {len(grid.shape)}D: "
            "give astra.create_vol_geom a slice count for 3D scans, and none for 2D scans"
        )
    views = len(scan.source)
    records = views * (1 if scan.radius is None else scan.columns)
    require_memory(4 * records * VIEW.itemsize, f"preparing {views} views")
    power = {"chord": scan.dimensions - 1, "fraction": 0, "distance": 2}[weighting] * scan.divergent
    flat, longest = scan.facets(), abs(grid.edges).max()
    with np.errstate(all="ignore"):
        table = tabulate(flat, grid, power)
    sizes = abs(table["maps"][:, : scan.dimensions - 1, :3]).max(axis=2)
    if not (np.isfinite(table["maps"]).all() and (sizes > 1e-12).all() and (sizes < 1e12).all()):
        raise ValueError(
            "cells and pixels differ in size by more than 1e12: "
            "give proj_geom and vol_geom in the same unit of length"
        )
    if rays:
        table["gain"] = longest
    elif weighting != "chord":
        table["gain"] = 1
    if rays or scan.dimensions == 2:
        routes = np.full(len(table), ROUTES.index(Route(Kind.LINES if rays else Kind.FLAT)))
    else:
        routes = choose_routes(table, flat.rows, flat.columns, may_transpose=scan.radius is None)
    model = Model(
        scan.dimensions,
        scan.divergent,
        power,
        weighting == "chord",
        rays,
        abs(grid.edges) / longest,
        roundings(scan, grid),
    )
    x, y, z = map(int, grid.counts)
    return Plan(
        model,
        (z, y, x),
        (scan.rows, views, scan.columns),
        table.reshape(views, -1),
        routes.reshape(views, -1),
    )
