"""What all linear operators have in common."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._backends.arrays import Array, Shape
from .._backends.libraries import like_callers, ordered_with
from .._checks import finite_number
from .._pickles.versions import public
from .attributes import Derived
from .functions import Function, apply_function
from .norm import Norm
from .space import Space, Views, as_space

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import LinearOperator

SpaceLike = Space | Sequence[int] | int


@public
class Operator:
    """A linear map and its transpose. Every solver takes any operator.

    `A(x)` and `A @ x` apply it, and `A.T(y)` applies its transpose. `B @ A`, `A + B`, `A - B`, `2 *
    A` and `A / 2` are operators too.

    To make your own, give two functions and two spaces. Or write a subclass that sets `domain` and
    `range`, and defines `forward(self, x)` and `backward(self, y)`. Each function gets a copy of
    one array, and returns one array.

    Args:
        forward: The function that applies the map.
        backward: The function that applies its transpose.
        domain: The space of the input: a `Space`, such as another operator's, or a shape.
        range: The space of the output.
        subset: A function from an array of view numbers to the operator for those views. Without
            it, a subset computes all views and drops some, which makes SART slow.
        batched: If true, the functions get a whole batch at once, along leading axes.

    Attributes:
        domain: The `Space` of its input.
        range: The `Space` of its output.
    """

    domain: Space
    range: Space
    _functions: tuple[Function, Function] | None = None
    _make_subset: Callable[[NDArray[np.intp]], "Operator"] | None = None
    _batched = False
    _is_unchecked = False  # whether its transpose is a user's, and has not been tried
    _norm: Norm | None = None
    _nonnegative: bool | None = None  # whether no weight is below zero, if that is known
    # Keeps NumPy from treating an operator as an element in `array @ A`.
    __array_ufunc__ = None

    def __init__(
        self,
        forward: Function | None = None,
        backward: Function | None = None,
        domain: SpaceLike | None = None,
        range: SpaceLike | None = None,
        *,
        subset: Callable[[NDArray[np.intp]], "Operator"] | None = None,
        batched: bool = False,
    ) -> None:
        super().__init__()
        if type(self) is Operator or forward or backward:
            if not (callable(forward) and callable(backward)) or domain is None or range is None:
                raise TypeError(
                    "an Operator needs two functions and two spaces or shapes: "
                    "Operator(forward, backward, domain, range)"
                )
            self._functions, self._is_unchecked = (forward, backward), True
        if domain is not None and range is not None:
            self.domain, self.range = as_space(domain), as_space(range)
        if subset or batched:
            self._make_subset, self._batched = subset, batched

    def __init_subclass__(cls, **options: Any) -> None:
        """Gives a subclass's plain functions the checks, the batches and `out`."""
        super().__init_subclass__(**options)
        for name in ("forward", "backward"):
            method = vars(cls).get(name)
            if inspect.isfunction(method) and _takes_one_array(method):
                setattr(cls, name, _checked(method, backward=name == "backward"))
                cls._is_unchecked = True

    def forward(self, x: Any, out: Any = None) -> Any:
        """Apply the operator.

        Args:
            x: An array with any strides, or an ASTRA data id. Leading axes are a batch.
            out: An array or a data id to write the result into, which is then returned. Bad
                arguments leave it untouched. Ctrl-C leaves it partly written.
        """
        return self._apply(x, out, backward=False)

    def backward(self, y: Any, out: Any = None) -> Any:
        """Apply the transpose. It takes its arguments as `forward` does."""
        return self._apply(y, out, backward=True)

    def __call__(self, x: Any, out: Any = None) -> Any:
        return self.forward(x, out)

    @property
    def T(self) -> "Operator":  # noqa: N802
        """The transpose, as an operator."""
        return algebra.Transpose(self)

    def __matmul__(self, other: Any) -> Any:
        return algebra.Product(self, other) if isinstance(other, Operator) else self.forward(other)

    def __mul__(self, factor: float) -> "Operator":
        if not isinstance(factor, Real):
            raise TypeError(
                "* scales an operator by a number. Use @ to apply it or to compose two, "
                "and Diagonal(w) for an array of factors"
            )
        return stages.Diagonal(finite_number(factor, "an operator's factor")) @ self

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Operator":
        return self * (1 / divisor)

    def __neg__(self) -> "Operator":
        return self * -1

    def __add__(self, other: "Operator") -> "Operator":
        return algebra.Sum(self, other) if isinstance(other, Operator) else NotImplemented

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -other if isinstance(other, Operator) else NotImplemented

    def __repr__(self) -> str:
        if not has_spaces(self):
            return f"<{type(self).__name__}>"
        domain, range = spaces_of(self)
        return f"<{type(self).__name__} {domain.shape} -> {range.shape}>"

    @Derived
    def vol_shape(self) -> Shape:
        """The shape of its volume: its domain's, or its range's for an operator such as `FBP`."""
        return self._volume_and_projections()[0].shape

    @Derived
    def proj_shape(self) -> Shape:
        """The shape of its projections."""
        return self._volume_and_projections()[1].shape

    def norm(self) -> float:
        """The largest singular value. It is computed once, in at most 15 Lanczos steps."""
        if self._norm is None:
            self._norm = probing.find_norm(sized(self))
        return self._norm.value

    def subset(self, views: Views) -> "Operator":
        """The operator for some of the views: an index, a slice, a list or a boolean mask."""
        range = spaces_of(sized(self))[1]
        chosen = range.view_indices(views)
        if self._make_subset is None:
            return stages.Selection(chosen, range) @ self
        part = self._make_subset(chosen)
        if not isinstance(part, Operator):
            raise TypeError(f"subset must return an Operator, not {type(part).__name__}")
        range.with_views(chosen).check(spaces_of(part)[1].shape, "the range of a subset")
        return part

    def matrix(self, views: Views | None = None, dtype: DTypeLike = np.float64) -> "csr_matrix":
        """The weights as a SciPy CSR matrix, such that `matrix @ x.ravel()` is `A(x).ravel()`.

        It refuses a matrix that would not fit in memory. `FBP`, the cluster's projector and your
        own operators have no matrix.

        Args:
            views: The views to include, as for `subset`. By default it has all.
            dtype: The type of the weights.
        """
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise TypeError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
        return (sized(self) if views is None else self.subset(views))._matrix(np.dtype(dtype))

    def linear_operator(self, dtype: DTypeLike = np.float32) -> "LinearOperator":
        """A SciPy `LinearOperator` that applies it to flat NumPy vectors."""
        from scipy.sparse.linalg import LinearOperator

        domain, range = spaces_of(whole := sized(self))
        return LinearOperator(
            (math.prod(range.shape), math.prod(domain.shape)),
            matvec=functools.partial(on_flat, whole.forward, domain.shape),
            rmatvec=functools.partial(on_flat, whole.backward, range.shape),
            dtype=np.dtype(dtype),
        )

    def _compute(self, source: Array, target: Array | None, backward: bool) -> Array:
        """From a checked array or batch. It may leave `target` unused, and return a new array."""
        if self._functions is None:
            name = "backward(self, y)" if backward else "forward(self, x)"
            raise NotImplementedError(f"{type(self).__name__} must define {name}")
        return self._call(self._functions[backward], source, backward)

    def _call(self, function: Function, source: Array, backward: bool) -> Array:
        return apply_function(function, source, spaces_of(self), backward, self._batched)

    def _matrix(self, dtype: np.dtype[Any]) -> "csr_matrix":
        raise NotImplementedError(f"{type(self).__name__} has no matrix")

    def _fitted(self, space: Space, backward: bool) -> "Operator":
        """One that has no spaces yet, for input from this space."""
        raise TypeError(
            f"{type(self).__name__} has no spaces: set its domain and its range, as in "
            "super().__init__(domain=A.domain, range=A.range)"
        )

    def _own_space(self) -> Space:
        """The domain of one that has none yet, when nothing else says what it is."""
        raise ValueError(f"{self!r} has no shapes yet: compose it, or give it its spaces")

    def _within_views(self, views: NDArray[np.intp]) -> "Operator | None":
        """The same on some views, if it takes each view to that view alone."""
        return None

    def _working_numbers(self) -> int:
        """Of the copies that it cannot do without."""
        return 0

    def _parts(self) -> Iterator["Operator"]:
        """Itself, and all that it is made of."""
        yield self

    def _volume_and_projections(self) -> tuple[Space, Space]:
        if not has_spaces(self):
            raise AttributeError(f"{type(self).__name__} has no shapes yet")
        domain, range = spaces_of(self)
        return (range, domain) if range.kind == "volume" != domain.kind else (domain, range)

    def _apply(self, value: Any, out: Any, backward: bool, function: Function | None = None) -> Any:
        name = "y" if backward else "x"
        if not has_spaces(self):
            return stages.fitted_to_array(self, value, name, backward)._apply(value, out, backward)

        def compute(source: Array, target: Array | None) -> Array:
            if function:
                return self._call(function, source, backward)
            return self._compute(source, target, backward)

        domain, range = spaces_of(self)
        given, wanted = (range, domain) if backward else (domain, range)
        with ordered_with(value, out):
            source = given.operand(value, name, batch=None)
            result = given.home.run(compute, source, out, (given, wanted))
            return like_callers(result, value) if out is None else result


