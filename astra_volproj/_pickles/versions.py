"""A pickle holds a public class's name and a description in plain values, with its version."""

from collections.abc import Mapping
from typing import Any, TypeVar

# Versions 1 and 2 had no number. They hold private objects as those were, whose classes must
# therefore stay importable by their old names.
VERSION = 3
_KEY = "astra_volproj format"

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Has pickles name a class as users import it, so that its file is free to move."""
    cls.__module__ = "astra_volproj"
    return cls


def versioned(**description: Any) -> dict[str, Any]:
    return {_KEY: VERSION, **description}


def is_versioned(state: Any) -> bool:
    if not isinstance(state, Mapping) or _KEY not in state:
        return False
    if state[_KEY] > VERSION:
        raise ValueError(
            f"this was saved in format {state[_KEY]}, and this release of astra_volproj reads "
            f"formats up to {VERSION}: upgrade it"
        )
    return True
