"""Run an ASTRA script, unedited, on the exact projector."""

import argparse
import builtins
import functools
import multiprocessing.spawn
import sys
import types
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

from .._dropin.switch import install
from .options import add_device_options, where


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--side-by-side",
        action="store_true",
        help="leave ASTRA's projectors alone, and only add the type 'volume'",
    )
    add_device_options(parser)
    parser.add_argument("command", nargs=argparse.REMAINDER, metavar="SCRIPT [ARGUMENT ...]")


def execute(arguments: argparse.Namespace) -> int:
    if not arguments.command:
        raise ValueError("run needs a script: astra-volproj run script.py")
    path = Path(arguments.command[0]).absolute()
    if not path.is_file():
        print(f"astra-volproj: can't open file {str(path)!r}", file=sys.stderr)
        return 2
    settings = {"replace": not arguments.side_by_side, **where(arguments)}
    install(**settings)
    _install_in_spawned_processes(settings)

    # Unlike runpy, this leaves the module in place for threads and exit handlers, as Python does.
    script = types.ModuleType("__main__")
    vars(script).update(
        __file__=str(path),
        __cached__=None,
        __builtins__=builtins,
        __loader__=SourceFileLoader("__main__", str(path)),
    )
    sys.modules["_astra_volproj_launcher"], sys.modules["__main__"] = (
        sys.modules["__main__"],
        script,
    )
    sys.argv[:] = arguments.command
    if not getattr(sys.flags, "safe_path", False):
        sys.path[0] = str(path.resolve().parent)
    try:
        exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(script))
    except SystemExit:
        raise
    except BaseException as error:
        error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
        sys.excepthook(type(error), error, error.__traceback__)
        return 130 if isinstance(error, KeyboardInterrupt) else 1
    return 0


def _install_in_spawned_processes(settings: dict[str, Any]) -> None:
    """A spawned process unpickles its preparation data before it imports the script."""

    class Installs:
        def __reduce__(self) -> tuple[Any, ...]:
            return functools.partial(install, **settings), ()

    usual = multiprocessing.spawn.get_preparation_data
    multiprocessing.spawn.get_preparation_data = lambda name: {
        **usual(name),
        "astra_volproj": Installs(),
    }
