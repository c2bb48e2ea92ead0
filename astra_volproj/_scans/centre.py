"""Estimates the centre of rotation from rays that a scan measures twice."""

import numpy as np
from numpy.typing import NDArray

from .._fbp.arcs import find_arc
from .._fbp.orbit import find_orbit
from .._geometry.scan import Scan, dot


def estimate_shift(scan: Scan, projections: NDArray[np.float32]) -> float:
    """The shift of the detector along u, in pixels, at which opposite rays agree best."""
    from scipy.ndimage import gaussian_filter1d, map_coordinates
    from scipy.optimize import minimize_scalar

    orbit = find_orbit(scan)
    arc = find_arc(orbit.angles, 2 * np.pi)
    order = np.argsort(arc.positions, kind="stable")
    positions, step = arc.positions[order], float(np.median(arc.shares))
    # Only in the plane of the orbit is the opposite ray the same line.
    height = dot(scan.beam, orbit.axis) if scan.divergent else np.zeros(1)
    row = round((scan.rows - 1) / 2 - height[0] / (scan.v[0] @ orbit.axis))
    row = min(max(row, 0), scan.rows - 1)
    sinogram = projections[max(row - 1, 0) : row + 2, order].mean(axis=0, dtype=np.float64)
    # Smoothing keeps interpolation from favouring half-pixel shifts, where it averages noise.
    sinogram = gaussian_filter1d(sinogram, 1.0, axis=1)
    sideways = np.cross(orbit.axis, orbit.outward[0])
    pitch, bins = scan.u[0] @ sideways, np.arange(scan.columns)
    axis_bin = (scan.columns - 1) / 2 - (scan.beam if scan.divergent else scan.centre)[
        0
    ] @ sideways / pitch
    distance = abs(scan.beam[0] @ orbit.outward[0]) if scan.divergent else np.inf
    chosen = np.unique(np.linspace(0, len(order) - 1, 240).astype(int))

    def mismatch(shift: float) -> float:
        offsets = bins + shift - axis_bin
        opposite = positions[chosen, None] + np.pi - 2 * np.arctan(offsets * pitch / distance)
        opposite = (
            np.mod(opposite - positions[0] + 1.1 * step, 2 * np.pi) + positions[0] - 1.1 * step
        )
        mirrored = np.broadcast_to(axis_bin - shift - offsets, opposite.shape)
        seen = (opposite <= positions[-1] + 1.1 * step) & (mirrored >= 0) & (mirrored <= bins[-1])
        if seen.sum() < scan.columns / 4:
            return np.inf
        views = np.interp(opposite[seen], positions, np.arange(len(order)))
        here, there = (
            sinogram[chosen][seen],
            map_coordinates(sinogram, [views, mirrored[seen]], order=1),
        )
        contrast = here.var() + there.var()
        return (
            float(np.mean((here - there) ** 2) / contrast)
            if contrast > 1e-12 * np.mean(here**2)
            else np.inf
        )

    shifts = np.linspace(-1, 1, 65) * scan.columns / 4
    errors = np.array([mismatch(shift) for shift in shifts])
    if not errors.min() < 0.5:
        raise ValueError(
            "cannot estimate the centre of rotation: that needs half a turn or more, and an object "
            "in the plane of the orbit. Give it as a number, with --centre"
        )
    best, reach = shifts[np.argmin(errors)], shifts[1] - shifts[0]
    bounds = best - reach, best + reach
    return float(
        minimize_scalar(
            lambda shift: min(mismatch(shift), 2), bounds=bounds, options={"xatol": 1e-3}
        ).x
    )
