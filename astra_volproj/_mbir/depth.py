"""How dark the object is, in whatever unit the data come: the noise grows as the light fades."""

import numpy as np

from .part import Data

# Any scan that shows an image absorbs about this much, and taking it for that does little harm to
# one that does not. Beyond the largest, scatter lights the detector.
LEAST_DEPTH, _MOST_DEPTH = 1.0, 5.0
_AIR = 0.05  # of the peak; a model fits air too well to say anything of its noise
_LEVELS, _LEAST_PIXELS = 12, 20


def optical_depth(noise: Data, level: Data) -> float:
    """The true line integral where the data are 1. Poisson noise has the variance exp(that)."""
    order = np.argsort(level)[np.count_nonzero(level <= _AIR) :]
    if len(order) < _LEVELS * _LEAST_PIXELS:
        return LEAST_DEPTH
    groups = np.array_split(order, _LEVELS)
    levels, spreads = (np.array([np.median(a[group]) for group in groups]) for a in (level, noise))
    if not (spreads.all() and np.ptp(levels)):
        return LEAST_DEPTH
    from scipy.stats import theilslopes

    return float(np.clip(theilslopes(2 * np.log(spreads), levels)[0], LEAST_DEPTH, _MOST_DEPTH))
