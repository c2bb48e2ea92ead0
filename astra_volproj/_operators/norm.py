"""A projector's largest singular value, by the Lanczos method on Aᵀ A."""

import math
from typing import Any, NamedTuple

import numpy as np

_MOST_PAIRS = 15
# The value's error is about the square of this. It is also the least share that the start has in
# the leading vector of 1e10 cells, so that vector cannot go unnoticed.
_RESIDUAL = 1e-5
_MISMATCH = 1e-5  # ten times what float32 rounding does to a true transpose


class Norm(NamedTuple):
    value: float  # from below
    doubt: float  # the factor on its square that the residual leaves open; 1 once it has converged


def spectral_norm(projector: Any) -> Norm:
    size = 4 * (3 * math.prod(projector.vol_shape) + math.prod(projector.proj_shape))
    arrays = projector._arrays_for(None, size)
    band = np.zeros((_MOST_PAIRS + 1, _MOST_PAIRS))  # Aᵀ A / scale² in the basis
    spare = image = None
    scale = 0.0
    with arrays.scope():
        arrays.reserve(size, "the norm's iteration")
        # Weights are not negative, so the leading singular vector is never orthogonal to ones.
        start = 1 / math.sqrt(math.prod(projector.vol_shape))
        basis = [arrays.full(projector.vol_shape, start, np.float32)]
        for step in range(_MOST_PAIRS):
            image = arrays.settle(arrays.project(projector.forward, basis[-1], image))
            # Scaled each way, so that no unit of length overflows float32.
            if not (scale := scale or arrays.norm(image)):
                return Norm(0.0, 1.0)
            image /= scale
            rest = arrays.project(projector.backward, image, spare)
            rest /= scale
            for place, known in enumerate(basis, step + 1 - len(basis)):
                rest = arrays.settle(rest)
                band[place, step] = share = arrays.dot(rest, known)
                rest = arrays.add_scaled(rest, -share, known)
            rest = arrays.settle(rest)
            band[step + 1, step] = length = arrays.norm(rest)
            values, vectors = np.linalg.eig(band[: step + 1, : step + 1])
            leading = values.real.argmax()
            square = abs(values[leading])
            residual = length * abs(vectors[-1, leading])
            if residual <= _RESIDUAL * square:
                return Norm(scale * math.sqrt(square), 1.0)
            rest /= length
            basis.append(arrays.settle(rest))
            # ASTRA's CUDA pairs are not each other's transposes, and need the whole basis.
            unmatched = step > 0 and abs(band[0, 1] - band[1, 0]) > _MISMATCH * band[0, 0]
            room = unmatched and 4 * size < arrays.free_bytes()
            spare = basis.pop(0) if len(basis) > 2 and not room else None
    return Norm(scale * math.sqrt(square), float(1 + residual / square))
