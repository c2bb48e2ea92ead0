"""The solvers' own arithmetic on a GPU, with one launch for each step."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..arrays import Array, Bound, Factors, Term
from ..variation import VariationStep, split_bounds
from .layout import FULL_GRID, THREADS, parts_of
from .program import launch, plain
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


def dots(first: Factors, second: Factors | None = None) -> list[float]:
    """With one launch and one wait."""
    cupy, products = load_cupy(), [first] if second is None else [first, second]
    most = max(a.size for a, _, _ in products)
    blocks = min(parts_of(max(most, 1), THREADS), 4 * FULL_GRID)  # as many as a card holds at once
    sums, arguments = cupy.empty((len(products), blocks), np.float64), []
    for factors in (first, second or first):
        like = factors[0]
        if any(a is not None and (a.size, a.dtype) != (like.size, first[0].dtype) for a in factors):
            raise ValueError("the solvers' arrays must agree in their size and type")
        arguments += [_NULL if a is None else cupy.ascontiguousarray(a) for a in factors]
        arguments.append(np.int64(like.size))
    name = kernel_name("sum_products", first[0].itemsize == 8)
    launch(sums.device.id, name, (blocks, len(products)), (*arguments, sums))
    return sums.get(out=np.zeros(sums.shape)).sum(axis=1).tolist()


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
    record = plain(step.record(point.shape, *numbers))
    arguments = record, *(_NULL if a is None else a for a in arrays)
    for half in range(2 * step.sweeps + 1):
        name = kernel_name("step_variation", point.itemsize == 8, half % 2 == 1)
        launch(point.device.id, name, (parts_of(point.size, THREADS),), arguments)
