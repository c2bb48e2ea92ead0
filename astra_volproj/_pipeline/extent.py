"""Which cells `reconstruct` computes, which rows it reads for them, and which it keeps."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import finite_number
from .._geometry.grid import read_grid, volume_geometry
from .._io.volumes import Start, whole_box
from .._messages import argument, say
from .._preprocess.reader import Reader
from .field import FieldOfView, field_of_view, field_on, rows_needed, slices_around


class GridOptions(NamedTuple):
    size: int | None = None
    voxel: float | None = None
    slices: int | None = None
    heights: tuple[float, float] | None = None
    mask: bool = False

    def on(self, field: FieldOfView) -> dict[str, Any]:
        return field.vol_geom(self.size, self.voxel, self.slices)


class Extent:
    """If only some slices are wanted, its reader has only their rows."""

    def __init__(self, reader: Reader, options: GridOptions, start: Start | None = None) -> None:
        if heights := _heights(options):
            # Fewer rows may need less binning, which changes the default cell.
            finest = reader.binned_for(1)
            rows = rows_needed(
                finest.scan, GridOptions().on(field_of_view(finest).between(*heights))
            )
            reader = reader.binned_for((rows.stop - rows.start) * finest.window.bins[0])
        whole = field_of_view(reader) if heights else _field_for(start, reader, options)
        self.vol_geom = options.on(whole.between(*heights) if heights else whole)
        self.grid, self._around = read_grid(self.vol_geom), (0, 0)
        self._field = field_on(reader.scan, self.grid) if options.mask else None
        if whole.dimensions == 3 and (heights or options.slices is not None):
            rows = rows_needed(reader.scan, self.vol_geom)
            reader = replace(reader, window=reader.window.band(rows))
            self._around = slices_around(reader.scan, self.grid, whole)
        self.reader, self.voxel = reader, float(self.grid.edges[0])

    @property
    def solved_geom(self) -> dict[str, Any]:
        """With all that the rows see. A solver would put the rest into the end slices."""
        if self._around == (0, 0):
            return self.vol_geom
        (below, above), grid = self._around, self.grid
        middle = grid.corner[2] + (grid.counts[2] + above - below) * grid.edges[2] / 2
        counts = grid.counts + np.array([0, 0, below + above])
        return volume_geometry(counts.tolist(), grid.edges, (0, 0, middle))

    def unpadded(self) -> "Extent":
        """For a solver that pads the grid itself."""
        extent = copy.copy(self)
        extent._around = 0, 0
        return extent

    def padded(self, start: Any) -> Any:
        """A start volume for the solver, from an earlier result or an interrupted one."""
        # A TIFF of one slice reads back without that axis.
        start = np.asarray(start)[None] if (1, *start.shape) == self.grid.shape else start
        if self._around == (0, 0) or start.shape != self.grid.shape:
            return start
        return np.pad(start, [self._around, (0, 0), (0, 0)], "edge")

    def wanted_of(self, solved: Any) -> Any:
        return solved[self._around[0] : len(solved) - self._around[1]]

    def mask(self, box: tuple[slice, ...], cells: Any) -> Any:
        """Zeroes what lies outside the field of view, in this part of the volume, if asked to."""
        if self._field:
            slices, rows, columns = (slice(0, 1), *box)[-3:]
            for number, layer in enumerate(cells if cells.ndim == 3 else [cells], slices.start):
                layer[self._field.missed((slice(number, number + 1), rows, columns))[0]] = 0
        return cells

    def masked(self, x: Any) -> Any:
        """The same for a whole volume, of NumPy or of Dask."""
        if not self._field or isinstance(x, np.ndarray):
            return self.mask(whole_box(x), x)

        def mask_block(block: Any, block_info: Any = None) -> Any:
            box = tuple(slice(*side) for side in block_info[0]["array-location"])
            return self.mask(box, block.copy())

        return x.map_blocks(mask_block, meta=x._meta)


def _heights(options: GridOptions) -> tuple[float, float] | None:
    if options.heights is None:
        return None
    name = argument("heights")
    if options.slices is not None:
        raise ValueError(f"{name} and {argument('slices')} both set the slices: give one of them")
    if np.shape(options.heights) != (2,):
        raise TypeError(f"{name} must be a low and a high value of z, not {options.heights!r}")
    low, high = (finite_number(z, name) for z in options.heights)
    return low, high


def _field_for(start: Start | None, reader: Reader, options: GridOptions) -> FieldOfView:
    """Volumes of format 1 leave out the far side of a displaced detector."""

    def fits(field: FieldOfView, start: Start) -> bool:
        grid = read_grid(options.on(field))
        same_cells = start.voxel is None or np.isclose(start.voxel, grid.edges[0], 1e-4, 0)
        return grid.shape in (start.volume.shape, (1, *start.volume.shape)) and bool(same_cells)

    field = field_of_view(reader)
    if start is None or fits(field, start):
        return field
    if not fits(narrow := field_of_view(reader, far_side=False), start):
        return field
    say("the grid is the start's, which leaves out the far side of the displaced detector")
    return narrow
