"""What the noise says: how dark the object is, and the least weight that can suppress it."""

from dataclasses import dataclass

import numpy as np

from .part import Data
from .solving import Units

# Any scan that shows an image absorbs about this much, and taking it for that does little harm to
# one that does not. Beyond the largest, scatter lights the detector.
LEAST_DEPTH, _MOST_DEPTH = 1.0, 5.0
# Of the peak. A model fits faint shadows too well for them to show how the noise grows.
_AIR, _FAINT = 0.01, 0.05
_LEVELS, _LEAST_PIXELS = 12, 20
_MEDIAN_ROUGHNESS = 1.652  # of the second differences of noise whose deviation is 1
# Times the noise's own weight. The best was 0.4 on a detailed phantom, and 1.2 on a plain one.
_THRESHOLD = 0.7


@dataclass(frozen=True, eq=False)
class Noise:
    """For each pixel: the size of its misfit's second difference, and its value over the peak."""

    roughness: Data
    level: Data

    def optical_depth(self) -> float:
        """The true line integral at the peak, in whatever unit the data come.

        Poisson noise grows as the light fades: its variance goes as exp(that * level).
        """
        order = np.argsort(self.level)[np.count_nonzero(self.level <= _FAINT) :]
        if len(order) < _LEVELS * _LEAST_PIXELS:
            return LEAST_DEPTH
        groups, both = np.array_split(order, _LEVELS), (self.level, self.roughness)
        levels, spreads = (np.array([np.median(a[group]) for group in groups]) for a in both)
        if not (spreads.all() and np.ptp(levels)):
            return LEAST_DEPTH
        from scipy.stats import theilslopes

        return float(np.clip(theilslopes(2 * np.log(spreads), levels)[0], LEAST_DEPTH, _MOST_DEPTH))

    def least_lam(self, units: Units) -> float:
        """For the noise in the air. Elsewhere the misfit also holds the model's errors."""
        air = self.roughness[abs(self.level) < _AIR]
        if len(air) < _LEAST_PIXELS:
            return 0.0
        deviation = np.median(air) / _MEDIAN_ROUGHNESS
        return float(_THRESHOLD * deviation / (units.grey * units.pixel[0] * np.sqrt(units.views)))
