"""What an operator takes or gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import Array, Shape
from .._checks import positive_number, whole_number
from .._pickles.versions import is_versioned, public, versioned
from .homes import Home, Local
from .operands import check_shape

Views = int | slice | Sequence[int] | NDArray[Any]
SpaceKind = Literal["volume", "projections"]
# Numbers the views from 0 on, for data of this item size. Those with one number share weights.
FamilyNumbers = Callable[[int], NDArray[np.intp]]

AXES = {
    ("volume", 2): "(rows, columns)",
    ("volume", 3): "(slices, rows, columns)",
    ("projections", 2): "(views, bins)",
    ("projections", 3): "(detector rows, views, detector columns)",
}


@public
@dataclass(frozen=True, eq=False, repr=False)
class Space:
    """The shape and the spacing of the arrays that an operator takes or gives.

    Args:
        shape: The shape of one array. If it has views, they lie along its last axis but one.
        spacing: The distance between neighbours along each axis. By default all are equal.
    """

    shape: Shape
    spacing: tuple[float, ...] | None = None
    kind: SpaceKind | None = field(default=None, kw_only=True)
    home: Home = field(default_factory=Local, kw_only=True)
    families: FamilyNumbers | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        shape = tuple(whole_number(n, "each size of a space") for n in np.atleast_1d(self.shape))
        if not shape:
            raise ValueError("a space needs at least one axis")
        object.__setattr__(self, "shape", shape)
        if self.spacing is not None:
            if np.shape(self.spacing) != (len(shape),):
                raise ValueError(f"spacing must have {len(shape)} numbers, not be {self.spacing!r}")
            spacing = tuple(positive_number(step, "each spacing") for step in self.spacing)
            object.__setattr__(self, "spacing", spacing)

    def __repr__(self) -> str:
        steps = self.spacing and ", spaced by " + " x ".join(f"{s:.4g}" for s in self.spacing)
        place = f", on {self.device}" if self.device else ""
        return f"<Space {self.shape}{steps or ''}{place}>"

    @property
    def device(self) -> str | list[str] | None:
        """Where its arrays live: as a projector's `device`, a cluster's address, or None."""
        return self.home.name

    @property
    def view_axis(self) -> int:
        if self.kind == "volume":
            raise ValueError("this operator gives a volume, which has no views to choose from")
        return max(-2, -len(self.shape))

    def family_numbers(self, itemsize: int) -> NDArray[np.intp]:
        return self.families(itemsize) if self.families else np.arange(self.shape[self.view_axis])

    def view_indices(self, views: Views) -> NDArray[np.intp]:
        return view_indices(views, self.shape[self.view_axis])

    def with_views(self, views: NDArray[np.intp]) -> "Space":
        def families(itemsize: int) -> NDArray[np.intp]:
            return np.unique(self.family_numbers(itemsize)[views], return_inverse=True)[1]

        shape = list(self.shape)
        shape[self.view_axis] = len(views)
        return replace(self, shape=tuple(shape), families=families)

    def operand(self, value: object, name: str, batch: Shape | None = ()) -> Array:
        """The caller's value as an array of this space. A `batch` of None may be any."""
        array = self.home.operand(value, name, len(self.shape))
        if array.shape != self.shape or batch:
            self.check(array.shape, name, batch if self.home.takes_batches else ())
        return array

    def check(self, shape: Shape, name: str, batch: Shape | None = ()) -> None:
        axes = AXES.get((self.kind, len(self.shape)))  # type: ignore[arg-type]
        check_shape(shape, (*(batch or ()), *self.shape), name, axes, batched=batch is None)

    def batch_of(self, array: Array) -> Shape:
        return tuple(array.shape[: -len(self.shape)])

    def __getstate__(self) -> dict[str, Any]:
        if not isinstance(self.home, Local):
            raise TypeError("a space on a cluster cannot be pickled: it belongs to its client")
        return versioned(
            shape=self.shape,
            spacing=self.spacing,
            kind=self.kind,
            home=(self.home.device, self.home.threads),
            families=self.families and {size: self.families(size) for size in (4, 8)},
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned(state)  # refuses a later format
        vars(self).update({name: state[name] for name in ("shape", "spacing", "kind")})
        families = state["families"] and state["families"].__getitem__
        vars(self).update(home=Local(*state["home"]), families=families)


def as_space(value: "Space | Sequence[int] | int") -> Space:
    return value if isinstance(value, Space) else Space(value)  # type: ignore[arg-type]


def view_indices(views: Views, count: int) -> NDArray[np.intp]:
    try:
        chosen = np.atleast_1d(
            np.arange(count)[views if isinstance(views, slice) else np.asarray(views)]
        )
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(f"views must pick among the {count} views by index: {error}") from None
    if chosen.ndim != 1 or chosen.size == 0:
        raise ValueError("views must be a flat selection of at least one view")
    return chosen
