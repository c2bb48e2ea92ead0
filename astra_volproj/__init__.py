"""Exact CT projectors and reconstruction for ASTRA Toolbox users, on the CPU and in CUDA.

It takes ASTRA's geometries and array layouts. After `import astra_volproj as avp`:

    avp.install()                                 # ASTRA's own functions now use it
    A = avp.VolumeProjector(proj_geom, vol_geom)  # A(x) projects, and A.T(y) back-projects
    avp.fbp(proj_geom, vol_geom, y)               # a quick image: FBP, or FDK in 3D
    avp.mbir(proj_geom, vol_geom, y).x            # the best image, with nothing to tune
    avp.cgls(A, y).x                              # or sirt, sart, nag, tv, fista, mlem
    avp.reconstruct("scan.h5", "volume.tif")      # from a scanner's files to a volume
    avp.load_scan("scan.h5")                      # only its line integrals and its geometry

To try things out, `avp.phantoms` has test objects with their exact projections. `avp.plot_geometry`
draws a scanner, and `avp.plot_result` a reconstruction. Each of these has its own help.
"""

from . import phantoms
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
from ._plots.geometry import plot_geometry
from ._plots.results import plot_result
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
    "phantoms",
    "plot_geometry",
    "plot_result",
    "reconstruct",
    "sart",
    "sirt",
    "tv",
    "uninstall",
]

_keep_old_names()
