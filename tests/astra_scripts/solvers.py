"""The solvers' options."""

import re
from functools import partial

import numpy as np

from .jobs import norm_after, run, with_change
from .judging import (
    case,
    distance,
    only_astra_refuses,
    same,
    within,
)
from .projections import (
    STEEP,
)
from .scenes import (
    CONE,
    FAN,
    box,
    cone,
    fan,
    most_cells,
    most_views,
    parallel,
    phantom,
    ripple,
    square,
    turn,
)

SOLVERS = {
    "SIRT": ("SIRT_CUDA", FAN, 3, {}),
    "SART": ("SART_CUDA", FAN, 12, {"ProjectionOrder": "sequential"}),
    "CGLS": ("CGLS_CUDA", FAN, 2, {}),
    "EM": ("EM_CUDA", FAN, 2, {"start": 0.5}),
    "SIRT3D": ("SIRT3D_CUDA", (cone(angles=turn(12)), box()), 2, {}),
    "CGLS3D": ("CGLS3D_CUDA", (cone(angles=turn(12)), box()), 2, {}),
}
OPTIONS = {
    "warm start": {"start": partial(ripple, low=0.2)},
    "mask": {"ReconstructionMaskId": most_cells},
    "mask, warm": {"ReconstructionMaskId": most_cells, "start": partial(ripple, low=0.2)},
    "grey mask": {"ReconstructionMaskId": partial(ripple, low=0.3)},
    "mask of 255": {"ReconstructionMaskId": lambda x: 255 * most_cells(x)},
    "sinogram mask": {"SinogramMaskId": most_views},
    "grey sinogram mask": {"SinogramMaskId": partial(ripple, low=0.1)},
    "bounds": {"MinConstraint": 0.2, "MaxConstraint": 0.45},
    "crossed bounds": {"MinConstraint": 0.45, "MaxConstraint": 0.2},
    "old bounds": {"UseMaxConstraint": True, "MaxConstraintValue": 0.4},
    "old bounds off": {"UseMaxConstraint": False, "MaxConstraintValue": 0.4},
    "bounds and mask": {"MinConstraint": 0.2, "ReconstructionMaskId": most_cells},
    "MinMaskId": {"MinMaskId": partial(ripple, high=0.5)},
    "MaxMaskId": {"MaxMaskId": partial(ripple, high=0.5)},
    "relaxation": {"Relaxation": 0.4},
    "negative relaxation": {"Relaxation": -0.1},
    "detector supersampling": {"DetectorSuperSampling": 2},
    "unknown option": {"Nonsense": 1},
    "negative data": {"data": lambda y: y * ripple(y, -0.6)},
}
REFUSED = {
    "SART": "sinogram mask",
    "CGLS": "sinogram mask",
    "EM": "mask",
    "CGLS3D": "sinogram mask|^bounds|crossed|old bounds$",
}
for solver, (name, pair, count, usual) in SOLVERS.items():
    for label, options in OPTIONS.items():
        judge = only_astra_refuses if re.search(REFUSED.get(solver, "$^"), label) else same
        case(f"{solver} {label}", run, name, *pair, [count], judge=judge, **usual | options)
    finer = {"VoxelSuperSampling" if "3D" in name else "PixelSuperSampling": 2}
    judge = only_astra_refuses if solver == "SART" else within(0.05)
    case(f"{solver} cell supersampling", run, name, *pair, [count], judge=judge, **usual | finer)
    case(f"{solver} two runs", run, name, *pair, [count, count], **usual)
    case(f"{solver} no iterations", run, name, *pair, [0], **usual | {"start": 0.5})
    case(f"{solver} norm", norm_after, name, *pair, [count // 2], **usual)
    case(f"{solver} norm after no iterations", norm_after, name, *pair, [0], **usual)
    case(f"{solver} norm at first", norm_after, name, *pair, [], judge=only_astra_refuses, **usual)
    for what in ("data", "volume", "geometry"):
        case(f"{solver} run on new {what}", with_change, name, *pair, what, count, **usual)
    for what in ("data", "volume"):
        case(f"{solver} norm on new {what}", with_change, name, *pair, what, 1, "norm", **usual)
    if solver != "EM":
        masked = usual | OPTIONS["mask, warm"]
        case(f"{solver} norm with mask", norm_after, name, *pair, [count], **masked)
        case(f"{solver} run on new mask", with_change, name, *pair, "mask", count, **masked)
    if "SIRT" in solver:
        case(
            f"{solver} norm with sinogram mask", norm_after, name, *pair, **OPTIONS["sinogram mask"]
        )


def zero_where_astra_has_nan(ours, theirs):
    return not ours.any() and np.isnan(theirs).all()


def spoilt(y, value=np.nan):
    y = y.copy()
    y[..., 3, y.shape[-1] // 2] = value
    return y


def finite_share(*arguments, **options):
    return np.isfinite(run(*arguments, **options)).mean()


for name, pair in (("CGLS_CUDA", FAN), ("CGLS3D_CUDA", CONE)):
    case(f"{name} zero data", run, name, *pair, data=np.zeros_like, judge=zero_where_astra_has_nan)
case("EM from zeros", run, "EM_CUDA", *FAN, judge=lambda a, b: a.any() and not b.any())
case("EM unseen cells", run, "EM_CUDA", parallel(n=20, angles=turn(12, 30)), square(), start=1)
case("EM data that dip below zero", run, "EM_CUDA", *FAN, [10], start=1, data=lambda y: y - 0.5)
for name in ("SIRT_CUDA", "CGLS_CUDA", "EM_CUDA"):
    case(
        f"{name} NaN spreads",
        finite_share,
        name,
        *FAN,
        [3],
        data=spoilt,
        start=1,
        judge=within(0.1),
    )
case("SIRT NaN with bounds", finite_share, "SIRT_CUDA", *FAN, [3], data=spoilt, MinConstraint=0)
case(
    "SIRT NaN under the sinogram mask", finite_share, "SIRT_CUDA", *FAN, [3],
    data=spoilt, SinogramMaskId=most_views,
)  # fmt: skip
case(
    "SIRT inf with bounds", finite_share, "SIRT_CUDA", *FAN, [3],
    data=partial(spoilt, value=np.inf), MinConstraint=0, MaxConstraint=1,
)  # fmt: skip
SHUFFLE = {"ProjectionOrder": "custom", "ProjectionOrderList": (np.arange(48) * 19 % 48).tolist()}
case("SART custom order", run, "SART_CUDA", *FAN, [6], **SHUFFLE)
case("SART custom order, two sweeps", run, "SART_CUDA", *FAN, [96], **SHUFFLE)
case(
    "SART short custom order",
    run,
    "SART_CUDA",
    *FAN,
    [7],
    **SHUFFLE | {"ProjectionOrderList": [0, 9, 30]},
)
case("SART random order, two sweeps", run, "SART_CUDA", *FAN, [96])
case(
    "SART narrow detector",
    run,
    "SART_CUDA",
    parallel(n=20),
    square(),
    [1],
    ProjectionOrder="sequential",
)
case("SART narrow fan", run, "SART_CUDA", fan(n=20), square(), [1], ProjectionOrder="sequential")
case(
    "SART narrow detector, two sweeps",
    run,
    "SART_CUDA",
    parallel(n=24, angles=turn(48, 180)),
    square(),
    [96],
    **SHUFFLE,
)
case("SART narrow fan, two sweeps", run, "SART_CUDA", fan(n=24), square(), [96], **SHUFFLE)
case("SART wide fan", run, "SART_CUDA", *STEEP["fan wide"], [6], **SHUFFLE)
case("SIRT narrow detector", run, "SIRT_CUDA", fan(n=24), square(), [5])
case("SIRT 50 iterations", run, "SIRT_CUDA", *FAN, [50])
case("CGLS 8 iterations", run, "CGLS_CUDA", *FAN, [8])
case("EM 20 iterations", run, "EM_CUDA", *FAN, [20], start=1)
for h in (1e-4, 1e-8):
    tiny = fan(1.5 * h, s=100 * h, d=50 * h), square(h)
    listed = h < 1e-6  # "Sums too small to divide by"
    judge = (lambda a, b: distance(a, phantom(square())) < 0.5 < distance(b, a)) if listed else same
    case(f"SIRT cells of {h}", run, "SIRT_CUDA", *tiny, [3], judge=judge)
