"""Libraries that make the same calls, and need different answers."""

import inspect
from collections.abc import Mapping
from typing import Any

# They pose a 2D problem as one slice, and take the back projection for the adjoint. On ASTRA it is
# too large by the magnification, which others, such as deepinv, count on and divide out.
_TAKE_IT_FOR_THE_ADJOINT = {"pylops"}


def wants_2d_adjoint(config: Mapping[str, Any]) -> bool:
    """For the projector that is being created."""
    rows = config["ProjectionGeometry"].get("DetectorRowCount")
    slices = config["VolumeGeometry"].get("GridSliceCount")
    return rows == slices == 1 and _calling_package() in _TAKE_IT_FOR_THE_ADJOINT


def _calling_package() -> str:
    frame = inspect.currentframe()
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in ("astra", "astra_volproj"):
            return package
        frame = frame.f_back
    return ""
