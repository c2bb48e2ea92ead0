"""Exact beam-voxel projectors for ASTRA Toolbox users."""

from ._projectors.base import Projector
from ._projectors.models import LineProjector, VolumeProjector
from ._projectors.wrapped import AstraProjector
from ._solvers.functions import Result, cgls, mlem, nag, sart, sirt

__version__ = "0.1.0"

__all__ = [
    "AstraProjector",
    "LineProjector",
    "Projector",
    "Result",
    "VolumeProjector",
    "cgls",
    "mlem",
    "nag",
    "sart",
    "sirt",
]
