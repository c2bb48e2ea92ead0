"""Run an ASTRA script, unedited, on the exact projector."""

import argparse
import atexit
import builtins
import functools
import sys
import types
from importlib.machinery import SourceFileLoader
from pathlib import Path

from .._backends.choice import Device, choose_backend
from .._backends.cuda.runtime import may_have_gpu
from .._dropin.children import pass_on
from .._dropin.settings import BACK_PROJECTIONS, FBP_WEIGHTS
from .._dropin.switch import before_work, install
from .._limits import default_threads
from .options import add_device_options, where


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--side-by-side",
        action="store_true",
        help="leave ASTRA's projectors alone, and only add the type 'volume'",
    )
    parser.add_argument(
        "--back-projection",
        choices=BACK_PROJECTIONS,
        default="transpose",
        help="the true transpose (default), or with the weights of ASTRA's CUDA types",
    )
    parser.add_argument(
        "--fbp-weights",
        choices=FBP_WEIGHTS,
        default="astra",
        help="equal ones as in ASTRA (default), or those of astra_volproj.fbp",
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
    settings = {
        "replace": not arguments.side_by_side,
        "back_projection": arguments.back_projection,
        "fbp_weights": arguments.fbp_weights,
        **where(arguments),
    }
    install(**settings)
    pass_on(settings)
    _say_which_device(**where(arguments))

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


def _say_which_device(device: Device, threads: int | None) -> None:
    """`use_cuda()` is true either way, so a script cannot tell."""

    @functools.cache  # says it once
    def say() -> None:
        name = choose_backend(device, threads).name
        count = threads or default_threads()
        where = f"the CPU, on {count} thread{'s' * (count > 1)}" if name == "cpu" else name
        where = ", ".join(where) if isinstance(where, list) else where
        print(f"astra-volproj: the exact projector runs on {where}", file=sys.stderr)

    if device != "auto" or not may_have_gpu():
        say()
    else:
        # Finding out starts CUDA, after which a script could neither fork nor choose its devices.
        before_work(say)
        atexit.register(say)
