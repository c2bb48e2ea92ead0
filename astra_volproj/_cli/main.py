"""Parses the command line, and turns errors into messages."""

import argparse
import sys
from collections.abc import Sequence

from .. import __version__
from .._files import plain_text
from .._messages import allow_any_text
from .._pipeline.signals import Stopped
from . import compare, doctor, inspect, reconstruct, run

# Abbreviations that a release took, and that later flags would make ambiguous.
_ABBREVIATIONS = {"--b": "--bin", "--o": "--output", "--su": "--subsets", "--t": "--threads"}


def _spelt_out(flag: str, equals: str, value: str) -> str:
    return _ABBREVIATIONS.get(flag, flag) + equals + value


def main(argv: Sequence[str] | None = None) -> int:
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
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["reconstruct"]:
        words = [_spelt_out(*word.partition("=")) for word in words]
    arguments = parser.parse_args(words)
    if arguments.execute is not run.execute:  # whose script must find things as Python has them
        allow_any_text()
    try:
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
