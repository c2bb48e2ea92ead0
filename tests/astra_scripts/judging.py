"""How two outcomes are compared, and the list of all cases."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .scenes import phantom

FOOTPRINT = 0.03
ASTRA_S_WEIGHTS = {"back_projection": "astra"}


@dataclass
class Raised:
    kind: str  # or "crash", for the end of the process
    text: str = ""


def distance(ours, theirs):
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    if ours.shape != theirs.shape or (np.isfinite(ours) != np.isfinite(theirs)).any():
        return np.inf
    ours, theirs = ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]
    size, gap = np.linalg.norm(theirs), np.linalg.norm(ours - theirs)
    return gap / size if size else np.inf if gap else 0


def describe(ours, theirs):
    def one(outcome):
        if isinstance(outcome, Raised):
            return f"{outcome.kind}({outcome.text[:110]!r})"
        return f"norm {np.linalg.norm(np.nan_to_num(np.asarray(outcome, float))):.4g}" + (
            "" if np.isfinite(outcome).all() else f", {1 - np.isfinite(outcome).mean():.0%} NaN"
        )

    text = f"ours {one(ours)}; ASTRA {one(theirs)}"
    if isinstance(ours, Raised) or isinstance(theirs, Raised):
        return text
    return f"{100 * distance(ours, theirs):.3g}% apart; {text}"


def same(ours, theirs, tolerance=FOOTPRINT, pixels=None):
    """Places on the detector are compared in `pixels`."""
    if isinstance(ours, Raised) and isinstance(theirs, Raised):
        return ours.kind == "AstraError" and theirs.kind in (ours.kind, "crash")
    if isinstance(ours, Raised) or isinstance(theirs, Raised):
        return False
    return abs(ours - theirs).max() < pixels if pixels else distance(ours, theirs) <= tolerance


def within(tolerance=FOOTPRINT, pixels=None):
    return partial(same, tolerance=tolerance, pixels=pixels)


def only_astra_refuses(ours, theirs):
    """The drop-in does what was asked."""
    return isinstance(theirs, Raised) and not isinstance(ours, Raised) and np.isfinite(ours).all()


def near_truth(vol, tolerance=0.06):
    """Where the manual says that the drop-in parts from ASTRA, it must be the one that is right."""
    return lambda ours, theirs: (
        distance(ours, phantom(vol)) < min(tolerance, distance(theirs, phantom(vol)))
    )


@dataclass
class Case:
    script: Callable
    judge: Callable
    settings: dict


CASES: dict[str, Case] = {}


def case(label, script, *arguments, judge=same, settings=None, **options):
    assert label not in CASES, label
    CASES[label] = Case(partial(script, *arguments, **options), judge, settings or {})
