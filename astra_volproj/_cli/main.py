"""Parses the command line, and turns errors into messages."""

import argparse
import io
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from .. import __version__
from .._files import plain_text
from .._messages import listening
from .._pipeline.signals import Stopped
from . import compare, doctor, inspect, reconstruct, run

# Abbreviations that a release took, and that later flags would make ambiguous.
_ABBREVIATIONS = {
    "compare": {"--ro": "--rows"},
    "inspect": {"--ro": "--rows"},
    "reconstruct": {
        "--b": "--bin",
        "--o": "--output",
        "--r": "--rows",
        "--ro": "--rows",
        "--su": "--subsets",
        "--t": "--threads",
    },
}


def _spelt_out(words: list[str]) -> list[str]:
    full = _ABBREVIATIONS.get(words[0], {}) if words else {}
    parts = (word.partition("=") for word in words)
    return [full.get(flag, flag) + equals + value for flag, equals, value in parts]


def _allow_any_text() -> None:
    """A Windows pipe has a code page, in which a name that it lacks would end the run."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def make_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The program's, and each command's by its name."""
    parser = argparse.ArgumentParser(
        "astra-volproj", description="Exact beam-voxel CT projectors for ASTRA users."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (compare, inspect, reconstruct, run, doctor):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2], help=module.__doc__, description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser, commands.choices


def main(argv: Sequence[str] | None = None) -> int:
    parser, _ = make_parsers()
    arguments = parser.parse_args(_spelt_out(list(sys.argv[1:] if argv is None else argv)))
    # A script must find things as Python has them.
    if is_ours := arguments.execute is not run.execute:
        _allow_any_text()
    try:
        with listening(is_command=True) if is_ours else nullcontext():
            return arguments.execute(arguments)
    except (
        ValueError,
        TypeError,
        OSError,
        MemoryError,
        RuntimeError,
        ImportError,
        FloatingPointError,
    ) as error:
        print(
            "astra-volproj:", "\n".join(map(plain_text, str(error).splitlines())), file=sys.stderr
        )
        return 1
    except KeyboardInterrupt as stop:
        return stop.status if isinstance(stop, Stopped) else 130
