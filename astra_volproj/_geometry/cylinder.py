"""Looks at a few facets of each cylindrical detector, which stand for all of them.

A view has one record however many columns it has. The kernels make each facet's from it.
"""

import _astra_volproj_cpu as extension
import numpy as np
from numpy.typing import NDArray

from .records import Table
from .scan import unit

Problem = NDArray[np.void]


def flat_samples(table: Table, problem: Problem) -> tuple[Table, Problem]:
    """Flat views, equally many for each record, among which are the extremes of its facets."""
    if not problem["bent"]:
        return table, problem
    columns = _telling_columns(table, int(problem["columns"]))
    facets, problem = np.repeat(table, columns.shape[1]), problem.copy()
    problem["views"] = len(facets)
    extension.take_facets(problem.tobytes(), facets, columns)
    problem["columns"], problem["bent"] = 1, False
    return facets, problem


def facets_lie_in_order(table: Table, problem: Problem) -> bool:
    """Whether each source, looking down z, sees them turn one way, within 60° of the middle.

    From outside its cylinder a detector may fold back on itself, and from inside reach round.
    """
    facets = flat_samples(table, problem)[0].reshape(len(table), -1)
    ways = np.sign(np.linalg.det(facets["maps"][..., ::2, :2]))
    rays = unit(facets["direction"][..., 0, :2])
    narrow = (rays * rays[:, 1:2]).sum(axis=2) > 0.5
    short = abs(table["bend"]) * problem["columns"] <= np.pi
    return bool((ways == ways[:, :1]).all() and narrow.all() and short.all())


def row_maps(table: Table, columns: int) -> NDArray[np.float64]:
    """For each view, functions v such that a point's row lies between its values of v / d.

    They are those of the middle and of the ends of the detector. Shape: (2, views, 4).
    """
    _, v, d = table["maps"].swapaxes(0, 1)
    half_angle = np.minimum(columns * table["bend"] / 2, np.pi)
    sag = (columns / 2 * half_angle / 2 * np.sinc(half_angle / (2 * np.pi)) ** 2)[:, None]
    return np.stack([v, v + sag * (table["inward"][:, 2:] * v - table["inward"][:, 1:2] * d)])


def _telling_columns(table: Table, columns: int) -> NDArray[np.int32]:
    """The ends, the middle, and the columns that face the source most, least and edge on."""
    # At angle t from the middle, a facet faces the source by a cos t + b sin t - c.
    bend, depth = table["bend"], table["inward"][:, 2]
    a, b = 1 + depth / bend, table["inward"][:, 0] - columns / 2 * depth
    c = depth / bend * np.cos(bend / 2)
    most = np.arctan2(b, a)
    edge_on = np.arccos(np.clip(c / np.maximum(np.hypot(a, b), 1e-300), -1, 1))
    angles = np.stack([most, most + np.pi, most - edge_on, most + edge_on], axis=1)
    places = ((angles + np.pi) % (2 * np.pi) - np.pi) / bend[:, None] + columns / 2
    fixed = np.broadcast_to([0, columns / 2, columns], (len(table), 3))
    return np.ascontiguousarray(np.clip(np.c_[fixed, places], 0, columns - 1), np.int32)
