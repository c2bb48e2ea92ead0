"""Parses the command line, and turns errors into messages."""

import argparse
import sys
from collections.abc import Sequence

from .. import __version__
from .._files import plain_text
from . import compare, doctor, inspect, reconstruct, run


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
    arguments = parser.parse_args(argv)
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
    except KeyboardInterrupt:
        return 130
