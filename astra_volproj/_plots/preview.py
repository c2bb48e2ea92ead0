"""A picture of a volume's middle slices."""

from pathlib import Path
from typing import Any

import numpy as np

from .._backends.libraries import arrays_of, native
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

    def __len__(self) -> int:
        return len(self._cuts)

    def take(self, box: tuple[slice, ...], cells: Any) -> None:
        """The cells may be on a GPU or in a file. Only the slices are read."""
        box = (slice(0, 1), *box)[-3:]
        for axis, middle in self._middles.items():
            if box[axis].start <= middle < box[axis].stop:
                index = (slice(None),) * axis + (middle - box[axis].start,)
                cut = native(cells[index] if cells.ndim == 3 else cells[...])
                self._cuts[axis][box[:axis] + box[axis + 1 :]] = arrays_of(cut).fetch(cut)

    def draw(self, unit: str, title: str) -> Any:
        from matplotlib.figure import Figure

        figure = Figure((6.5 * len(self) + 1.2, 6.8), layout="constrained")
        self.draw_on(figure, figure.subplots(1, len(self), squeeze=False)[0], unit or "unit")
        add_title(figure, title)
        return figure

    def draw_on(self, figure: Any, panels: Any, unit: str) -> None:
        """Rows run downwards, as in the saved file. The ticks are ASTRA's coordinates."""
        grid, unit = self._grid, plain_text(unit).replace("$", "")
        ends = np.stack([grid.corner, grid.corner + grid.counts * grid.edges], axis=1)
        low, high = self._grey_range()
        for panel, (axis, cut) in zip(panels, self._cuts.items(), strict=True):
            across, down = (other for other in range(3) if other != 2 - axis)
            extent = (*ends[across], *ends[down][::-1])
            shown = panel.imshow(cut, cmap="gray", vmin=low, vmax=high, extent=extent)
            panel.set_xlabel(f"{'xyz'[across]}, {unit}".strip(", "))
            panel.set_ylabel(f"{'xyz'[down]}, {unit}".strip(", "))
            if len(grid.shape) == 3:
                place = grid.centres(2 - axis)[self._middles[axis]]
                panel.set_title(f"{'zyx'[axis]} = {place:.4g}", fontsize="medium")
        label = f"attenuation per {unit}" if unit else ""
        figure.colorbar(shown, ax=panels, label=label, shrink=0.8)

    def _grey_range(self) -> Any:
        """Without the few brightest and darkest, unless those are all that there is to see."""
        values = np.concatenate([cut[np.isfinite(cut)] for cut in self._cuts.values()])
        if not values.size:
            return 0, 1
        low, high = np.quantile(values, [0.002, 0.998])
        return (low, high) if low < high else (values.min(), values.max())

    def save(self, path: Path, unit: str, title: str) -> None:
        save_figure(self.draw(unit, title), path)
