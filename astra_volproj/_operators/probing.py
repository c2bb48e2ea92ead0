"""Finds out about an operator by applying it."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._backends.arrays import Array, Arrays, Shape
from .._checks import outside_level
from .algebra import numbers_within
from .base import Operator, sized, spaces_of
from .norm import Norm, spectral_norm

_ROUNDING = 1e-4  # of the largest value, that a sum of weights may fall below zero
_MISMATCH = 1e-2  # far beyond rounding, and a wrong factor or order gives far more


def noise(arrays: Arrays, shape: Shape, dtype: np.dtype[np.floating]) -> Array:
    """Uniform between 0 and 1. It is made where it is used, and is the same in every library."""
    random, total = np.random.default_rng(0), arrays.full(shape, 0, dtype)
    for axis, size in enumerate(shape):
        # Few enough bits for the sum to be exact.
        steps = random.integers(1 << 16, size=(size, *[1] * (len(shape) - 1 - axis))) / (1 << 16)
        total = total + arrays.xp.asarray(steps.astype(dtype))
    return arrays.adopt(total - arrays.xp.floor(total), dtype)


def is_nonnegative(operator: Operator, like: Array | None = None) -> bool:
    """Whether it has no negative weights. Unless its parts say so, spiky input must show one."""
    if operator._nonnegative is None:
        parts = [part for part in operator._parts() if len(list(part._parts())) == 1]
        known = all(part._nonnegative for part in parts)
        operator._nonnegative = known or _keeps_sign(sized(operator), like)
    return operator._nonnegative


def norm_of(operator: Operator, like: Array | None) -> Norm:
    """With its slack. A user's functions get arrays `like` the data."""
    if operator._norm is None and type(operator).norm is Operator.norm:
        operator._norm = find_norm(operator, like)
    value = operator.norm()  # which a subclass may know better
    return Norm(value, operator._norm.slack if operator._norm else 1.0)


def find_norm(operator: Operator, like: Array | None = None) -> Norm:
    shape, single = spaces_of(operator)[0].shape, np.dtype(np.float32)
    with _arrays_for(operator, like) as arrays:
        # With no negative weights, the leading singular vector is never orthogonal to ones.
        plain = is_nonnegative(operator, like)
        start = arrays.full(shape, 1, single) if plain else noise(arrays, shape, single) - 0.5
        return spectral_norm(arrays, operator.forward, operator.backward, start)


def check_transposes(operator: Operator, like: Array) -> None:
    """Warns if a user's `backward` is not the transpose of their `forward`."""
    for part in operator._parts():
        if not part._is_unchecked:
            continue
        with _arrays_for(part, like) as arrays:
            x = noise(arrays, spaces_of(part)[0].shape, np.dtype(np.float32)) - 0.5
            image = arrays.apply(part.forward, x, None)
            if (size := arrays.norm(image)) == 0:
                continue
            image = arrays.combine((1 / size, image))
            ratio = arrays.dot(x, arrays.apply(part.backward, image, None)) / size
        part._is_unchecked = False
        if abs(ratio - 1) > _MISMATCH:
            warnings.warn(
                f"in {part!r}, backward is not the transpose of forward: <x, backward(y)> is "
                f"{ratio:.3g} times <forward(x), y>. A solver may then diverge, or find a wrong "
                "image",
                stacklevel=outside_level(),
            )


def _keeps_sign(operator: Operator, like: Array | None) -> bool:
    with _arrays_for(operator, like) as arrays:
        for way, space in zip(
            (operator.forward, operator.backward), spaces_of(operator), strict=True
        ):
            spikes = noise(arrays, space.shape, np.dtype(np.float32)) ** 6
            least, most = arrays.extremes(arrays.apply(way, spikes, None))
            if not least >= -_ROUNDING * most:
                return False
    return True


@contextmanager
def _arrays_for(operator: Operator, like: Array | None) -> Iterator[Arrays]:
    size = 4 * (numbers_within(operator) + 2 * math.prod(spaces_of(operator)[0].shape))
    arrays = spaces_of(operator)[0].home.arrays_for(like, size)
    with arrays.scope():
        arrays.reserve(size, "applying the operator")
        yield arrays