def has_spaces(operator: Operator) -> bool:
    return getattr(operator, "domain", None) is not None


def spaces_of(operator: Operator) -> tuple[Space, Space]:
    """The domain and the range, which a subclass may have set to plain shapes."""
    return as_space(operator.domain), as_space(operator.range)


def sized(operator: Operator) -> Operator:
    return operator if has_spaces(operator) else operator._fitted(operator._own_space(), False)


def on_flat(direction: Any, shape: Shape, vector: Any) -> Array:
    result = direction(np.asarray(vector).reshape(shape))
    with spaces_of(direction.__self__)[0].home.arrays_with(result).scope():
        return np.asarray(result).ravel()


def _takes_one_array(method: Callable[..., Any]) -> bool:
    parameters = inspect.signature(method).parameters.values()
    return len(parameters) == 2 and all(p.kind < p.VAR_POSITIONAL for p in parameters)


def _checked(method: Callable[..., Any], backward: bool) -> Callable[..., Any]:
    def apply(self: Operator, array: Any, out: Any = None) -> Any:
        return self._apply(array, out, backward, functools.partial(method, self))

    apply.__name__, apply.__doc__ = method.__name__, method.__doc__
    return apply


# They are made of the class above, and make its products and sums.
from . import algebra, probing, stages  # noqa: E402
