"""Exact beam-voxel projectors for ASTRA Toolbox users."""

from ._dropin.switch import install, uninstall
from ._fbp.function import fbp
from ._pickles.moved import keep_old_names as _keep_old_names
from ._projectors.base import Projector
from ._projectors.models import JosephProjector, LineProjector, VolumeProjector
from ._projectors.wrapped import AstraProjector
from ._scans.download import download_scan
from ._scans.loading import MeasuredScan, load_scan
from ._solvers.functions import Result, cgls, mlem, nag, sart, sirt, tv

__version__ = "0.1.0"

__all__ = [
    "AstraProjector",
    "JosephProjector",
    "LineProjector",
    "MeasuredScan",
    "Projector",
    "Result",
    "VolumeProjector",
    "cgls",
    "download_scan",
    "fbp",
    "install",
    "load_scan",
    "mlem",
    "nag",
    "sart",
    "sirt",
    "tv",
    "uninstall",
]

_keep_old_names()
