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
    return 1 << (2 * columns - 1).bit_length()


def ramp(length: int, window: str, cutoff: float) -> NDArray[np.float64]:
    # The transform of the sampled kernel, unlike |f| itself, has the right mean.
    lag = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, (lag == 0) / 4)
    frequency = 2 * np.fft.rfftfreq(length) / cutoff
    return np.fft.rfft(kernel).real * WINDOWS[window](frequency) * (frequency <= 1)
