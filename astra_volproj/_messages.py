"""What is said about a scan: to a script by its arguments, and to a command by its flags."""

import json
import os
import shlex
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from tqdm import tqdm

from ._checks import outside_level
from ._files import plain_text

# Any other flag is its argument's name.
_FLAGS = {"binning": "--bin", "crop": "--rows and --columns", "client": "--scheduler"}


class _Audience(NamedTuple):
    is_command: bool = False
    prints: bool = False
    notes: list[str] | None = None


_audience = ContextVar("audience", default=_Audience())  # noqa: B039


@contextmanager
def listening(prints: bool = False, is_command: bool = False) -> Iterator[list[str]]:
    """Gathers what is said. Within a command, it is always printed too."""
    outer, notes = _audience.get(), list[str]()
    is_command = is_command or outer.is_command
    token = _audience.set(_Audience(is_command, prints or is_command, notes))
    try:
        yield notes
    finally:
        _audience.reset(token)


def is_printing() -> bool:
    return _audience.get().prints


def argument(name: str, value: Any = None) -> str:
    """As the user would write it. The value may be `...`."""
    if _audience.get().is_command:
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        return flag if value in (None, ...) else f"{flag} {_for_the_shell(str(value))}"
    if value is None:
        return name
    return f"{name}={'...' if value is ... else json.dumps(value, ensure_ascii=False)}"


def stating(key: str, value: str) -> str:
    """The argument that gives a key of the geometry file."""
    if _audience.get().is_command:
        return f"--angles {value}" if key == "Angles" else f"--set {key}={value}"
    return f"stated={json.dumps({key: value})}".replace('"..."', "...")


def how_to_state(key: str, value: str) -> str:
    return f"add '{key} = {value}' to the geometry file, or pass {stating(key, value)}"


def say(*lines: str, indent: str = "  ") -> None:
    """Users' text in them stays text."""
    audience = _audience.get()
    if audience.notes is not None:
        audience.notes.extend(lines)
    for line in lines if audience.prints else ():
        print(indent + plain_text(line), flush=True)


def warn(text: str) -> None:
    audience = _audience.get()
    if audience.notes is not None:
        audience.notes.append(f"warning: {text}")
    if audience.is_command:
        interject(f"warning: {text}")
    else:
        warnings.warn(text, stacklevel=outside_level())


def announce(change: str) -> None:
    """One that nobody asked for. A script that prints nothing must hear of it too."""
    say(change)
    if not is_printing():
        warnings.warn(change, stacklevel=outside_level())


def interject(text: str) -> None:
    """On the stream of errors, above any progress bar."""
    tqdm.write(plain_text(text), file=sys.stderr)


def _for_the_shell(word: str) -> str:
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)
