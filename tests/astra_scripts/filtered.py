"""FBP and FDK."""

import re
from functools import partial

import numpy as np

from .jobs import norm_after, run, with_change
from .judging import (
    case,
    near_truth,
    only_astra_refuses,
    same,
)
from .projections import (
    GEOMETRIES,
    STEEP,
)
from .scenes import (
    CONE,
    FAN,
    box,
    cone,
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
    shifted,
    square,
    tilted,
    turn,
    wobbling,
    yawed,
)

SHORT = turn(48, 230)
FILTERED = {
    **{label: GEOMETRIES[label] for label in GEOMETRIES if re.match("par |par_|par$|fan", label)},
    "par full turn": (parallel(angles=turn(48)), square()),
    "par limited": (parallel(angles=turn(24, 100)), square()),
    "par uneven": (parallel(angles=np.pi * np.linspace(0, 1, 40, False) ** 1.5), square()),
    "par one view": (parallel(angles=turn(1)), square()),
    "par truncated": (parallel(n=24), square()),
    "fan wide": STEEP["fan wide"],
    "fan short": (fan(angles=SHORT), square()),
    "fan_vec D=0 shifted": (shifted(fan(1, 72, d=0), 8), square()),
    "fan_vec half fan": (shifted(fan(n=36), 12), square()),
    "fan_vec yawed 5": (yawed(fan(), 5), square()),
    "fan_vec yawed 20": (yawed(fan(1.7), 20), square()),
    "fan_vec about the window": (moved(fan(), [30, 20]), square(at=(30, 20))),
    "cone": CONE,
    "cone small cells": (cone((0.015, 0.02), s=1, d=0.5), box(0.01)),
    "cone large cells": GEOMETRIES["cone large cells"],
    "cone D=0": GEOMETRIES["cone D=0"],
    "cone zoom 4": (cone((4, 4), d=300), box()),
    "cone wide": (cone((2.4, 2.4), (36, 44), turn(24), 20, 20), box()),
    "cone short": (cone(angles=turn(24, 220)), box()),
    "cone one view": (cone(angles=turn(1)), box()),
    "cone raised window": (cone(n=(44, 36)), box(at=(0, 0, 8))),
    "cone off centre": GEOMETRIES["cone off centre"],
    "cone far off centre": (cone(n=(30, 72)), box(at=(3, -14, 0))),
    "cone_vec": (edited(cone()), box()),
    "cone_vec shifted": (shifted(cone(n=(30, 44)), 3.3, 2.5), box()),
    "cone_vec D=0 shifted": (shifted(cone((1, 1), (24, 52), d=0), 8), box()),
    "cone_vec D<0": (edited(cone((0.7, 0.7)), lambda s, d, u, v: (s, -0.6 * d, u, v)), box()),
    "cone_vec half fan": (shifted(cone(n=(24, 26)), 9), box()),
    "cone_vec mirrored": (mirrored(cone()), box()),
    "cone_vec upside down": (edited(cone(), lambda s, d, u, v: (s, d, u, -v)), box()),
    "cone_vec rolled 3": (tilted(cone(), "normal", 3), box()),
    "cone_vec rolled 20": GEOMETRIES["cone_vec rolled"],
    "cone_vec pitched 5": (tilted(cone(), "u", 5), box()),
    "cone_vec pitched 20": (tilted(cone((1.5, 1.7)), "u", 20), box()),
    "cone_vec yawed 5": (tilted(cone(), "v", 5), box()),
    "cone_vec yawed 20": (tilted(cone((1.7, 1.5)), "v", 20), box()),
    "cone_vec leaning 5": (leaning(cone(), 5), box()),
    "cone_vec leaning 30": (leaning(cone(n=(30, 36)), 30), box()),
    "cone_vec helix": GEOMETRIES["cone_vec helix"],
    "cone_vec steep helix": (helix(cone(n=(16, 36), angles=turn(48, 720)), 30), box()),
    "cone_vec about the window": (moved(cone(), [30, 20, 5]), box(at=(30, 20, 5))),
    "cone_vec axis beside both": (moved(cone(n=(28, 48)), [20, -20, 0]), box(at=(25, -16, 0))),
    "cone_vec rolled 90": (tilted(cone(n=(36, 36)), "normal", 90), box()),
    "cone_vec orbit about y": (leaning(cone(n=(30, 36)), 90), box()),
}
for label, pair in FILTERED.items():
    name = "FDK" if is_3d(pair[1]) else "FBP"
    judge = only_astra_refuses if re.match("fan off|fan_vec yawed", label) else same
    case(f"{name} {label}", run, f"{name}_CUDA", *pair, start=7, judge=judge)
case(
    "FBP fan_vec wobbling",
    run,
    "FBP_CUDA",
    wobbling(fan(n=64)),
    square(),
    judge=near_truth(square()),
)
case(
    "FDK cone_vec wobbling",
    run,
    "FDK_CUDA",
    wobbling(cone(n=(28, 40))),
    box(),
    judge=near_truth(box()),
)

