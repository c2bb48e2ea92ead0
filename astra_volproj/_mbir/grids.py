"""The grids that are solved on: finer than the caller's, and padded to hold the whole object."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._geometry.grid import Grid
from .._geometry.plan import make_plan
from .._geometry.scan import Scan
from .._solvers.problem import Problem
from .boxes import Box, Counts
from .scanner import Cutout, Scanner
from .support import Support

_CELLS_PER_PIXEL = 2  # four gain nothing more
_MOST_FACTORS = (8, 4, 4)  # along z, y and x: thick slices are common
_SPARE_ROWS = 4  # beyond those that see the grid, for the blur
_MARGIN = 2  # coarse cells, that keep the seam between the two grids out of the image
# Padding is as fine as the rest if that makes it at most so many times as large, or if it is small.
_BEARABLE, _SMALL = 1.3, 1 << 18
# Cells that are larger than the caller's leave streaks, so the coarse grid may have this many.
_COARSE_CELLS = 1 << 22


def useful_factors(scanner: Scanner, image: Box) -> Counts:
    """How many cells to cut each of the caller's into, along each axis."""
    width, height = scanner.pixel
    pixels = np.array([height, width, width])[-len(image.edges) :]
    factors = np.rint(_CELLS_PER_PIXEL * image.edges / pixels + 1e-6).astype(np.int64)
    factors = np.clip(factors, 1, _MOST_FACTORS[-len(factors) :])
    factors[0] = 1 if scanner.is_one_plane else factors[0]
    return factors


def halved(factors: Counts) -> Counts:
    return (factors + 1) // 2


@dataclass(frozen=True, eq=False)
class Grids:
    image: Box  # the caller's grid
    fine: Box  # holds that
    factors: Counts  # fine cells to each of the caller's
    coarse: Box | None  # holds both, if the object reaches beyond the fine one
    step: int  # the caller's cells to each coarse one
    cutout: Cutout  # of the data that matter
    cut_edges: tuple[
        bool, bool
    ]  # whether the detector's first column cuts the object off, and its last
    is_too_small: bool  # whether the object surely reaches beyond the caller's grid

    @classmethod
    def of(cls, scanner: Scanner, support: Support, image: Box, factors: Counts) -> "Grids":
        cutout = _cutout_on(scanner.scan, image)
        seen = support.seen_by(cutout.of_scan(scanner.scan))
        filled, whole = (
            Box.around(image.grid, np.clip(corners, *seen)).joined(image)
            for corners in (support.inner, support.outer)
        )
        whole = _evened(whole, image)
        facts = cutout, support.cut_edges, not image.holds(filled)
        cells = math.prod(factors) * math.prod(image.counts)
        is_cheap = math.prod(factors) * math.prod(whole.counts) <= max(_BEARABLE * cells, _SMALL)
        if image.holds(whole) or (is_cheap and not support.is_truncated):
            return cls(image, whole, factors, None, 1, *facts)
        step = math.ceil(
            (math.prod(whole.counts) / max(2 * cells, _COARSE_CELLS)) ** (1 / len(factors))
        )
        fine = image.grown(_MARGIN * step).within(whole)
        fine = fine.in_steps(step, fine.low)
        return cls(image, fine, factors, whole.joined(fine).in_steps(step, fine.low), step, *facts)

    @property
    def cells(self) -> int:
        return math.prod(self.factors.tolist()) * math.prod(self.fine.counts.tolist())

    @property
    def padding(self) -> tuple[tuple[int, int], ...]:
        """In the caller's cells, before and after them along each axis."""
        whole = self.coarse or self.fine
        return tuple(
            zip((-whole.low).tolist(), (whole.high - self.image.high).tolist(), strict=True)
        )


def _evened(whole: Box, image: Box) -> Box:
    """With equal margins at its four sides, if those cost little. Families need the symmetry."""
    margin = max(*(image.low - whole.low)[-2:], *(whole.high - image.high)[-2:])
    even = image.grown(margin * (np.arange(len(image.low)) >= len(image.low) - 2)).joined(whole)
    return even if math.prod(even.counts) <= _BEARABLE * math.prod(whole.counts) else whole


def _cutout_on(scan: Scan, image: Box) -> Cutout:
    """Rows and views that pass above or below the grid would only ask for more padding."""
    whole = Cutout.whole(scan)
    if scan.dimensions == 2:
        return whole
    plan = make_plan(scan, image.grid, "fraction")
    rows, seeing = plan.rows_reached(), plan.views_in_sight()
    if rows.start >= rows.stop or not seeing.any():
        return whole
    wider = range(max(rows.start - _SPARE_ROWS, 0), min(rows.stop + _SPARE_ROWS, scan.rows))
    return replace(whole, rows=wider, views=np.flatnonzero(seeing))


def reaches_beyond(scan: Scan, grid: Grid, problem: Problem) -> bool:
    """Whether the data hold parts of the object that lie outside the grid."""
    image = Box.of(grid)
    scanner = Scanner(scan, image.corners.mean(axis=0))
    return Grids.of(
        scanner, Support(scanner, grid, problem), image, image.counts * 0 + 1
    ).is_too_small
