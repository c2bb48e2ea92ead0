"""Operators that stand before or after a projector. They take their spaces from it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST, Array, Arrays
from .._backends.libraries import arrays_of, is_lazy
from .._checks import positive_number, whole_number
from .._pickles.versions import public
from .base import Operator, SpaceLike, sized
from .operands import as_array, broadcasts, is_data_id
from .space import Space, Views, as_space

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_SIGMAS = 4  # that a Gaussian reaches, as in SciPy


class Stage(Operator):
    """It is made from one argument, and from a domain once that is known."""

    _nonnegative = True

    def __init__(self, argument: Any, domain: SpaceLike | None) -> None:
        self._argument = argument
        self.domain = self.range = None  # type: ignore[assignment]
        if domain is not None:
            self.domain = as_space(domain)
            self.range = self._fit(self.domain)

    def __repr__(self) -> str:
        shape = getattr(self._argument, "shape", ())
        return f"{type(self).__name__}({f'<array {shape}>' if shape else self._argument})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._argument, self.domain)

    def subset(self, views: Views) -> Operator:
        whole = sized(self)
        chosen = whole.range.view_indices(views)
        if within := whole._within_views(chosen):
            return within @ Selection(chosen, whole.domain)
        return super().subset(views)

    def _fit(self, domain: Space) -> Space:
        """Checks the argument against the domain, and returns the range."""
        raise NotImplementedError

    def _fitted(self, space: Space, backward: bool) -> Operator:
        return type(self)(self._argument, space)

    def _compute(self, source: Array, target: Array | None, backward: bool) -> Array:
        arrays = self.domain.home.arrays_with(source)
        with arrays.scope():
            return self._transform(arrays, arrays.adopt(source, source.dtype), backward)

    def _transform(self, arrays: Arrays, source: Array, backward: bool) -> Array:
        """Returns a new array."""
        raise NotImplementedError

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        """Of one that treats each axis by itself."""
        from scipy import sparse

        factors = (sparse.csr_matrix(self._along(axis)) for axis in range(len(self.domain.shape)))
        return reduce(partial(sparse.kron, format="csr"), factors).astype(dtype)

    def _along(self, axis: int) -> NDArray[np.float64]:
        raise NotImplementedError


@public
class Diagonal(Stage):
    """Multiplies each element by a factor of its own.

    In `Diagonal(w) @ A` the elements are detector pixels, and in `A @ Diagonal(w)` they are voxels.

    Args:
        factors: An array, which is copied, and is broadcast to the space.
        domain: A `Space` or a shape. By default it comes from the neighbour in a product. With
            neither, the whole of an array is taken as one item, and not as a batch.
    """

    def __init__(self, factors: Any, domain: SpaceLike | None = None) -> None:
        if is_data_id(factors):
            factors = float(factors)
        if not is_lazy(factors):
            factors = as_array(factors, "a Diagonal's factors", 0)
            with arrays_of(factors).scope():
                factors = factors.copy()
                if not (factors.size and arrays_of(factors).all_finite(factors)):
                    raise ValueError("a Diagonal's factors must be finite: repair them")
                self._nonnegative = bool(factors.min() >= 0)
        else:
            self._nonnegative = None  # type: ignore[assignment]
        self._copies: dict[Hashable, Array] = {}
        super().__init__(factors, domain)

    @property
    def T(self) -> Operator:  # noqa: N802
        return self

    def _own_space(self) -> Space:
        return Space(self._argument.shape) if self._argument.shape else super()._own_space()

    def _fit(self, domain: Space) -> Space:
        if not broadcasts(self._argument.shape, domain.shape):
            domain.check(self._argument.shape, "the array of a Diagonal's factors")
        return domain

    def _within_views(self, views: NDArray[np.intp]) -> Operator | None:
        factors, axis = self._argument, self.domain.view_axis
        if factors.ndim >= -axis and factors.shape[axis] > 1:
            factors = factors[(..., views, *[slice(None)] * (-1 - axis))]
        return Diagonal(factors, self.domain.with_views(views))

    def _transform(self, arrays: Arrays, source: Array, backward: bool) -> Array:
        if not self._argument.shape:
            return arrays.combine((float(self._argument), source))
        if (key := (arrays.place, source.dtype)) not in self._copies:
            self._copies[key] = arrays.adopt(self._argument, source.dtype)
        factors = self._copies[key]
        return (
            arrays.combine((1, source, factors))
            if factors.shape == source.shape
            else source * factors
        )

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        from scipy import sparse

        factors = np.broadcast_to(HOST.adopt(self._argument, dtype), self.domain.shape)
        return sparse.diags(factors.ravel(), format="csr")


@public
class Blur(Stage):
    """A Gaussian blur: of each view in `Blur(s) @ A`, and of the volume in `A @ Blur(s)`.

    It equals SciPy's `gaussian_filter`, which mirrors the data at their edges.

    Args:
        sigma: The standard deviation in pixels: one number, or those for (rows, columns).
        domain: As for `Diagonal`.
    """

    def __init__(self, sigma: float | Sequence[float], domain: SpaceLike | None = None) -> None:
        widths = [positive_number(s, "sigma", or_zero=True) for s in _numbers(sigma, "sigma")]
        super().__init__(tuple(widths) if np.ndim(sigma) else widths[0], domain)

    @property
    def T(self) -> Operator:  # noqa: N802
        return self

    def _fit(self, domain: Space) -> Space:
        axes = list(range(-len(domain.shape), 0))
        if domain.kind != "volume":
            if len(axes) > 3:
                raise ValueError(
                    f"Blur cannot tell the detector's axes in the shape {domain.shape}: "
                    "for a batch, compose it with the projector, or give it domain=A.range"
                )
            axes = [axis for axis in axes if axis != -2]
        sigmas = _for_each(self._argument, len(axes), "sigma")
        for axis, sigma in zip(axes, sigmas, strict=True):
            if sigma > max(domain.shape[axis], 100):
                raise ValueError(f"sigma is {sigma:g}, beyond the whole array: give it in pixels")
        self._sigmas = {a: s for a, s in zip(axes, sigmas, strict=True) if _radius(s)}
        return domain

    def _within_views(self, views: NDArray[np.intp]) -> Operator | None:
        if self.domain.view_axis in self._sigmas:
            return None
        return Blur(self._argument, self.domain.with_views(views))

    def _transform(self, arrays: Arrays, source: Array, backward: bool) -> Array:
        for axis, sigma in self._sigmas.items():
            source = arrays.along_axis(partial(_blurred, sigma), source, axis, _radius(sigma))
        return source if self._sigmas else arrays.combine((1, source))

    def _along(self, axis: int) -> NDArray[np.float64]:
        identity = np.eye(self.domain.shape[axis])
        sigma = self._sigmas.get(axis - len(self.domain.shape))
        return _blurred(sigma, HOST, identity, 0) if sigma else identity


@public
class Upsample(Stage):
    """Gives each voxel's value to the smaller voxels within it. Its transpose sums those.

    Args:
        factor: How many small voxels span a large one: one number, or one for each axis.
        domain: The space of the large voxels. Its default is as for `Diagonal`.
    """

    def __init__(self, factor: int | Sequence[int], domain: SpaceLike | None = None) -> None:
        factors = [whole_number(n, "factor") for n in _numbers(factor, "factor")]
        super().__init__(tuple(factors) if np.ndim(factor) else factors[0], domain)

    def _fit(self, domain: Space) -> Space:
        self._factors = _for_each(self._argument, len(domain.shape), "factor")
        return _resized(domain, list(map(Fraction, self._factors)))

    def _fitted(self, space: Space, backward: bool) -> Operator:
        if not backward:
            return Upsample(self._argument, space)
        factors = _for_each(self._argument, len(space.shape), "factor")
        if any(size % factor for size, factor in zip(space.shape, factors, strict=True)):
            raise ValueError(
                f"{self!r} cannot give the shape {space.shape}: make each size a multiple of the "
                "factor, or give a factor for each axis"
            )
        return Upsample(self._argument, _resized(space, [Fraction(1, n) for n in factors]))

    def _transform(self, arrays: Arrays, source: Array, backward: bool) -> Array:
        steps = [(a, n) for a, n in enumerate(self._factors, -len(self._factors)) if n > 1]
        # The last axis is the slowest to work along, so it is done while the array is small.
        for axis, factor in steps if backward else steps[::-1]:
            function, stretch = (_summed, 1 / Fraction(factor)) if backward else (_repeated, factor)
            source = arrays.along_axis(
                partial(function, factor), source, axis, 0, Fraction(stretch)
            )
        return source if steps else arrays.combine((1, source))

    def _along(self, axis: int) -> NDArray[np.float64]:
        return np.repeat(np.eye(self.domain.shape[axis]), self._factors[axis], axis=0)


class Selection(Stage):
    """Some of the views. It stands in for the subsets of an operator that has none of its own."""

    def _fit(self, domain: Space) -> Space:
        return domain.with_views(self._argument)

    def _transform(self, arrays: Arrays, source: Array, backward: bool) -> Array:
        xp, axis, views = arrays.xp, self.domain.view_axis, self._argument
        if not backward:
            return arrays.take(source, views, axis)
        # Each view gathers its places, since one may have been chosen twice; or a view of zeros.
        zeros = xp.zeros_like(arrays.take(source, np.array([0]), axis))
        padded, left, terms = xp.concatenate([source, zeros], axis), np.arange(len(views)), []
        while len(left):
            found, firsts = np.unique(views[left], return_index=True)
            places = np.full(self.domain.shape[axis], len(views))
            places[found] = left[firsts]
            terms.append((1, arrays.take(padded, places, axis)))
            left = np.delete(left, firsts)
        return arrays.combine(*terms)

    def _along(self, axis: int) -> NDArray[np.float64]:
        identity = np.eye(self.domain.shape[axis])
        chosen = axis - len(self.domain.shape) == self.domain.view_axis
        return identity[self._argument] if chosen else identity


def costs_the_whole(subset: Operator) -> bool:
    """Whether it computes all views, and then drops some."""
    return any(isinstance(part, Selection) for part in subset._parts())


def fitted_to_array(operator: Operator, value: object, name: str, backward: bool) -> Operator:
    """One that has no spaces takes the whole of an array as one item."""
    if is_data_id(value) or is_lazy(value):
        raise TypeError(f"{operator!r} has no space to put {name} in: give it a domain")
    return operator._fitted(Space(as_array(value, name, 0).shape), backward)


def _numbers(value: Any, name: str) -> list[Any]:
    if np.ndim(value) > 1 or not np.size(value):
        raise ValueError(f"{name} must be a number or a list of them, not {value!r}")
    return list(value) if np.ndim(value) else [value]


def _for_each(value: Any, count: int, name: str) -> tuple[Any, ...]:
    if isinstance(value, tuple) and len(value) != count:
        raise ValueError(f"{name} must be one number, or {count} of them here; not {value}")
    return value if isinstance(value, tuple) else (value,) * count


def _resized(space: Space, factors: list[Fraction]) -> Space:
    shape = tuple(int(size * factor) for size, factor in zip(space.shape, factors, strict=True))
    steps = space.spacing or (1.0,) * len(shape)
    spacing = tuple(step / factor for step, factor in zip(steps, factors, strict=True))
    same_views = shape[-2:-1] == space.shape[-2:-1] and len(shape) > 1
    return replace(
        space, shape=shape, spacing=spacing, families=space.families if same_views else None
    )


def _radius(sigma: float) -> int:
    return int(_SIGMAS * sigma + 0.5)


def _blurred(sigma: float, arrays: Arrays, block: Array, axis: int) -> Array:
    return arrays.ndimage.gaussian_filter1d(block, sigma, axis, mode="reflect", truncate=_SIGMAS)


def _repeated(factor: int, arrays: Arrays, block: Array, axis: int) -> Array:
    shape = *block.shape[:axis], -1, *block.shape[axis + 1 :]
    return arrays.xp.stack([block] * factor, axis + 1).reshape(shape)


def _summed(factor: int, arrays: Arrays, block: Array, axis: int) -> Array:
    first, *rest = (block[(*[slice(None)] * axis, slice(n, None, factor))] for n in range(factor))
    return sum(rest, first)
