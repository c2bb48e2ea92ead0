"""Where the drop-in parts from ASTRA: the manual's words for it, and what it does in its place.

Every other case must agree.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from . import by_hand, entry_points, filtered, projections, solvers  # noqa: F401
from .jobs import run
from .judging import CASES, near_truth, only_astra_refuses, same, within
from .scenes import FAN, box, phantom


class Difference(NamedTuple):
    words: str  # in docs/reference/drop-in.md
    # What ASTRA runs in the script's place, with its arguments. Without one it runs the script.
    instead: Callable | None = None
    judge: Callable | None = None  # in place of the case's own


def with_options(**changes):
    return lambda *arguments, **options: run(*arguments, **options | changes)


def object_itself(name, proj, vol, **_):
    return phantom(vol)


def clipped_data(*arguments, data, **options):
    return run(*arguments, data=lambda y: np.maximum(data(y), 0), **options)


def same_on_every_sixth_slice(ours, theirs):
    return same(ours[::6], theirs[::6]) and not theirs[1].any() and ours[1].any()


REFUSED = Difference("an error, or a crash", judge=only_astra_refuses)
IGNORED_BOUNDS = "bounds on `CGLS_CUDA` and `EM_CUDA`"
# FDK's own error for these cones is up to 6%.
RIGHT_IMAGE = partial(Difference, instead=object_itself, judge=within(0.07))

# The first pattern that a case's label matches counts.
DIFFERENCES = {
    "SART (par|fan) (small|large) cells": Difference("grows with", by_hand.in_unit_cells),
    "(BP cyl small|FP cyl large) cells(, matched_bp)?": Difference(
        "crops the rows", by_hand.on_a_flat_detector
    ),
    ".* M(in|ax)MaskId": Difference("`MinMaskId`, `MaxMaskId`", by_hand.clamped),
    "(CGLS|EM) (crossed |old )?bounds|CGLS bounds and mask": Difference(
        IGNORED_BOUNDS, by_hand.clamped
    ),
    "create_reconstruction (CGLS|EM), bounds": Difference(
        IGNORED_BOUNDS, partial(by_hand.created_and_clamped, pair=FAN)
    ),
    "(FP|BP)(3D)?_CUDA masks|(FBP|FDK).* masks": Difference("Masks on projections", by_hand.masked),
    "SIRTWeighting .*": Difference("`SIRTWeighting`", by_hand.weighted_as_in_sirt),
    ".* run on new geometry|(BP_CUDA|FBP .*) new geometry": Difference(
        "`change_geometry` after", by_hand.made_anew
    ),
    ".* norm on new (data|volume)": Difference("`get_res_norm` after", by_hand.made_anew),
    "CGLS(3D)? (grey mask|mask of 255)": Difference("values other than 0 and 1", by_hand.cgls),
    "EM (negative data|data that dip below zero)": Difference("EM on negative data", clipped_data),
    "SIRT NaN under the sinogram mask": Difference("NaN under a", judge=lambda a, b: a == 1 > b),
    "SART narrow .*": Difference("beyond a narrow detector", by_hand.on_the_cpu),
    "BP cone, 2d_weighting": Difference("every sixth slice", judge=same_on_every_sixth_slice),
    "FDK (cone far off centre|cone_vec (D=0 shifted|D<0|axis beside both)|ShortScan off centre)": (
        RIGHT_IMAGE("from the volume's centre")
    ),
    "FDK cone_vec (rolled 90|orbit about y)": RIGHT_IMAGE("rows that run along z"),
    "FDK cone_vec (rolled 20|pitched 20|leaning 30)": Difference(
        "tilted by 20° or more", judge=near_truth(box(), np.inf)
    ),
    "(FBP|FDK) ShortScan (full turn and a view|vec mirrored)": RIGHT_IMAGE("both its ends"),
    "(FBP|FDK) ShortScan 150|FBP ShortScan 190": Difference(
        "too short an arc", judge=lambda a, b: 0 < np.sum(b) < np.sum(a)
    ),
    ".* wobbling": Difference("each view's own"),
    "FBP .* filter (projection, many rows|sinogram, one row)": REFUSED,
    "input: bound at the top level": Difference(
        "Options beside the ids", with_options(top=None, MaxConstraint=0.1)
    ),
    "PyLops adjoint, fan": Difference("PyLops", judge=lambda a, b: abs(a - 1) < 1e-4 and b > 1.5),
    "PyLops CGLS diverges, fan": Difference("PyLops", judge=lambda a, b: a < 0.03 and b > 100),
    "CGLS (fan wide|.*(yawed|oblique|pitched)|cone wide)": Difference("1 / cos"),
    "CGLS(3D)?_CUDA zero data": Difference("CGLS on zero data"),
    "EM from zeros": Difference("EM from zeros"),
    "SIRT cells of 1e-08": Difference("Sums too small to divide by"),
    "slice CGLS cone, one step": Difference("`CGLS3D_CUDA` on one slice"),
    "slice FP cone, raised row": Difference("A row off the middle"),
}


def difference_of(label):
    """None if the case must agree."""
    for pattern, difference in DIFFERENCES.items():
        if re.fullmatch(pattern, label):
            return difference
    return REFUSED if CASES[label].judge is only_astra_refuses else None
