"""The public function."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from .._backends.choice import Device
from .._checks import finite_number
from .._geometry.fields import Geometry
from .._geometry.grid import read_grid
from .._geometry.plan import require_same_dimensions
from .._geometry.scan import read_scan
from .._pickles.versions import public
from .._projectors.models import VolumeProjector
from .._solvers.options import OPTIONS
from .._solvers.problem import Problem
from .._solvers.running import Callback, Result, SolverRun
from .model import MakeProjector
from .settings import MbirSettings, Request, choose
from .solver import Mbir


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MbirResult(Result):
    """A `Result`, with the settings that `mbir` chose.

    Attributes:
        lam: The weight of total variation.
        blur: The detector's blur, in detector pixels.
        supersample: How many times finer its own grid was, along each axis.
        padding: The voxels that it added before and after the grid, along each axis.
        summary: All of that in words, with what it had to assume.
    """

    lam: float
    blur: float
    supersample: tuple[int, ...]
    padding: tuple[tuple[int, int], ...]
    summary: str

    def _facts(self) -> list[str]:
        return [*super()._facts(), f"lam {self.lam:.2g}", f"blur {self.blur:.2g}"]


def mbir(
    proj_geom: Geometry,
    vol_geom: Geometry,
    y: Any,
    iterations: int = 60,
    *,
    lam: float | str = "auto",
    blur: float | str = "auto",
    supersample: int | Sequence[int] | str = "auto",
    exposure: float = 0.0,
    weights: Any = None,
    lower: float | None = 0.0,
    x0: Any = None,
    device: Device = "auto",
    threads: int | None = None,
    client: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> MbirResult:
    """Model-based iterative reconstruction (MBIR): the best image that this package can make.

    It solves with total variation on a finer grid than yours, and on a model of the scanner. It
    chooses its settings by how well they predict views that it holds out.

    Args:
        proj_geom: An ASTRA projection geometry of any type.
        vol_geom: The grid of the result. The object may reach beyond it.
        y: Line integrals, as an array or an ASTRA data id.
        iterations: The number of iterations of the final reconstruction.
        lam: The weight of total variation. It has no unit, and it is not the `lam` of `tv`.
        blur: The detector's Gaussian blur, as a standard deviation in detector pixels.
        supersample: How many times finer its own grid is: one number, or one for each axis.
        exposure: The share of the step between two views that the scanner moves while it measures
            one. It is 1 for a fly scan. Each view's geometry must be that of the middle of its
            exposure, and the views must be in the order in which they were taken.
        weights: As for `sirt`.
        lower: A lower bound on the volume, or None.
        x0: As for `sirt`.
        device: As for `VolumeProjector`.
        threads: As for `VolumeProjector`.
        client: A `distributed.Client`, to work on its cluster. The result is then a Dask array.
        callback: As for `sirt`. It gets the image on `vol_geom`.
        progress: As for `sirt`. With the bar comes a line that says what was chosen.
    """
    here = partial(VolumeProjector, device=device, threads=threads)
    options = {"lam": lam, "blur": blur, "supersample": supersample, "exposure": exposure}
    make: MakeProjector = here
    if client is not None:
        from ..distributed import DistributedProjector

        make = partial(DistributedProjector, client=client, device=device, threads=threads or 1)
        here = partial(VolumeProjector)
    request, chosen = request_for(proj_geom, vol_geom, here, lower, options), []

    def choose_and_tell(problem: Problem) -> MbirSettings:
        chosen.append(settings := choose(request, problem))
        if progress or (progress is None and sys.stderr and sys.stderr.isatty()):
            tqdm.write(f"mbir: {settings.summary()}", file=sys.stderr)
        return settings

    given = {"x0": x0, "weights": weights, "callback": callback, "progress": progress}
    run = SolverRun(Mbir, make(proj_geom, vol_geom), y, iterations=iterations, **given)
    result, [settings] = run(choose=choose_and_tell, make=make), chosen
    return MbirResult(
        result.x,
        result.residuals,
        lam=settings.lam,
        blur=settings.blur,
        supersample=tuple(settings.grids.factors.tolist()),
        padding=settings.grids.padding,
        summary=settings.summary(),
    )


def request_for(
    proj_geom: Geometry,
    vol_geom: Geometry,
    make: MakeProjector,
    lower: float | None,
    options: dict[str, Any],
) -> Request:
    """Options that are left out are chosen."""
    scan, grid = read_scan(proj_geom), read_grid(vol_geom)
    require_same_dimensions(scan, grid)
    fixed = {
        n: OPTIONS[n].check(value, n) for n, value in options.items() if not _is_auto(value, n)
    }
    if (factors := fixed.get("supersample")) is not None:
        if len(factors) not in (1, scan.dimensions):
            raise ValueError(
                f"supersample must be 'auto', one number, or {scan.dimensions} of them"
            )
        factors *= scan.dimensions // len(factors)
    lower = (
        None if lower is None or np.array_equal(lower, -np.inf) else finite_number(lower, "lower")
    )
    lam, blur, exposure = fixed.get("lam"), fixed.get("blur"), fixed.get("exposure", 0.0)
    return Request(scan, grid, lam, blur, factors, exposure, lower, make)


def _is_auto(value: object, name: str) -> bool:
    if not isinstance(value, str) or name == "exposure":
        return False
    if value != "auto":
        raise ValueError(f"{name} must be a number or 'auto', not {value!r}")
    return True