for label, angles in {
    "230": SHORT,
    "backwards": SHORT[::-1],
    "across zero": turn(48, 230, 5),
    "300": turn(48, 300),
    "full turn": turn(48),
    "full turn and a view": np.linspace(0, 2 * np.pi, 49),
    "190": turn(48, 190),
    "150": turn(48, 150),
}.items():
    case(f"FBP ShortScan {label}", run, "FBP_CUDA", fan(angles=angles), square(), ShortScan=True)
    case(f"FDK ShortScan {label}", run, "FDK_CUDA", cone(angles=angles), box(), ShortScan=True)
for label, edit in {
    "shifted": partial(shifted, columns=4),
    "mirrored": mirrored,
    "as it is": edited,
}.items():
    case(
        f"FBP ShortScan vec {label}",
        run,
        "FBP_CUDA",
        edit(fan(angles=SHORT)),
        square(),
        ShortScan=True,
    )
    case(
        f"FDK ShortScan vec {label}",
        run,
        "FDK_CUDA",
        edit(cone(angles=SHORT)),
        box(),
        ShortScan=True,
    )
case(
    "FBP ShortScan off centre",
    run,
    "FBP_CUDA",
    fan(n=72, angles=SHORT),
    square(at=(5, -3)),
    ShortScan=True,
    judge=only_astra_refuses,
)
case(
    "FDK ShortScan off centre",
    run,
    "FDK_CUDA",
    cone(n=(30, 44), angles=SHORT),
    box(at=(3, -2, 2)),
    ShortScan=True,
)
FADING = {"ShortScan": True, "data": lambda y: y * np.linspace(1, 0.5, 48, dtype="f")[:, None]}
case("FBP ShortScan full turn, fading beam", run, "FBP_CUDA", *FAN, **FADING)
case(
    "FBP ShortScan backwards, fading beam",
    run,
    "FBP_CUDA",
    fan(angles=turn(48)[::-1]),
    square(),
    **FADING,
)
case("FBP ShortScan parallel", run, "FBP_CUDA", parallel(angles=SHORT), square(), ShortScan=True)

NAMES = (
    "none ram-lak shepp-logan cosine hamming hann tukey lanczos triangular gaussian barlett-hann "
    "blackman nuttall blackman-harris blackman-nuttall flat-top kaiser parzen Hann"
)
FILTERS = {name: {"FilterType": name} for name in NAMES.split()}
for name in ("ram-lak", "shepp-logan", "hann", "cosine"):
    FILTERS[f"{name}, FilterD"] = {"FilterType": name, "FilterD": 0.12}
for name, value in {"tukey": 0.9, "gaussian": 0.6, "blackman": 0.3, "kaiser": 1.5}.items():
    FILTERS[f"{name}, FilterParameter"] = {"FilterType": name, "FilterParameter": value}
FILTERS["FilterD alone"] = {"FilterD": 0.08}
FILTERS["FilterD of 2"] = {"FilterType": "hann", "FilterD": 2}
FILTERS["at the top level"] = {"top": {"FilterType": "hann", "FilterD": 0.12}}
FILTERS["unknown"] = {"FilterType": "nonsense"}
SPECTRUM, KERNEL = (
    np.cos(np.linspace(0, 1.5, 65))[None],
    np.array([[0.1, 0.3, 1, 0.5, 0.4, 0.2, 0.1]]),
)
for label, (name, *pair) in {
    "FBP par": ("FBP_CUDA", parallel(0.6), square(0.5)),
    "FBP fan": ("FBP_CUDA", fan(0.75, s=50, d=25), square(0.5)),
    "FDK": (
        "FDK_CUDA",
        cone((0.75, 0.75), (12, 56), turn(24), 50, 25),
        box(0.5, counts=(32, 28, 4)),
    ),
}.items():
    gains = np.linspace(0.5, 1.5, len(pair[0]["ProjectionAngles"]))[:, None]
    custom = {
        "projection": ("projection", SPECTRUM),
        "sinogram": ("sinogram", gains * SPECTRUM),
        "rprojection": ("rprojection", KERNEL),
        "rprojection, even": ("rprojection", KERNEL[:, :6]),
        "rsinogram": ("rsinogram", gains * KERNEL),
    }
    if name == "FBP_CUDA":  # FDK_CUDA does not check the size, and would read past the end
        custom["projection, too short"] = "projection", SPECTRUM[:, :40]
        custom["projection, many rows"] = "projection", gains * SPECTRUM
        custom["sinogram, one row"] = "sinogram", SPECTRUM
    filters = {k: {"FilterType": t, "FilterSinogramId": f} for k, (t, f) in custom.items()}
    filters["FilterSinogramId alone"] = {"FilterSinogramId": gains * SPECTRUM}
    for kind, options in (FILTERS | filters).items():
        case(f"{label} filter {kind}", run, name, *pair, **options)
    case(
        f"{label} masks",
        run,
        name,
        *pair,
        ReconstructionMaskId=most_cells,
        SinogramMaskId=most_views,
    )
    case(f"{label} bounds", run, name, *pair, MaxConstraint=0.3)
    case(f"{label} twice", run, name, *pair, [1, 1])
    case(f"{label} norm", norm_after, name, *pair)
    case(
        f"{label} supersampled",
        run,
        name,
        *pair,
        via={"VoxelSuperSampling": 2},
        judge=only_astra_refuses if label == "FBP fan" else same,
    )
    case(f"{label} new geometry", with_change, name, *pair, "geometry", 1)
