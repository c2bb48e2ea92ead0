"""Exact beam-voxel projectors for ASTRA Toolbox users."""

from ._dropin.switch import install, uninstall
from ._fbp.function import FBP, fbp
from ._io.download import download_scan
from ._mbir.function import MbirResult, mbir
from ._operators.base import Operator
from ._operators.space import Space
from ._operators.stages import Blur, Diagonal, Upsample
from ._pickles.moved import keep_old_names as _keep_old_names
from ._pipeline.loading import MeasuredScan, load_scan
from ._pipeline.reconstruction import Reconstruction, reconstruct
from ._projectors.base import Projector
from ._projectors.models import JosephProjector, LineProjector, VolumeProjector
from ._projectors.wrapped import AstraProjector
from ._solvers.functions import cgls, fista, mlem, nag, sart, sirt, tv
from ._solvers.priors import Huber, Prior, Tikhonov, TotalVariation
from ._solvers.running import Result

__version__ = "0.1.0"

__all__ = [
    "FBP",
    "AstraProjector",
    "Blur",
    "Diagonal",
    "Huber",
    "JosephProjector",
    "LineProjector",
    "MbirResult",
    "MeasuredScan",
    "Operator",
    "Prior",
    "Projector",
    "Reconstruction",
    "Result",
    "Space",
    "Tikhonov",
    "TotalVariation",
    "Upsample",
    "VolumeProjector",
    "cgls",
    "download_scan",
    "fbp",
    "fista",
    "install",
    "load_scan",
    "mbir",
    "mlem",
    "nag",
    "reconstruct",
    "sart",
    "sirt",
    "tv",
    "uninstall",
]

_keep_old_names()
