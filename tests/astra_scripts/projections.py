"""Projections and solvers on all kinds of geometry; their kernels; and one slice."""

from functools import partial

import astra
import astra.experimental
import numpy as np

from .jobs import norm_after, projector, run, suffix, with_change
from .judging import ASTRA_S_WEIGHTS, case, near_truth, only_astra_refuses, same, within
from .scenes import (
    CONE,
    CYL,
    FAN,
    PAR,
    PAR3D,
    ROW,
    SLAB,
    box,
    cone,
    cylinder,
    edited,
    fan,
    helix,
    is_3d,
    leaning,
    mirrored,
    most_cells,
    most_views,
    moved,
    parallel,
    parallel3d,
    phantom,
    shifted,
    square,
    tilted,
    turn,
    yawed,
)

GEOMETRIES = {
    "par": PAR,
    "par small cells": (parallel(0.013), square(0.01)),
    "par large cells": (parallel(5.0, 72), square(7)),
    "par off centre": (parallel(n=64), square(at=(5, -3))),
    "par_vec shifted": (shifted(parallel(), 3.3), square()),
    "par_vec mirrored": (mirrored(parallel()), square()),
    "par_vec oblique": (yawed(parallel(1.2), 30), square()),
    "par_vec long rays": (edited(parallel(), lambda r, d, u: (-3 * r, d, u)), square()),
    "fan": FAN,
    "fan small cells": (fan(0.02, s=1, d=0.5), square(0.01)),
    "fan large cells": (fan(8, 72, s=700, d=350), square(7)),
    "fan off centre": (fan(n=72), square(at=(5, -3))),
    "fan D=0": (fan(1, d=0), square()),
    "fan zoom 4": (fan(4, d=300), square()),
    "fan_vec shifted": (shifted(fan(), 3.3), square()),
    "fan_vec mirrored": (mirrored(fan()), square()),
    "par3d": PAR3D,
    "par3d small boxes": (parallel3d((0.012, 0.016)), box((0.01, 0.012, 0.015))),
    "par3d off centre": (parallel3d(n=(26, 40)), box(at=(3, -2, 2))),
    "par3d_vec leaning": (leaning(parallel3d(n=(28, 32)), 30), box()),
    "par3d_vec long rays": (edited(parallel3d(), lambda r, *rest: (-3 * r, *rest)), box()),
    "cone": CONE,
    "cone small boxes": (cone((0.02, 0.025), s=1, d=0.5), box((0.01, 0.012, 0.015))),
    "cone large cells": (cone((10, 9), s=700, d=350), box(7)),
    "cone off centre": (cone(n=(30, 44)), box(at=(3, -2, 2))),
    "cone D=0": (cone((1, 1), d=0), box()),
    "cone_vec rolled": (tilted(cone(n=(30, 36)), "normal", 20), box()),
    "cone_vec helix": (helix(cone(n=(34, 36)), 10), box()),
    "cyl": CYL,
    "cyl small cells": (cylinder(cone((0.015, 0.02), s=1, d=0.5), 1.5), box(0.01)),
    "cyl large cells": (cylinder(cone((4.5, 4.5), s=300, d=150), 450), box(3)),
    "cyl boxes": (cylinder(cone((1.8, 2.2))), box((1, 1.2, 1.5))),
    "cyl off centre": (cylinder(cone(n=(30, 44))), box(at=(3, -2, 2))),
    "cyl helix": (cylinder(helix(cone(n=(34, 36)), 10)), box()),
    "cyl shifted": (cylinder(shifted(cone(n=(28, 44)), 3.3, 1.5)), box()),
    "cyl mirrored": (cylinder(mirrored(cone())), box()),
    "cyl leaning": (cylinder(leaning(cone(n=(30, 36)), 30)), box()),
    "cyl about the axis": (cylinder(cone(), 50), box()),
    "cyl nearly flat": (cylinder(cone(), 2000), box()),
    "cyl varying radius": (cylinder(cone(), np.linspace(150, 40, 24)), box()),
}
for label, pair in GEOMETRIES.items():
    end = suffix(pair[1])
    case(f"FP {label}", run, f"FP{end}", *pair, start=7)
    case(f"BP {label}", run, f"BP{end}", *pair, start=7)
    case(f"SIRT {label}", run, f"SIRT{end}", *pair, runs=[2])
    case(f"CGLS {label}", run, f"CGLS{end}", *pair, runs=[2], judge=within(0.05))
    if not is_3d(pair[1]):
        case(f"SART {label}", run, "SART_CUDA", *pair, runs=[12], ProjectionOrder="sequential")
        case(f"EM {label}", run, "EM_CUDA", *pair, runs=[3], start=1)

