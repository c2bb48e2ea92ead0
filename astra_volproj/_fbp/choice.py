"""Tells a circle from a helix, and refuses other orbits."""

import warnings

import numpy as np

from .._checks import outside_level
from .._geometry.scan import Scan
from .detector import upright_detector
from .helix import HelixWeights, fit_helix
from .orbit import UnsuitableScanError, find_orbit
from .weights import CircleWeights, Weights

# A source that strays from a circle by this share of its radius moves grey values about as much.
_ROUNDNESS = 0.05
# In heights of the detector. With less travel the rows see a slice all the way round, or nearly.
_TRAVEL = 0.25
_MISFIT = 0.1  # of a helix, likewise: less than one of its slabs


def measured_weights(scan: Scan, short_scan: bool | None = None) -> Weights:
    orbit = find_orbit(scan)
    need = "a circular orbit, or a helix of even pitch"
    if np.ptp(orbit.radius) >= _ROUNDNESS * orbit.radius.mean():
        raise UnsuitableScanError(need)
    detector = upright_detector(scan, orbit)
    if np.ptp(orbit.heights) > _TRAVEL * detector.height:
        helix = fit_helix(orbit)
        if helix.misfit <= _MISFIT * detector.height and helix.angles.max() > np.pi:
            return HelixWeights(detector, helix)
        if scan.divergent and np.ptp(orbit.heights) / 2 >= _ROUNDNESS * orbit.radius.mean():
            raise UnsuitableScanError(need)
        warnings.warn(
            "the scan moves along its axis, but not as a helix. It is taken for a circle, so only "
            "voxels that the rows see in all views are right",
            stacklevel=outside_level(),
        )
    return CircleWeights(detector, short_scan)
