"""Turns stored frames so that the axis of rotation runs along their columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from .keys import Keys, folded
from .source import ALL, Frame

Choice = TypeVar("Choice")

_AXES = {"vertical": False, "horizontal": True}
YES_OR_NO = dict.fromkeys(["yes", "true", "1", "on"], True)
YES_OR_NO |= dict.fromkeys(["no", "false", "0", "off"], False)


@dataclass(frozen=True)
class Orientation:
    """The flips come after the transposition."""

    transposed: bool = False
    rows_reversed: bool = False
    columns_reversed: bool = False

    def __str__(self) -> str:
        steps = ["transposed", "flipped top to bottom", "flipped left to right"]
        taken = self.transposed, self.rows_reversed, self.columns_reversed
        return ", ".join(step for step, used in zip(steps, taken, strict=True) if used)

    def shape_of(self, stored: tuple[int, ...]) -> tuple[int, ...]:
        return stored[::-1] if self.transposed else stored

    def __call__(self, frame: Frame) -> Frame:
        if frame.ndim < 2:
            return frame
        frame = frame.T if self.transposed else frame
        return frame[:: -1 if self.rows_reversed else 1, :: -1 if self.columns_reversed else 1]

    def rows_of(self, read: Callable[[slice], Frame], rows: slice, count: int) -> Frame:
        """Some of a frame's `count` rows once it is oriented, given how to read stored ones."""
        if self.transposed:
            return self(read(ALL))[rows]
        first, last, _ = rows.indices(count)
        return self(read(slice(count - last, count - first) if self.rows_reversed else rows))


# By the value of TIFF's tag, which says where the first stored row and column belong.
TIFF_ORIENTATIONS = {
    2: Orientation(False, False, True),
    3: Orientation(False, True, True),
    4: Orientation(False, True, False),
    5: Orientation(True, False, False),
    6: Orientation(True, False, True),
    7: Orientation(True, True, True),
    8: Orientation(True, True, False),
}


ORIENTATION_KEYS = {"RotationAxis": _AXES, "FlipVertical": YES_OR_NO, "FlipHorizontal": YES_OR_NO}


def read_orientation(keys: Keys) -> Orientation:
    return Orientation(*(bool(read_choice(keys, *item)) for item in ORIENTATION_KEYS.items()))


def read_choice(keys: Keys, key: str, choices: Mapping[str, Choice]) -> Choice | None:
    if (entry := keys.entry(key)) is None:
        return None
    if (value := folded(str(entry.value)).rstrip(".")) not in choices:
        raise ValueError(f"{entry.quoted}; {key} must be one of {', '.join(choices)}")
    return choices[value]
