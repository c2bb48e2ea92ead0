"""Calls the functions that users make operators of."""

from collections.abc import Callable

import numpy as np

from .._backends.arrays import Array
from .homes import Spaces

Function = Callable[[Array], Array]


def apply_function(
    function: Function, source: Array, spaces: Spaces, backward: bool, batched: bool
) -> Array:
    given, wanted = spaces[::-1] if backward else spaces
    arrays, batch = given.home.arrays_with(source), given.batch_of(source)
    name = f"the result of {'backward' if backward else 'forward'}"

    def call(array: Array) -> Array:
        # With copies, the function may change its input, return it, or reuse a buffer of its own.
        result = wanted.operand(function(array.copy()), name, batch=given.batch_of(array))
        return arrays.adopt(result, source.dtype).copy()

    with arrays.scope():
        if batched or not batch:
            return call(source)
        results = arrays.empty((*batch, *wanted.shape), source.dtype, "the result")
        for item in np.ndindex(batch):
            results[item] = call(source[item])
        return results
