"""Replaces functions of ASTRA's compiled modules, and puts them back.

ASTRA's Python functions look these up at each call, so even names that were imported earlier reach
the replacement.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

Function = Callable[..., Any]

_originals: dict[tuple[str, str], Function] = {}


@functools.cache  # clients delete their objects at exit, when nothing can be imported any more
def _module(name: str) -> Any:
    return importlib.import_module(f"astra.{name}")


def original(module: str, name: str) -> Function:
    return _originals.get((module, name)) or getattr(_module(module), name)


def hook(
    module: str, name: str, replacement: Function, errors: tuple[type[Exception], ...] = ()
) -> None:
    """The replacement gets the original as its first argument. Absent functions are left out.

    Its `errors` become AstraErrors.
    """
    if hasattr(_module(module), name):
        key = module, name
        real = _originals.setdefault(key, getattr(_module(module), name))

        @functools.wraps(real)
        def hooked(*args: Any, **kwargs: Any) -> Any:
            # Someone may have kept this function beyond its time.
            if key not in _originals:
                return real(*args, **kwargs)
            try:
                return replacement(real, *args, **kwargs)
            except errors as error:
                raise _module("log").AstraError(str(error)) from error

        setattr(_module(module), name, hooked)


def unhook_all() -> None:
    for (module, name), real in list(_originals.items()):
        setattr(_module(module), name, real)
    _originals.clear()
