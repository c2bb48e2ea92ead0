"""A picture of a volume's middle slices."""

from pathlib import Path
from typing import Any

import numpy as np

from .._files import add_title, plain_text, save_figure
from .._geometry.grid import Grid

_THINNEST = 1 / 24  # of its width: the side of a thinner volume would be a mere line


class Preview:
    """It gathers its slices from parts of the volume, so that the whole need never be in memory."""

    def __init__(self, grid: Grid) -> None:
        self._grid, shape = grid, (1, *grid.shape)[-3:]
        axes = range(3 if shape[0] > max(_THINNEST * shape[2], 1) else 1)
        self._middles = {axis: shape[axis] // 2 for axis in axes}
        self._cuts = {axis: np.zeros(np.delete(shape, axis), np.float32) for axis in axes}

    def take(self, box: tuple[slice, ...], cells: Any) -> None:
        box, cells = (slice(0, 1), *box)[-3:], cells if cells.ndim == 3 else cells[None]
        for axis, middle in self._middles.items():
            if box[axis].start <= middle < box[axis].stop:
                cut = cells[(slice(None),) * axis + (middle - box[axis].start,)]
                self._cuts[axis][box[:axis] + box[axis + 1 :]] = np.asarray(cut)

    def draw(self, unit: str, title: str) -> Any:
        """Rows run downwards, as in the saved file. The ticks are ASTRA's coordinates."""
        from matplotlib.figure import Figure

        grid, unit = self._grid, plain_text(unit).replace("$", "") or "unit"
        ends = np.stack([grid.corner, grid.corner + grid.counts * grid.edges], axis=1)
        low, high = np.quantile(self._cuts[0], [0.002, 0.998])
        figure = Figure((6.5 * len(self._cuts) + 1.2, 6.8), layout="constrained")
        panels = figure.subplots(1, len(self._cuts), squeeze=False)[0]
        for panel, (axis, cut) in zip(panels, self._cuts.items(), strict=True):
            across, down = (other for other in range(3) if other != 2 - axis)
            extent = (*ends[across], *ends[down][::-1])
            shown = panel.imshow(cut, cmap="gray", vmin=low, vmax=high, extent=extent)
            panel.set(xlabel=f"{'xyz'[across]}, {unit}", ylabel=f"{'xyz'[down]}, {unit}")
            if len(grid.shape) == 3:
                place = grid.centres(2 - axis)[self._middles[axis]]
                panel.set_title(f"{'zyx'[axis]} = {place:.4g}", fontsize="medium")
        figure.colorbar(shown, ax=panels, label=f"attenuation per {unit}", shrink=0.8)
        add_title(figure, title)
        return figure

    def save(self, path: Path, unit: str, title: str) -> None:
        save_figure(self.draw(unit, title), path)
