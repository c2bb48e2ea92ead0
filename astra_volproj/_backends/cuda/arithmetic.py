"""The solvers' own arithmetic on a GPU, with one launch for each step."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..arrays import Array, Bound, Term
from ..variation import VariationStep, split_bounds
from . import kernels
from .layout import THREADS, parts_of
from .runtime import load_cupy
from .source import kernel_name

_NULL = np.uintp(0)


def combine(
    terms: tuple[Term, ...], out: Array | None, lower: Bound, upper: Bound, negligible: float
) -> Array:
    number = terms[0][1].dtype.type
    products = [[number(factor), *(a for a in rest if a is not None)] for factor, *rest in terms]
    arrays, numbers = split_bounds(lower, upper)
    bounds = [number(n) if a is None else a for a, n in zip(arrays, numbers, strict=True)]
    kernel = _combination(tuple(map(len, products)))
    factors = [factor for product in products for factor in product]
    return kernel(*factors, *bounds, number(negligible), *[out] * (out is not None))


@cache
def _combination(lengths: tuple[int, ...]) -> Callable[..., Array]:
    names = [[f"f{term}_{n}" for n in range(length)] for term, length in enumerate(lengths)]
    inputs = [*(name for product in names for name in product), "lower", "upper", "negligible"]
    total = " + ".join(f"{factor} * ({' * '.join(rest)})" for factor, *rest in names)
    # The comparisons pass a NaN on.
    code = f"""
        T sum = {total};
        sum = fabs(sum) < negligible ? 0 : sum;
        sum = sum < lower ? lower : sum;
        result = sum > upper ? upper : sum;
    """
    parameters = ", ".join(f"T {name}" for name in inputs)
    return load_cupy().ElementwiseKernel(parameters, "T result", code, "combine")


def divide(a: Array, b: Array, least: float, out: Array | None) -> Array:
    return _quotient()(a, b, a.dtype.type(least), *[out] * (out is not None))


@cache
def _quotient() -> Callable[..., Array]:
    code = "result = b > least ? a / b : 0"
    return load_cupy().ElementwiseKernel("T a, T b, T least", "T result", code, "quotient")


def step_variation(
    step: VariationStep,
    point: Array,
    flows: list[Array],
    mask: Array | None,
    bounds: tuple[Bound, Bound],
    out: Array,
) -> None:
    limits, numbers = split_bounds(*bounds)
    arrays = [point, mask, *limits, out, *flows, *[None] * (3 - len(flows))]
    arguments = step.record(point.shape, *numbers), *(_NULL if a is None else a for a in arrays)
    for half in range(2 * step.sweeps + 1):
        name = kernel_name("step_variation", point.itemsize == 8, half % 2 == 1)
        kernel = kernels.load_kernel(point.device.id, name)
        kernel((parts_of(point.size, THREADS),), (THREADS,), arguments)
