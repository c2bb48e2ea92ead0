"""Chooses each view's kernel, and the axes to run it on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cylinder import flat_samples
from .kernels import KERNELS, Kernel
from .leaning import Sweep, leans_little
from .records import Kind, Table
from .scan import least_sine, unit

# A tilt below this is rounding: over 10^4 cells it moves no plane by 1e-10 of a cell.
_LEVEL = 1e-14


class Route(NamedTuple):
    kind: Kind
    axes: tuple[int, int, int] = (0, 1, 2)  # which of (x, y, z) the kernel takes for its own
    flipped: bool = False  # the kernel's z runs backwards, so that rows rise with it
    transposed: bool = False  # its rows are the detector's columns

    @property
    def kernel(self) -> Kernel:
        return KERNELS[self.kind]


_AXES = ((0, 1, 2), (0, 2, 1), (1, 2, 0))

ROUTES = [
    Route(kind, axes, flipped, transposed)
    for kind, kernel in KERNELS.items()
    for axes in _AXES
    for transposed in (False, True)
    for flipped in (False, True)[: 1 + kernel.sweeps_columns]
]


def choose_routes(table: Table, problem: NDArray[np.void]) -> NDArray[np.intp]:
    """Indices into ROUTES for 3D views: the quickest kernel that some turn of the axes allows."""
    chosen, waiting = np.empty(len(table), np.intp), np.arange(len(table))
    for kind, rule in ((Kind.UPRIGHT, _is_upright), (Kind.LEANING, leans_little)):
        chosen[waiting] = _fitting_routes(table[waiting], problem, kind, rule)
        if not len(waiting := waiting[chosen[waiting] < 0]):
            return chosen
    rows, columns = int(problem["rows"]), int(problem["columns"])
    route = _tilted_route(table[waiting], rows, columns, may_transpose=not problem["bent"])
    chosen[waiting] = ROUTES.index(route)
    return chosen


def _fitting_routes(
    table: Table, problem: NDArray[np.void], kind: Kind, rule: Callable[[Sweep], NDArray[np.bool_]]
) -> NDArray[np.intp]:
    """Of this kind; -1 where none fits."""
    flat, flat_problem = flat_samples(table, problem)
    fits = {}
    for index, route in enumerate(ROUTES):
        if route.kind == kind and not (problem["bent"] and route.transposed):
            fits[index] = (
                rule(_sweep(flat, flat_problem, route)).reshape(len(table), -1).all(axis=1)
            )
            if fits[index].all():
                break
    chosen = np.full(len(table), -1)
    # The route that fits most views wins, which keeps the groups few.
    for index in sorted(fits, key=lambda index: (fits[index].sum(), -index)):
        chosen[fits[index]] = index
    return chosen


def _sweep(table: Table, problem: NDArray[np.void], route: Route) -> Sweep:
    rows, columns = (
        int(problem[name]) for name in ("rows", "columns")[:: -1 if route.transposed else 1]
    )
    cells = problem["cells"][[*route.axes]]
    return Sweep(_turned_maps(table, route, cells[2]), rows, columns, cells, table["near_depth"])


def _turned_maps(table: Table, route: Route, height: int) -> NDArray[np.float64]:
    maps = table["maps"][:, [1, 0, 2] if route.transposed else [0, 1, 2]][:, :, [*route.axes, 3]]
    if route.flipped:
        maps[:, :, 3] += height * maps[:, :, 2]
        maps[:, :, 2] *= -1
    return maps


def _tilted_route(table: Table, rows: int, columns: int, may_transpose: bool) -> Route:
    """Takes the orbit's axis for z, which families turn about, and has the rows run across it."""
    beams = unit(np.array([1, columns / 2, rows / 2]) @ table["direction"])
    # With one view there is no orbit, and the axis that is most across the beam suits best.
    wobble = beams.std(axis=0) + 0.01 * abs(beams).mean(axis=0)
    axes = min(_AXES, key=lambda axes: round(wobble[axes[2]], 3))
    u, v, d = table["maps"][:, :, :3].swapaxes(0, 1)
    across, up = (
        abs(unit(plane)[:, axes[2]]).mean() for plane in (u - columns / 2 * d, v - rows / 2 * d)
    )
    return Route(Kind.TILTED, axes, transposed=bool(may_transpose and across > up))


def turned(table: Table, route: Route, counts: NDArray[np.int64]) -> Table:
    """The records as the route's kernel wants them."""
    table, axes = table.copy(), list(route.axes)
    height = counts[axes[2]]
    table["maps"] = _turned_maps(table, route, height)
    table["source"], table["near_box"] = table["source"][:, axes], table["near_box"][:, axes]
    order = [0, 2, 1] if route.transposed else [0, 1, 2]
    for name in ("origin", "direction"):
        table[name] = table[name][:, order][:, :, axes]
    if route.flipped:
        table["source"][:, 2] = height - table["source"][:, 2]
        table["direction"][:, :, 2] *= -1
    if route.kind == Kind.UPRIGHT:
        table["maps"][:, [0, 2], 2] = 0
        table["along"] = _incline(table["maps"])
        table["near_box"][:, 2] = (0, height)
    return table


def _incline(maps: NDArray[np.float64]) -> NDArray[np.float64]:
    """The horizontal way in which row planes slope; for level ones, the way of the rays."""
    u, v, d = maps[:, :, :2].swapaxes(0, 1)
    level = abs(v).sum(axis=1) <= _LEVEL * abs(maps[:, 1, 2])
    way = np.where(level[:, None], u[:, ::-1] * (1, -1), v)
    way = np.where(d.any(axis=1, keepdims=True), d, way)
    return way / np.maximum(abs(way).sum(axis=1, keepdims=True), 1e-300)


def _is_upright(sweep: Sweep) -> NDArray[np.bool_]:
    maps, rows, columns = sweep.maps[:, :, :3], sweep.rows, sweep.columns
    sizes = abs(maps).sum(axis=2)
    fits = (abs(maps[:, :, 2]) <= _LEVEL * sizes)[:, [0, 2]].all(axis=1)
    fits &= maps[:, 1, 2] > 0
    if fits.any():
        u, v, d = maps[fits].swapaxes(0, 1)
        along = np.pad(_incline(maps[fits]), [(0, 0), (0, 1)])
        straight = abs(np.cross(v, along)[:, 2]) <= _LEVEL * sizes[fits, 1]
        # Beyond these limits the general kernel is quicker, or keeps more digits.
        rise = abs(v[:, 2])
        moderate = abs(np.stack([v, v - rows * d])[..., :2]).sum(axis=2).max(axis=0) < 16 * rise
        moderate &= (
            (rise > 1e-4)
            & (rise < 1e4)
            & (least_sine(np.stack([u, u - columns * d]), along) > 1e-3)
        )
        fits[fits] = straight & moderate
    return fits
