"""Finds views that have the same weights, once the volume is turned or mirrored.

A *turn* is one of the eight symmetries of a square grid, about the kernel's z axis. Its code says
what happens to a cell's index: SWAP exchanges x and y, and then FLIP_X and FLIP_Y count an axis
from its other end. A member sees in cell turn(c) what its family's leader sees in cell c.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .grid import Grid
from .records import Table
from .scan import Scan

FLIP_X, FLIP_Y, SWAP = 1, 2, 4

# Rotations come first, so that a view which matches in several ways joins the commonest pattern.
_TURNS = (0, SWAP | FLIP_X, FLIP_X | FLIP_Y, SWAP | FLIP_Y, FLIP_X, FLIP_Y, SWAP, 7)

# Each round settles one family among views that look alike. A scan of more rotations than this,
# all on the same angles, projects the rest view by view.
_ROUNDS = 16


@dataclass(frozen=True)
class Rounding:
    """How far two views may differ and still count as equal."""

    angle: float  # in radians, or as a share of any length
    shift: float  # in cells


@dataclass(frozen=True, eq=False)
class Families:
    """Families with the same pattern of turns. Views are named by their place in a table."""

    turns: tuple[int, ...]
    leaders: NDArray[np.intp]  # (families,), in the order of their angles
    members: NDArray[np.intp]  # (families, turns); -1 where a family has no such member
    mirrored: NDArray[np.bool_]  # the same shape: whether the member's columns run backwards

    def __len__(self) -> int:
        return len(self.leaders)


def roundings(scan: Scan, grid: Grid) -> dict[int, Rounding]:
    """For float32 and float64 data, by their item size: what rounding does to two views."""
    axes = slice(scan.dimensions)
    ends = abs(np.array([grid.corner, grid.corner + grid.counts * grid.edges]))
    window = float((ends / abs(grid.edges))[:, axes].max())
    # An error in the source or the detector moves a beam's middle by the other's share of the way.
    lever = np.linalg.norm(scan.centre, axis=1)
    if scan.divergent:
        lever *= 2 * np.linalg.norm(scan.source, axis=1) / np.linalg.norm(scan.beam, axis=1)
    distance = float(lever.max() / abs(grid.edges[axes]).min())
    # Vectors that float32 cannot hold were never rounded to it.
    points = np.array([scan.source, scan.centre])
    with np.errstate(over="ignore"):
        rounded = scan.type.endswith("_vec") and bool((points.astype(np.float32) == points).all())
    single, double = (float(np.finfo(dtype).eps) for dtype in (np.float32, np.float64))
    # Two angles near 2 pi differ by up to 4 epsilons; float64 must also allow for our own
    # arithmetic. The caps keep a far-away origin from hiding a real shift.
    return {
        4: Rounding(5 * single, min(2 * single * (window + rounded * distance), 5e-4)),
        8: Rounding(40 * double, min(40 * double * (window + distance), 1e-10)),
    }


def families_of_one(views: int) -> Families:
    leaders = np.arange(views)
    return Families((0,), leaders, leaders[:, None], np.zeros((views, 1), bool))


def find_families(table: Table, problem: NDArray[np.void], rounding: Rounding) -> list[Families]:
    """Every view of the table, as a member of exactly one family."""
    (width, length, _), edges = problem["cells"], problem["edge"]
    square = width == length and abs(edges[0] - edges[1]) <= rounding.angle * edges[0]
    turns = [turn for turn in _TURNS if square or not turn & SWAP]
    ways = [(turn, mirrored) for mirrored in (False, True) for turn in turns]
    maps = _centred_maps(table, problem)
    allowed = _allowed_differences(maps, problem["cells"], rounding)
    angles = np.arctan2(maps[:, 0, 1], maps[:, 0, 0])
    leaders, matches = _match(
        maps, allowed, np.c_[table["gain"], table["bend"]], angles, ways, rounding
    )
    taken = np.array(ways)[matches]
    return _by_pattern(leaders, taken[:, 0], taken[:, 1], angles)


def _centred_maps(table: Table, problem: NDArray[np.void]) -> NDArray[np.float64]:
    """u, v and d about the centres of the volume and of the detector."""
    maps = table["maps"].copy()
    maps[:, :, 3] += maps[:, :, :3] @ (problem["cells"] / 2)
    maps[:, 0] -= problem["columns"] / 2 * maps[:, 2]
    maps[:, 1] -= problem["rows"] / 2 * maps[:, 2]
    return maps


def _allowed_differences(
    maps: NDArray[np.float64], cells: NDArray[np.int64], rounding: Rounding
) -> NDArray[np.float64]:
    slopes = np.linalg.norm(maps[:, :, :3], axis=2)
    allowed = np.empty_like(maps)
    allowed[:, :, :3] = rounding.angle * slopes[:, :, None]
    allowed[:, :, 3] = rounding.angle * abs(maps[:, :, 3]) + rounding.shift * slopes
    allowed[:, 2, 3] += rounding.angle * slopes[:, 2] * cells.max()
    return allowed


def _as_leader(maps: NDArray[np.float64], turn: int, mirrored: bool) -> NDArray[np.float64]:
    """The maps that a leader has, if these are its member's."""
    maps = maps * (-1 if turn & FLIP_X else 1, -1 if turn & FLIP_Y else 1, 1, 1)
    maps[:, 0] *= -1 if mirrored else 1
    return maps[:, :, [1, 0, 2, 3]] if turn & SWAP else maps


