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
    """The simultaneous iterative reconstruction technique.

    Args:
        A: A projector, or any other operator.
        y: The projections, as an array or an ASTRA data id. float64 data are solved in float64.
        iterations: The most iterations to run.
        x0: The start value: a float, a volume or a data id; zero by default. It is not changed.
        relaxation: The step size. The method converges for values between 0 and 2.
        lower: A lower bound on the volume, a number or a volume.
        upper: An upper bound, likewise.
        weights: How much each pixel's squared residual counts, relative to the largest: the
            counts, say. Sizes of 1 are broadcast. A weight of zero is like `proj_mask`.
        mask: Cells where this is zero are left out of the model and keep their start value.
        proj_mask: Pixels where this is zero are ignored, whatever they hold.
        callback: Called as callback(iteration, x) after each iteration, counting from 1.
            Returning True ends the run. x is the live iterate, as the same kind of array as the
            result: copy it to keep it.
        progress: Whether to show a progress bar; by default, on a terminal after two seconds.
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
    """Conjugate gradients for least squares. With `lam`, it minimises what `nag` does.

    It has no bounds. The other arguments are as for `sirt`.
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
    """Nesterov's accelerated gradient on (|A x - y|^2 / |A|^2 + lam |x|^2) / 2.

    It stops once the squared norm of the gradient is below `tolerance`: by default, 1e-9 times
    the square of the image's grey level. The other arguments are as for `sirt`.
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
    """Nesterov's method on |A x - y|^2 / (2 |A|^2) + R(x), for any `Prior` R.

    The other arguments are as for `nag`.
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
    """Least squares with isotropic total variation, which favours flat regions and keeps edges.

    `lam` has no unit. Ten times more flattens small details; ten times less leaves noise. The
    other arguments are as for `sirt`; `lower=0` helps on most scans.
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
    """SIRT's step, on one subset of the views at a time. An iteration is one pass through `order`.

    `subsets` is their number; by default each view is one. They are spread evenly over the angles,
    and keep views together that share their weights. `order` is "sequential", "random" (one fixed
    shuffle) or a list of subsets. The other arguments are as for `sirt`.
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
    """Maximum-likelihood expectation maximisation. Negative data count as zero.

    By default it starts from one in every cell that a beam sees. The arguments are as for `sirt`.
    """
    run = SolverRun(Mlem, **locals() | {"x0": 1.0 if x0 is None else x0})
    with run.arrays.scope():
        least, most = run.arrays.extremes(run.x)
    if least < 0 or most <= 0:
        raise ValueError(
            "mlem only multiplies, so x0 must be positive: leave it unset to start from ones"
        )
    return run(blank_unseen=x0 is None)
