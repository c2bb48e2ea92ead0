"""Prints users' text safely, on a console of any encoding."""

import io
import sys

from tqdm import tqdm

from ._files import plain_text


def allow_any_text() -> None:
    """A Windows pipe has a code page, in which a name that it lacks would end the run."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def say(*lines: str, indent: str = "  ") -> None:
    for line in lines:
        print(indent + plain_text(line), flush=True)


def warn(text: str, label: str = "warning: ") -> None:
    tqdm.write(label + plain_text(text), file=sys.stderr)