STEEP = {
    "fan wide": (fan(2.4, 72, s=26, d=26), square()),
    "fan_vec yawed": (yawed(fan(2), 35), square()),
    "par3d_vec oblique": (tilted(parallel3d((1.3, 1)), "v", 35), box()),
    "cone wide": (cone((2.4, 2.4), (36, 44), turn(12), 20, 20), box()),
    "cone_vec pitched": (tilted(cone((1.5, 1.9)), "u", 35), box()),
    "cyl wide": (cylinder(cone((2.4, 2.4), (36, 44), turn(12), 20, 20), 40), box()),
    "cyl yawed": (cylinder(tilted(cone((1.9, 1.5)), "v", 35)), box()),
}
for label, pair in STEEP.items():
    end = suffix(pair[1])
    case(f"FP {label}", run, f"FP{end}", *pair)
    case(f"BP {label}, ASTRA's weights", run, f"BP{end}", *pair, settings=ASTRA_S_WEIGHTS)
    case(f"SIRT {label}", run, f"SIRT{end}", *pair, runs=[2])
    # The missing cosine shortens ASTRA's steps.
    judge = same if label == "cyl wide" else near_truth(pair[1], 0.3)
    case(f"CGLS {label}", run, f"CGLS{end}", *pair, runs=[2], judge=judge)
HIGH = (
    cylinder(cone((1.5, 1), (120, 28), turn(6), 40, 20), 60),
    box(at=(0, 0, 22), counts=(12,) * 3),
)
case("BP cyl far above, ASTRA's weights", run, "BP3D_CUDA", *HIGH, settings=ASTRA_S_WEIGHTS)
for label in ("par", "par_vec oblique", "fan", "par3d small boxes", "cone small boxes", "cyl"):
    pair = GEOMETRIES[label]
    case(
        f"BP {label}, ASTRA's weights", run, "BP" + suffix(pair[1]), *pair, settings=ASTRA_S_WEIGHTS
    )
case("FP fan, source inside", run, "FP_CUDA", fan(0.5, s=6, d=20), square())
case("FP cone, source inside", run, "FP3D_CUDA", cone((0.5, 0.5), s=4, d=20), box())
case(
    "FP fan, D<0",
    run,
    "FP_CUDA",
    edited(fan(0.7, d=50), lambda s, d, u: (s, -0.6 * d, u)),
    square(),
)

# Options of bare projections

for name, pair in (("FP_CUDA", FAN), ("BP_CUDA", FAN), ("FP3D_CUDA", CONE), ("BP3D_CUDA", CONE)):
    mask_key = "VolumeMaskId" if "FP" in name else "ReconstructionMaskId"
    case(f"{name} masks", run, name, *pair, **{mask_key: most_cells, "SinogramMaskId": most_views})
    case(f"{name} bounds", run, name, *pair, MaxConstraint=0.1)
    case(f"{name} twice", run, name, *pair, [1, 1])
    case(f"{name} no iterations", run, name, *pair, [0])
    case(f"{name} norm", norm_after, name, *pair)
    case(f"{name} new geometry", with_change, name, *pair, "geometry", 1)
    other = (parallel3d(), box(2)) if "3D" in name else (parallel(), square(2))
    case(f"{name} another's projector", run, name, *pair, via=lambda *_, o=other: projector(*o))
for label in (
    "par small cells",
    "fan small cells",
    "par3d",
    "cone large cells",
    "cone small boxes",
    "cyl",
):
    pair = GEOMETRIES[label]
    finer = {"DetectorSuperSampling": 2, "VoxelSuperSampling": 2}
    for way in ("FP", "BP"):
        judge = only_astra_refuses if (way, label) == ("BP", "cyl") else same
        case(
            f"{way} {label}, supersampled",
            run,
            way + suffix(pair[1]),
            *pair,
            via=finer,
            judge=judge,
        )
case(
    "FP_CUDA CPU projector",
    run,
    "FP_CUDA",
    *FAN,
    via=partial(astra.create_projector, "line_fanflat"),
)
for label in ("par3d", "par3d small boxes", "cone", "cone large cells", "cyl"):
    case(f"SIRTWeighting {label}", run, "BP3D_CUDA", *GEOMETRIES[label], SIRTWeighting=True)
case("SIRTWeighting adds", run, "BP3D_CUDA", *CONE, start=5, SIRTWeighting=True)
case("SIRTWeighting one slice", run, "BP3D_CUDA", *ROW, SIRTWeighting=True)
case("SIRTWeighting in 2D", run, "BP_CUDA", *FAN, SIRTWeighting=True)

# Kernels, and one slice

for label in ("par3d", "par3d small boxes", "cone", "cyl"):
    for kernel in ("sum_square_weights", "matched_bp", "2d_weighting"):
        for way in ("FP", "BP"):
            refused = {
                "sum_square_weights": way == "BP" or "par" not in label,
                "matched_bp": way == "BP" and label != "cyl",
                "2d_weighting": label == "cyl",
            }[kernel]
            # The squares of weights do not sum alike over two footprints.
            agree = within(0.25) if kernel == "sum_square_weights" else same
            case(
                f"{way} {label}, {kernel}", run, f"{way}3D_CUDA", *GEOMETRIES[label],
                via={"kernel": kernel}, judge=only_astra_refuses if refused else agree,
            )  # fmt: skip
