"""The solvers as functions. Each passes its arguments on as they are."""

from collections.abc import Sequence
from typing import Any

from .._operators.base import Operator
from .gradient import Cgls, Nag
from .primal_dual import Tv
from .priors import Prior
from .proximal import Fista
from .running import Callback, Result, SolverRun
from .sequential import Sart
from .simultaneous import Mlem, Sirt


def sirt(
    A: Operator,
    y: Any,
    iterations: int = 100,
    *,
    x0: Any = None,
    relaxation: float = 1.0,
    lower: Any = None,
    upper: Any = None,
    weights: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """The simultaneous iterative reconstruction technique (SIRT).

    It is slow but steady. The image starts out smooth, and gains both detail and noise with each
    iteration.

    SIRT, SART and MLEM divide by the sums of the operator's weights. A beam that only grazes the
    grid has a sum next to zero, so they drop beams that hold less than 1e-4 of a voxel's length
    (1e-3 in SART), and voxels that only such beams touch.

    Args:
        A: A projector, or any other operator.
        y: The projections, as an array or an ASTRA data id. float64 data are solved in float64. NaN
            is an error, unless it is masked.
        iterations: The largest number of iterations to run.
        x0: The start value: a float, a volume or a data id. It is zero by default, and is not
            changed.
        relaxation: The step size. The method converges for values between 0 and 2.
        lower: A lower bound on the volume, as a number or as a volume.
        upper: An upper bound, as a number or as a volume.
        weights: How much each detector pixel's squared residual counts, relative to the largest
            weight. The photon counts are the usual choice. They have the shape of `y`, or one that
            is broadcast to it. A pixel of weight zero is ignored.
        mask: Voxels where this is zero are left out of the model, and keep their start value.
        proj_mask: Detector pixels where this is zero are ignored, even if they hold NaN. Values
            other than 0 and 1 count as 1, with a warning.
        callback: It is called as `callback(iteration, x)` after each iteration, counting from 1.
            Return True to end the run. `x` is the same kind of array as the result, and the solver
            goes on changing it, so copy it if you want to keep it.
        progress: Whether to show a progress bar. By default one appears on a terminal, after two
            seconds.
    """
    return SolverRun(Sirt, **locals())()


def cgls(
    A: Operator,
    y: Any,
    iterations: int = 20,
    *,
    lam: float = 0.0,
    x0: Any = None,
    weights: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Conjugate gradients for least squares (CGLS).

    It needs far fewer iterations than SIRT or NAG, but it takes no bounds. It stops early once its
    gradient is no more than rounding error. The arguments that are not listed here are those of
    `sirt`.

    Args:
        lam: The weight of a Tikhonov penalty. With it, CGLS minimises the same function as `nag`.
            Without it, the image gathers noise as the iterations go on.
    """
    return SolverRun(Cgls, **locals())()


def nag(
    A: Operator,
    y: Any,
    iterations: int = 1000,
    *,
    lam: float = 1e-4,
    tolerance: float | None = None,
    x0: Any = None,
    lower: Any = None,
    upper: Any = None,
    weights: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Nesterov's accelerated gradient method (NAG), which is the paper's solver.

    It minimises (‖Ax − y‖² / ‖A‖² + lam ‖x‖²) / 2. The arguments that are not listed here are those
    of `sirt`.

    Args:
        lam: The weight of the Tikhonov penalty. The default is the paper's, and suits data with
            almost no noise. Measured data usually need 1e-3 to 1e-2.
        tolerance: It stops once the squared norm of the gradient is below this. The default is 1e-9
            times the square of the first step's largest value, so it does not depend on units. A
            number that you give is absolute, and 1e-9 is the paper's rule.
    """
    return SolverRun(Nag, **locals())()


def fista(
    A: Operator,
    y: Any,
    iterations: int = 200,
    *,
    prior: Prior,
    tolerance: float | None = None,
    x0: Any = None,
    lower: Any = None,
    upper: Any = None,
    weights: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """The fast iterative shrinkage-thresholding algorithm (FISTA), for any prior.

    It minimises ‖Ax − y‖² / (2 ‖A‖²) + R(x). The arguments that are not listed here are those of
    `nag`.

    Args:
        prior: The penalty R: a `Tikhonov`, `TotalVariation` or `Huber`, or a `Prior` of your own.
    """
    arguments = dict(locals())
    if not isinstance(arguments.pop("prior"), Prior):
        raise TypeError(
            f"prior must be a Prior, not {type(prior).__name__}: "
            "for a function, use Prior(gradient=...) or Prior(prox=...)"
        )
    run = SolverRun(Fista, **arguments)
    return run(prior=prior, call=run.call)


def tv(
    A: Operator,
    y: Any,
    iterations: int = 200,
    *,
    lam: float = 0.1,
    x0: Any = None,
    lower: Any = None,
    upper: Any = None,
    weights: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Least squares with total variation (TV), which favours flat regions and keeps edges.

    It minimises ‖Ax − y‖² / (2 ‖A‖²) + lam · g / n · Σ |∇x|. Here ∇x holds the differences to the
    next voxels, per shortest voxel edge. n is the volume's longest side in such edges, and g = max
    |Aᵀy| / ‖A‖² is the object's grey level. The method is the primal-dual one of Chambolle and
    Pock, with a ramp filter as the step on the data.

    TV removes small details of low contrast, which `mbir` keeps. `lower=0` helps on most scans. The
    arguments that are not listed here are those of `sirt`.

    Args:
        lam: The weight of the penalty. Ten times the default flattens small details, and a tenth of
            it leaves noise. It has no unit. It does depend on the number and thickness of the
            slices, and on the air around the object, so a value that suits one grid may not suit
            another.
    """
    return SolverRun(Tv, **locals())()


def sart(
    A: Operator,
    y: Any,
    iterations: int = 5,
    *,
    order: str | Sequence[int] = "random",
    subsets: int | None = None,
    x0: Any = None,
    relaxation: float = 1.0,
    lower: Any = None,
    upper: Any = None,
    weights: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """The simultaneous algebraic reconstruction technique (SART): SIRT's step, on a few views.

    One iteration is one pass through the views. SART keeps a volume of sums for each subset, in up
    to a quarter of the free memory, and computes the others again in each pass. The arguments that
    are not listed here are those of `sirt`.

    Args:
        order: "random" (one fixed shuffle), "sequential", or a list of the subsets' numbers.
        subsets: How many subsets the views are divided into. By default each view is one. Subsets
            are spread evenly over the angles. They keep views together that share their weights, so
            they are several times quicker than single views.
    """
    return SolverRun(Sart, **locals())()


def mlem(
    A: Operator,
    y: Any,
    iterations: int = 50,
    *,
    x0: Any = None,
    lower: Any = None,
    upper: Any = None,
    weights: Any = None,
    mask: Any = None,
    proj_mask: Any = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Maximum-likelihood expectation maximisation (MLEM), for data with Poisson noise.

    Negative data count as zero. By default it starts from 1 in every voxel that a beam sees. The
    arguments are those of `sirt`, and `weights` multiply each detector pixel's log-likelihood.
    """
    run = SolverRun(Mlem, **locals() | {"x0": 1.0 if x0 is None else x0})
    with run.arrays.scope():
        least, most = run.arrays.extremes(run.x)
    if least < 0 or most <= 0:
        raise ValueError(
            "mlem only multiplies, so x0 must be positive: leave it unset to start from ones"
        )
    return run(blank_unseen=x0 is None)
