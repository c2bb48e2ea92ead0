"""Transposes, products and sums of operators."""

import math
import operator as python
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array
from .attributes import Derived
from .base import Operator, has_spaces, sized, spaces_of
from .homes import Home, common_home
from .space import Space, Views

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Transpose(Operator):
    T: Operator = None  # type: ignore[assignment]

    def __init__(self, operator: Operator) -> None:
        self.T = operator

    @Derived
    def domain(self) -> Space:
        return self.T.range

    @Derived
    def range(self) -> Space:
        return self.T.domain

    def forward(self, x: Any, out: Any = None) -> Any:
        return self.T.backward(x, out)

    def backward(self, y: Any, out: Any = None) -> Any:
        return self.T.forward(y, out)

    def __call__(self, y: Any, out: Any = None) -> Any:
        return self.T.backward(y, out)

    def __repr__(self) -> str:
        return f"{self.T!r}.T"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.T, "T")

    def norm(self) -> float:
        value = self.T.norm()
        self._norm = self.T._norm
        return value

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        return self.T.matrix(dtype=dtype).T.tocsr()

    def _fitted(self, space: Space, backward: bool) -> Operator:
        return self.T._fitted(space, not backward).T

    def _parts(self) -> Iterator[Operator]:
        return self.T._parts()


class _Pair(Operator):
    """It has no spaces as long as neither of its two has."""

    _symbol: str
    _join: ClassVar[Callable[..., Operator]]

    def __init__(self, left: Operator, right: Operator) -> None:
        self._left, self._right = left, right

    def __repr__(self) -> str:
        return f"({self._left!r} {self._symbol} {self._right!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._join, (self._left, self._right)

    def _within_views(self, views: NDArray[np.intp]) -> Operator | None:
        left = self._left._within_views(views)
        right = left and self._right._within_views(views)
        return left and right and self._join(left, right)

    def _parts(self) -> Iterator[Operator]:
        yield self
        yield from self._left._parts()
        yield from self._right._parts()

    def _compute(self, source: Array, target: Array | None, backward: bool) -> Array:
        """Host arrays go to a GPU once, and only the result comes back."""
        items = source.size // math.prod((self.range if backward else self.domain).shape)
        size = items * source.dtype.itemsize * numbers_within(self)
        arrays = self.domain.home.arrays_for(source, size)
        with arrays.scope():
            return self._through_both(arrays.adopt(source, source.dtype), target, backward)

    def _through_both(self, source: Array, target: Array | None, backward: bool) -> Array:
        raise NotImplementedError


class Product(_Pair):
    """The right one, and then the left one."""

    _symbol, _join = "@", staticmethod(python.matmul)

    def __init__(self, left: Operator, right: Operator) -> None:
        if has_spaces(right) and not has_spaces(left):
            left = left._fitted(spaces_of(right)[1], backward=False)
        elif has_spaces(left) and not has_spaces(right):
            right = right._fitted(spaces_of(left)[0], backward=True)
        super().__init__(left, right)
        if not has_spaces(left):
            return
        (taken, range), (domain, given) = spaces_of(left), spaces_of(right)
        if taken.shape != given.shape:
            raise ValueError(
                f"cannot compose: {right!r} gives arrays of shape {given.shape}, "
                f"but {left!r} takes {taken.shape}"
            )
        home = common_home(taken.home, given.home)
        self.domain, self.range = _completed(domain, taken, home), _completed(range, given, home)

    @property
    def T(self) -> Operator:  # noqa: N802
        return self._right.T @ self._left.T

    def subset(self, views: Views) -> Operator:
        if not has_spaces(self):
            return sized(self).subset(views)
        chosen = self.range.view_indices(views)
        if within := self._left._within_views(chosen):
            return within @ self._right.subset(chosen)
        return self._left.subset(chosen) @ self._right

    def _through_both(self, source: Array, target: Array | None, backward: bool) -> Array:
        if backward:
            return self._right.backward(self._left.backward(source), out=target)
        return self._left.forward(self._right.forward(source), out=target)

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        return (self._left.matrix(dtype=dtype) @ self._right.matrix(dtype=dtype)).tocsr()

    def _fitted(self, space: Space, backward: bool) -> Operator:
        if backward:
            return self._left._fitted(space, backward) @ self._right
        return self._left @ self._right._fitted(space, backward)


class Sum(_Pair):
    _symbol, _join = "+", staticmethod(python.add)

    def __init__(self, left: Operator, right: Operator) -> None:
        if has_spaces(right) and not has_spaces(left):
            left = left._fitted(spaces_of(right)[0], backward=False)
        elif has_spaces(left) and not has_spaces(right):
            right = right._fitted(spaces_of(left)[0], backward=False)
        super().__init__(left, right)
        if not has_spaces(left):
            return
        pairs = list(zip(spaces_of(left), spaces_of(right), strict=True))
        if any(a.shape != b.shape for a, b in pairs):
            shapes = (" -> ".join(str(s.shape) for s in spaces_of(one)) for one in (left, right))
            raise ValueError("cannot add operators of different shapes: " + " and ".join(shapes))
        home = common_home(*(space.home for space in pairs[0]))
        self.domain, self.range = (_completed(a, b, home) for a, b in pairs)

    @property
    def T(self) -> Operator:  # noqa: N802
        return self._left.T + self._right.T

    def subset(self, views: Views) -> Operator:
        if not has_spaces(self):
            return sized(self).subset(views)
        return self._left.subset(views) + self._right.subset(views)

    def _through_both(self, source: Array, target: Array | None, backward: bool) -> Array:
        arrays = self.domain.home.arrays_with(source)
        ways = (one.backward if backward else one.forward for one in (self._left, self._right))
        return arrays.combine(*((1, arrays.apply(way, source, None)) for way in ways))

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        return (self._left.matrix(dtype=dtype) + self._right.matrix(dtype=dtype)).tocsr()

    def _fitted(self, space: Space, backward: bool) -> Operator:
        return self._left._fitted(space, backward) + self._right._fitted(space, backward)


def numbers_between(operator: Operator) -> int:
    """About how many it holds at once, besides its input and its result."""
    _, *inner = operator._parts()
    sizes = [math.prod(space.shape) for part in inner for space in spaces_of(part)]
    return 2 * max(sizes, default=0) + max(part._working_numbers() for part in operator._parts())


def numbers_within(operator: Operator) -> int:
    return sum(math.prod(space.shape) for space in spaces_of(operator)) + numbers_between(operator)


def _completed(space: Space, like: Space, home: Home) -> Space:
    """A plain shape is taken for its neighbour's space, if that has the same."""
    if space.shape == like.shape and space.kind is None:
        space = replace(like, spacing=space.spacing or like.spacing)
    return replace(space, home=home)
