"""A ramp filter along the detector's rows, which undoes the blur of a back projection.

With it, all frequencies of an image converge together. It changes no minimiser.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array, Arrays
from .._operators.norm import spectral_norm
from .._operators.probing import noise
from .problem import Problem

Response = NDArray[np.float64]  # the half spectrum of a filter of even length

_PADDING = 16  # zeros after each row, which keep its two ends apart
# The ramp levels off at both ends: below this many waves across the detector, and above this many
# times the frequency that the views still sample. Each was best to within a factor of two.
_LOWEST, _HIGHEST = 0.3, 1.25
# An operator that is no projector gains little from a ramp, which would only starve its lowest
# frequencies. They keep this share of the step that they could take.
_FLOOR = 0.2
_PAIRS, _MARGIN = 8, 1.05  # of the Lanczos method, and for what it has not found by then


def unit_ramp(problem: Problem, factors: Array | None, norm: float) -> Response:
    """The filter F, scaled such that the norm of Bᵀ F B is below 1, for B = factors A / norm."""
    from scipy.fft import next_fast_len

    views, columns = (1, *problem.y.shape)[-2:]
    length = 2 * next_fast_len((columns + _PADDING + 1) // 2, real=True)
    frequencies = np.hypot(np.fft.rfftfreq(length), _LOWEST / columns)
    ramp = frequencies / np.hypot(frequencies, _HIGHEST * views / (np.pi * columns))
    bound = _bound(problem, factors, norm, ramp)
    if _FLOOR * bound > 2 * ramp[0]:  # or it is not worth finding the bound again
        ramp = np.maximum(ramp, _FLOOR * bound)
        bound = _bound(problem, factors, norm, ramp)
    return ramp / (bound or 1)


def filter_rows(arrays: Arrays, projections: Array, response: Response) -> Array:
    return arrays.along_axis(partial(_filtered, response), projections, -1, reach=None)


def _bound(problem: Problem, factors: Array | None, norm: float, response: Response) -> float:
    arrays, operator, mask = problem.arrays, problem.operator, problem.mask

    def forward(x: Array, out: Array | None) -> Array:
        image = arrays.apply(operator.forward, x, out)
        return arrays.combine((1 / norm, image, factors), out=image)

    def backward(y: Array, out: Array | None) -> Array:
        y = filter_rows(arrays, y, response)
        image = arrays.apply(operator.backward, arrays.combine((1 / norm, y, factors), out=y), out)
        return image if mask is None else arrays.combine((1, image, mask), out=image)

    # Any frequency may lead, so the start has them all, and a little more of the lowest.
    start = noise(arrays, problem.domain.shape, problem.y.dtype) - 0.4
    found = spectral_norm(arrays, forward, backward, arrays.combine((1, start, mask)), _PAIRS)
    return found.value**2 * found.slack * _MARGIN


def _filtered(response: Response, arrays: Arrays, block: Array, axis: int) -> Array:
    length = 2 * (len(response) - 1)
    spectrum = arrays.fft.rfft(block, length)
    spectrum *= arrays.adopt(response, block.dtype)
    return arrays.fft.irfft(spectrum, length)[..., : block.shape[-1]]
