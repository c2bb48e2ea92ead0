"""Libraries that make the same calls, and need different answers."""

from collections.abc import Mapping
from typing import Any

from .._checks import calling_package

SCALED_ADJOINT = "scaled adjoint"  # the 2D transpose, at ASTRA's 3D scale for the axis

# They pose a 2D problem as one slice, and want an adjoint of its back projection. ASTRA's is too
# large by each cell's magnification, which a script's own FDK counts on. deepinv divides by that of
# the axis, and PyLops by nothing.
_KERNELS = {"pylops": "2d_weighting", "deepinv": SCALED_ADJOINT}


def kernel_for_client(config: Mapping[str, Any]) -> str:
    """For the projector that is being created, if it names none."""
    rows = config["ProjectionGeometry"].get("DetectorRowCount")
    slices = config["VolumeGeometry"].get("GridSliceCount")
    return _KERNELS.get(calling_package(), "default") if rows == slices == 1 else "default"
