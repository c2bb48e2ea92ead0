"""Ramp filters, as half spectra of zero-padded detector rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Of the frequency as a share of the cut-off.
WINDOWS: dict[str, Callable[[Any], Any]] = {
    "ram-lak": np.ones_like,
    "shepp-logan": lambda f: np.sinc(f / 2),
    "cosine": lambda f: np.cos(np.pi * f / 2),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(np.pi * f),
    "hann": lambda f: 0.5 + 0.5 * np.cos(np.pi * f),
}


def padded_length(columns: int) -> int:
    """ASTRA's, at which windows are sampled."""
    return 1 << (2 * columns - 1).bit_length()


def windowed_ramp(length: int, columns: int, window: str, cutoff: float) -> NDArray[np.float64]:
    far, near = (np.fft.irfft(ramp(n, window, cutoff)) for n in (length, padded_length(columns)))
    return spliced(far, near, columns)


def spliced(far: NDArray[Any], near: NDArray[Any], columns: int) -> NDArray[np.float64]:
    """A half spectrum whose kernel between real columns does not depend on the rows' extension."""
    kernel, lags = far.copy(), np.arange(1 - columns, columns)
    kernel[lags] = near[lags]
    return np.fft.rfft(kernel).real


def ramp(length: int, window: str, cutoff: float) -> NDArray[np.float64]:
    # The transform of the sampled kernel, unlike |f| itself, has the right mean.
    lag = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, (lag == 0) / 4)
    frequency = 2 * np.fft.rfftfreq(length) / cutoff
    return np.fft.rfft(kernel).real * WINDOWS[window](frequency) * (frequency <= 1)


def respaced(response: NDArray[Any], length: int) -> NDArray[Any]:
    """Half spectra for rows padded to another length, with the same kernels."""
    kernels = np.fft.irfft(response)
    lags = np.arange(-(reach := min(kernels.shape[-1], length) // 2) + 1, reach)
    padded = np.zeros((*kernels.shape[:-1], length))
    padded[..., lags] = kernels[..., lags]
    return np.fft.rfft(padded)
