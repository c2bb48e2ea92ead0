"""Random expressions of operators, each beside its dense matrix, which NumPy and SciPy make."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

import astra_volproj as avp


def dense(function, shape):
    units = np.eye(math.prod(shape)).reshape(-1, *shape)
    return np.array([np.ravel(function(unit)) for unit in units]).T


def shifted(space, rng):
    """A user's operator. It changes its input, and rolls along the last axis."""
    by = int(rng.integers(1, 4))

    def roll(array, steps):
        array *= 0.5
        return np.roll(array, steps, -1)

    operator = avp.Operator(lambda x: roll(x, by), lambda y: roll(y, -by), space, space)
    return operator, dense(lambda x: 0.5 * np.roll(x, by, -1), space.shape)


def stage(space, rng, is_volume):
    """One that keeps the shape."""
    shape, choice = space.shape, rng.integers(5)
    if choice == 0:
        sigma = rng.uniform(0.3, 1.5)
        sigmas = [sigma * (is_volume or axis != -2) for axis in range(-len(shape), 0)]
        return avp.Blur(sigma), dense(lambda x: gaussian_filter(x, sigmas), shape)
    if choice == 1:
        factors = rng.uniform(-1, 2, [rng.choice([1, n]) for n in shape])
        return avp.Diagonal(factors), np.diag(np.broadcast_to(factors, shape).ravel())
    if choice == 2:
        return shifted(space, rng)
    (a, first), (b, second) = (stage(space, rng, is_volume) for _ in range(2))
    if choice == 3:
        return a @ b.T, first @ second.T
    return a - b / 4, first - second / 4


def composition(A, W, seed):
    """Around a projector with even sizes, whose matrix is W."""
    rng = np.random.default_rng(seed)
    for _ in range(rng.integers(2, 5)):
        choice = rng.integers(5)
        if choice == 0:
            B, V = stage(A.range, rng, is_volume=False)
            A, W = B @ A, V @ W
        elif choice == 1:
            B, V = stage(A.domain, rng, is_volume=True)
            A, W = A @ B, W @ V
        elif choice == 2:
            factors = [rng.integers(1, 3) if n % 2 == 0 else 1 for n in A.vol_shape]
            coarse = np.floor_divide(A.vol_shape, factors)
            V = dense(lambda x, factors=factors: np.kron(x, np.ones(factors)), coarse)
            A, W = A @ avp.Upsample(factors), W @ V
        elif choice == 3:
            factor = rng.uniform(-2, 2)
            A, W = (
                (factor * A, factor * W) if rng.random() < 0.5 else (A + A * factor, W + W * factor)
            )
        else:
            views = rng.integers(A.proj_shape[-2], size=4)
            rows = W.reshape(*A.proj_shape, -1)[..., views, :, :]
            A, W = A.subset(views), rows.reshape(-1, W.shape[1])
    return A, W
