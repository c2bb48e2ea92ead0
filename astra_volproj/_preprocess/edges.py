"""What the ends of the detector's rows see: air, or the object."""

import numpy as np

from .._fbp.arcs import find_arc
from .._fbp.detector import DISPLACED
from .._fbp.orbit import UnsuitableScanError, find_orbit
from .._geometry.scan import Scan, dot
from .._io.source import Frame

_MARGIN = 16  # an end of a row is one in so many of its columns
_SHADOW = 0.15  # of the object's largest line integral; less at an end does little harm
_FAINTEST = 0.05  # a line integral; an open beam is no more even than that
_MOST_DRIFT = 0.2  # of the open beam from its flat field, as a line integral
_CUT_OFF = 0.2  # of the rows that show the object; fewer may be its holder


def displacement(scan: Scan) -> tuple[float, bool]:
    """Of the detector's middle from the axis, in pixels towards its last column.

    And whether opposite views see beyond the nearer end, which takes a flat one and a full turn.
    """
    try:
        orbit = find_orbit(scan)
    except UnsuitableScanError:
        return 0, False
    middle = scan.beam if scan.divergent else scan.centre - orbit.centre
    sideways = np.copysign(np.linalg.norm(scan.u, axis=1), dot(scan.u, orbit.sideways))
    shift = float(np.median(dot(middle, orbit.sideways) / sideways))
    all_round = scan.radius is None and not find_arc(orbit.angles, 2 * np.pi).gaps
    return shift, all_round and abs(shift) > DISPLACED * scan.columns


def outer_ends(scan: Scan, samples: Frame) -> list[Frame]:
    """The margins at the rim of the field of view, each with its outermost column first."""
    shift, is_half_fan = displacement(scan)
    width = max(samples.shape[2] // _MARGIN, 2)
    ends = [samples[..., :width], samples[..., ::-1][..., :width]]
    return [ends[shift > 0]] if is_half_fan else ends


def is_truncated(scan: Scan, samples: Frame, lacks_flat: bool) -> bool:
    """From (views, rows, columns) of line integrals."""
    clearest, darkest = np.quantile(samples, [0.01, 0.99])
    air = min(clearest, _MOST_DRIFT)
    noise = np.median(abs(np.diff(samples, 2, axis=2)))
    least = max(_SHADOW * (darkest - air), _FAINTEST, 3 * noise)
    if not (in_shadow := samples.max(axis=2) > air + least).any():
        return False
    for end in outer_ends(scan, samples):
        if np.mean(end.min(axis=2)[in_shadow] > air + least) > _CUT_OFF:
            return True
        # With no flat the brightest part passes for air, but air is level.
        rise = np.median(np.diff(end[in_shadow], axis=1), axis=0).min() * samples.shape[2] / 2
        if lacks_flat and rise > 2 * least:
            return True
    return False
