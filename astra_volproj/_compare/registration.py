"""Moves a reference image onto a scan's geometry. One that lies off it would favour blur."""

import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.floating]

_SMOOTHING = 1.5  # pixels, so that neither noise nor a difference in sharpness steers the fit


def moved(image: Image, down: float, right: float, degrees: float) -> Image:
    """Turned about its middle and shifted, by shares of its width."""
    from scipy import ndimage

    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, middle = np.array([[cos, -sin], [sin, cos]]), (np.array(image.shape) - 1) / 2
    offset = middle - turn @ middle - np.multiply([down, right], image.shape)
    return ndimage.affine_transform(image.astype(float), turn, offset, mode="nearest")


def find_motion(image: Image, target: Image) -> tuple[float, float, float]:
    """The arguments of `moved` that best match two square images of any grey scales."""
    from scipy import ndimage, optimize

    size = len(image)
    inside = np.hypot(*np.indices(image.shape) - (size - 1) / 2) < 0.47 * size
    image, target = (ndimage.gaussian_filter(a.astype(float), _SMOOTHING) for a in (image, target))

    def standard(values: Image) -> Image:
        return (values - values.mean()) / (values.std() or 1)

    def misfit(motion: NDArray[np.float64]) -> Image:
        shifted = moved(image, motion[0] / size, motion[1] / size, motion[2])
        return standard(shifted[inside]) - standard(target[inside])

    down, right, degrees = optimize.least_squares(misfit, np.zeros(3), xtol=1e-3, max_nfev=10).x
    return float(down / size), float(right / size), float(degrees)
