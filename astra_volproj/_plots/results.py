"""A picture of a reconstruction, for a notebook."""

from typing import Any

import numpy as np

from .._backends.libraries import is_stored, ordered_with
from .._geometry.fields import Geometry
from .._geometry.grid import read_grid, volume_geometry
from .._io.volumes import whole_box
from .._operators.operands import as_array, is_data_id
from .._pipeline.reconstruction import Reconstruction
from .._solvers.running import Result
from .panels import row_of_panels
from .preview import Preview


def plot_result(result: Any, vol_geom: Geometry | None = None, *, figure: Any = None) -> Any:
    """Draw the middle slices of a volume, and how a solver's residual fell.

    Args:
        result: A solver's `Result`, a `Reconstruction`, or a volume as an array or an ASTRA data
            id. Of a volume on a GPU, on a cluster or in a file, only the slices are read.
        vol_geom: The volume's geometry, which gives the axes their lengths. Without it they count
            voxels from the middle. A `Reconstruction` brings its own, and a data id needs one.
        figure: A Matplotlib figure to draw in. To get a window, pass `plt.figure()`.

    Returns:
        A Matplotlib figure. A notebook shows it, and its `savefig` saves it.
    """
    x, unit = result.x if isinstance(result, Result | Reconstruction) else result, ""
    if isinstance(result, Reconstruction):
        vol_geom, unit = vol_geom or result.vol_geom, result.unit
    if is_data_id(x) and vol_geom is None:
        raise TypeError("a data id needs its vol_geom too, as 2D and 3D data share their ids")
    residuals = result.residuals if isinstance(result, Result) else np.zeros(0)
    with ordered_with(x):
        preview = _preview(x.detach() if hasattr(x, "detach") else x, vol_geom)
    figure, panels = row_of_panels(len(preview) + bool(len(residuals)), figure)
    preview.draw_on(figure, panels[: len(preview)], unit)
    if len(residuals):
        panels[-1].plot(np.arange(1, len(residuals) + 1), residuals, marker=".")
        panels[-1].set(xlabel="iteration", yscale="log" if np.any(residuals) else "linear")
        panels[-1].set_title("norm of the residual", fontsize="medium")
        panels[-1].xaxis.get_major_locator().set_params(integer=True)
    return figure


def _preview(x: Any, vol_geom: Geometry | None) -> Preview:
    grid = None if vol_geom is None else read_grid(vol_geom)
    if not is_stored(x):
        x = as_array(x, "result", len(grid.shape) if grid else 0)
    if len(shape := tuple(x.shape)) not in (2, 3) or 0 in shape:
        raise ValueError(f"result has shape {shape}: give one 2D or 3D volume, and not a batch")
    grid = grid or read_grid(volume_geometry(shape[::-1], 1.0))
    if shape != grid.shape:
        raise ValueError(f"result has shape {shape}, but vol_geom describes {grid.shape}")
    preview = Preview(grid)
    preview.take(whole_box(x), x)
    return preview
