"""An operator's largest singular value, by the Lanczos method on Aᵀ A."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._backends.arrays import Array, Arrays

_MOST_PAIRS = 15
# The value's error is about the square of this. It is also the least share that the start has in
# the leading vector of 1e10 cells, so that vector cannot go unnoticed.
_RESIDUAL = 1e-5
_MISMATCH = 1e-5  # ten times what float32 rounding does to a true transpose


class Norm(NamedTuple):
    value: float  # from below
    slack: float  # the factor on its square that the residual leaves open; 1 once it has converged


def spectral_norm(
    arrays: Arrays,
    forward: Callable[..., Array],
    backward: Callable[..., Array],
    start: Array,
    most_pairs: int = _MOST_PAIRS,
) -> Norm:
    """`start` is overwritten."""
    band = np.zeros((most_pairs + 1, most_pairs))  # Aᵀ A / scale² in the basis
    basis = [arrays.combine((1 / (arrays.norm(start) or 1), start), out=start)]
    spare = image = None
    scale = 0.0
    for step in range(most_pairs):
        image = arrays.apply(forward, basis[-1], image)
        # Scaled each way, so that no unit of length overflows float32.
        if not (scale := scale or arrays.norm(image)):
            return Norm(0.0, 1.0)
        if not math.isfinite(scale):
            raise ValueError("the operator gives NaN or infinite values for finite input")
        image = arrays.combine((1 / scale, image), out=image)
        rest = arrays.apply(backward, image, spare)
        rest = arrays.combine((1 / scale, rest), out=rest)
        for place, known in enumerate(basis, step + 1 - len(basis)):
            band[place, step] = share = arrays.dot(rest, known)
            rest = arrays.combine((1, rest), (-share, known), out=rest)
        band[step + 1, step] = length = arrays.norm(rest)
        values, vectors = np.linalg.eig(band[: step + 1, : step + 1])
        leading = values.real.argmax()
        square = abs(values[leading])
        residual = length * abs(vectors[-1, leading])
        if residual <= _RESIDUAL * square:
            return Norm(scale * math.sqrt(square), 1.0)
        basis.append(arrays.combine((1 / length, rest), out=rest))
        # ASTRA's CUDA pairs are not each other's transposes, and need the whole basis.
        unmatched = step > 0 and abs(band[0, 1] - band[1, 0]) > _MISMATCH * band[0, 0]
        room = unmatched and 4 * (3 * rest.nbytes + image.nbytes) < arrays.free_bytes()
        spare = basis.pop(0) if len(basis) > 2 and not room else None
    return Norm(scale * math.sqrt(square), float(1 + residual / square))