case(
    "BP cyl small cells, matched_bp",
    run,
    "BP3D_CUDA",
    *GEOMETRIES["cyl small cells"],
    via={"kernel": "matched_bp"},
)
case("SIRT cyl, matched_bp", run, "SIRT3D_CUDA", *CYL, [2], via={"kernel": "matched_bp"})
case(
    "CGLS cyl, matched_bp",
    run,
    "CGLS3D_CUDA",
    *CYL,
    [2],
    via={"kernel": "matched_bp"},
    judge=within(0.05),
)
SQUARES = {"data": np.ones_like, "via": {"kernel": "sum_square_weights"}}
case("FP of ones, sum_square_weights", run, "FP3D_CUDA", *PAR3D, judge=within(0.2), **SQUARES)

SLICES = {
    "cone": ROW,
    "cone, tall row": (cone((1.5, 4), (1, 56), turn(48)), SLAB),
    "cone, thin row": (cone((1.5, 0.5), (1, 56), turn(48)), SLAB),
    "cone, small cells": (
        cone((0.15, 0.15), (1, 56), turn(48), 10, 5),
        box((0.1, 0.1, 2), counts=(32, 28, 1)),
    ),
    "cone, oblong cells": (cone(n=(1, 64), angles=turn(48)), box((1, 1.3, 1), counts=(32, 28, 1))),
    "par3d": (parallel3d(n=(1, 48), angles=turn(36, 180)), SLAB),
    "par3d, tall row": (parallel3d((1, 3), (1, 48), turn(36, 180)), SLAB),
    "par3d, small cells": (
        parallel3d((0.12, 0.12), (1, 48), turn(36, 180)),
        box((0.1, 0.1, 2), counts=(32, 28, 1)),
    ),
    "cyl": (cylinder(ROW[0]), SLAB),
}
for label, pair in SLICES.items():
    flat = {"kernel": "2d_weighting"}
    case(f"slice FP {label}", run, "FP3D_CUDA", *pair)
    case(f"slice BP {label}", run, "BP3D_CUDA", *pair)
    case(f"slice BP {label}, ASTRA's weights", run, "BP3D_CUDA", *pair, settings=ASTRA_S_WEIGHTS)
    case(f"slice SIRT {label}", run, "SIRT3D_CUDA", *pair, [3])
    if label != "cyl":
        case(f"slice BP {label}, 2d_weighting", run, "BP3D_CUDA", *pair, via=flat)
        case(f"slice CGLS {label}, 2d_weighting", run, "CGLS3D_CUDA", *pair, [2], via=flat)
case(
    "slice CGLS cone, one step",
    run,
    "CGLS3D_CUDA",
    *SLICES["cone, thin row"],
    judge=lambda a, b: same(3 * a, b),
)
RAISED = moved(ROW[0], [0, 0, 0.3]), SLAB  # ASTRA interpolates towards the empty slice above
case("slice FP cone, raised row", run, "FP3D_CUDA", *RAISED, judge=lambda a, b: same(0.7 * a, b))
case("slice FDK", run, "FDK_CUDA", *ROW)
case("slice FDK, tall row", run, "FDK_CUDA", *SLICES["cone, tall row"])
for name in ("FP3D_CUDA", "BP3D_CUDA", "SIRT3D_CUDA", "FDK_CUDA"):
    tall = shifted(SLICES["cone, tall row"][0], 0, 0.002)
    case(f"slice {name}, a little off level", run, name, tall, SLAB)
for label, proj in {
    "two thin rows": cone((1.5, 0.3), (2, 56), turn(48)),
    "rows beside its middle": shifted(cone((1.5, 0.2), (6, 56), turn(48)), 0, 2),
}.items():
    case(f"slice FDK, {label}", run, "FDK_CUDA", proj, SLAB)
THIN = box(counts=(22, 20, 1))
case("slice under many rows, FDK", run, "FDK_CUDA", cone(), THIN)
case("slice under many rows, BP", run, "BP3D_CUDA", cone(), THIN)

# Where a cylinder's pixels lie


def shadow_centres(proj):
    """Of a small object far from the axis, as (column or row, view)."""
    vol = box(0.5, (22, 9, 6), (20, 20, 20))
    y = np.float64(astra.create_sino3d_gpu(phantom(vol), proj, vol)[1])
    moments = y.sum(0) @ np.arange(y.shape[2]), np.arange(len(y)) @ y.sum(2)
    return moments / y.sum((0, 2))


BROAD = cone((1, 1), (60, 140), turn(6), 60, 40)
for label, proj in {
    "about the source": cylinder(BROAD, 100),
    "tight": cylinder(BROAD, 60),
    "loose": cylinder(BROAD, 400),
    "shifted": cylinder(shifted(BROAD, 7.3, 3.4), 100),
    "mirrored": cylinder(mirrored(BROAD), 100),
    **{f"turned about {a}": cylinder(tilted(BROAD, a, 12), 100) for a in ("normal", "u", "v")},
}.items():
    case(f"cyl pixels, {label}", shadow_centres, proj, judge=within(pixels=0.02))