def _likeness(
    maps: NDArray[np.float64], allowed: NDArray[np.float64], ways: list[tuple[int, bool]]
) -> NDArray[np.float64]:
    """A number for each view that differs by less than 1 within a family."""
    # Any weights would do that are not simple multiples of each other.
    weights = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]).reshape(3, 4)
    units = allowed.max(axis=0)
    weights = np.divide(weights / weights.sum(), units, out=np.zeros((3, 4)), where=units > 0)
    probes = np.array([_as_leader(weights[None], *way).ravel() for way in ways])
    return np.einsum("vi,wi->vw", maps.reshape(-1, 12), probes).max(axis=1)


def _match(
    maps: NDArray[np.float64],
    allowed: NDArray[np.float64],
    sizes: NDArray[np.float64],
    angles: NDArray[np.float64],
    ways: list[tuple[int, bool]],
    rounding: Rounding,
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each view's leader, and which of the ways leads there. No turn changes the `sizes`."""
    leaders, matches = np.arange(len(maps)), np.zeros(len(maps), np.intp)
    likeness, turns = _likeness(maps, allowed, ways), np.array(ways)[:, 0]
    # Leaders' beams run along y, in the middle of one octant, so that most patterns are the same.
    unfitness = -np.cos(angles - np.pi / 8)
    waiting = np.argsort(likeness, kind="stable")
    for _ in range(_ROUNDS):
        runs = np.cumsum(np.diff(likeness[waiting], prepend=-np.inf) > 1) - 1
        order = waiting[np.lexsort((unfitness[waiting], runs))]
        heads = order[np.searchsorted(runs, runs)]
        views, heads = order[order != heads], heads[order != heads]
        if not len(views):
            break
        theirs, wanted, margin = maps[views], maps[heads], allowed[heads]
        fits = np.array(
            [(abs(_as_leader(theirs, *way) - wanted) <= margin).all(axis=(1, 2)) for way in ways]
        )
        # A gain is the product of about eight lengths.
        fits &= (abs(sizes[views] - sizes[heads]) <= 8 * rounding.angle * sizes[heads]).all(axis=1)
        fits[turns == 0] = False  # the leader has that place
        found, way = np.flatnonzero(fits.any(axis=0)), fits.argmax(axis=0)
        found = found[np.unique(8 * heads[found] + turns[way[found]], return_index=True)[1]]
        leaders[views[found]], matches[views[found]] = heads[found], way[found]
        waiting = waiting[np.isin(waiting, np.delete(views, found))]
    return leaders, matches


def _by_pattern(
    leaders: NDArray[np.intp],
    turns: NDArray[np.intp],
    mirrored: NDArray[np.intp],
    angles: NDArray[np.float64],
) -> list[Families]:
    heads, family = np.unique(leaders, return_inverse=True)
    members, backwards = np.full((len(heads), 8), -1), np.zeros((len(heads), 8), bool)
    members[family, turns], backwards[family, turns] = np.arange(len(leaders)), mirrored
    patterns = _merge_rare((members >= 0) @ (1 << np.arange(8)))
    found = []
    for pattern in np.unique(patterns):
        used = [turn for turn in _TURNS if pattern >> turn & 1]
        chosen = np.flatnonzero(patterns == pattern)
        chosen = chosen[np.argsort(angles[heads[chosen]], kind="stable")]
        found.append(
            Families(
                tuple(used), heads[chosen], members[chosen][:, used], backwards[chosen][:, used]
            )
        )
    return found


def _merge_rare(patterns: NDArray[np.intp]) -> NDArray[np.intp]:
    """Each pattern costs a pass over the volume, so a few families rather leave places empty."""
    counts = dict(zip(*np.unique(patterns, return_counts=True), strict=True))
    kept: list[int] = []
    for pattern in sorted(counts, key=lambda pattern: -int(pattern).bit_count()):
        size, count = int(pattern).bit_count(), counts[pattern]
        for wider in kept:
            # A pass costs about as much as two families.
            cheaper = count <= max(2, counts[wider] // 8) or 2 * size > wider.bit_count()
            if wider & pattern == pattern and cheaper:
                patterns = np.where(patterns == pattern, wider, patterns)
                break
        else:
            kept.append(int(pattern))
    return patterns
