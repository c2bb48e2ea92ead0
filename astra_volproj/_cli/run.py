"""Run an ASTRA script, module or command, unedited, on the exact projector."""

import argparse
import atexit
import builtins
import functools
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import types
from importlib.machinery import SourceFileLoader
from pathlib import Path

from .._backends.choice import Device, choose_backend
from .._backends.cuda.runtime import may_have_gpu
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
        help="back-project with the true transpose (default), or with the weights of ASTRA's CUDA",
    )
    parser.add_argument(
        "--fbp-weights",
        choices=FBP_WEIGHTS,
        default="astra",
        help="weight FBP's views alike as ASTRA does (default), or as astra_volproj.fbp does",
    )
    add_device_options(parser)
    parser.add_argument(
        "-m",
        nargs=argparse.REMAINDER,
        dest="module",
        help="a module and its arguments, as for python",
    )
    parser.add_argument(
        "command",
        nargs=argparse.REMAINDER,
        metavar="SCRIPT [ARGUMENT ...]",
        help="a script, or a command such as pytest or jupyter lab",
    )


def execute(arguments: argparse.Namespace) -> int:
    words = arguments.command
    if arguments.module:
        words = [sys.executable, "-m", *arguments.module, *words]
    if not words:
        raise ValueError(
            "run needs a script, -m and a module, or a command: astra-volproj run script.py"
        )
    path = Path(words[0]).absolute()
    program = None if _is_script(path) else _find_program(words[0])
    if not (program or path.is_file()):
        print(
            f"astra-volproj: can't open file {str(path)!r}, nor find such a command",
            file=sys.stderr,
        )
        return 2
    install(
        replace=not arguments.side_by_side,
        back_projection=arguments.back_projection,
        fbp_weights=arguments.fbp_weights,
        **where(arguments),
    )
    _say_which_device(**where(arguments), now=bool(program))
    return _hand_over(program, words) if program else _run_script(path, words)


def _is_script(path: Path) -> bool:
    """Any file is, but for a binary or one that names another interpreter."""
    if not path.is_file() or path.suffix == ".py":
        return path.is_file()
    with path.open("rb") as file:
        start = file.read(256)
    first_line = start.partition(b"\n")[0]
    return b"\0" not in start and (not first_line.startswith(b"#!") or b"python" in first_line)


def _find_program(name: str) -> str | None:
    """This environment's own come first, as it need not be active, and others lack the package."""
    return shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)


def _hand_over(program: str, words: list[str]) -> int:
    """Its Python processes get the drop-in as any child does."""
    if os.name != "nt":
        # Python ignores these, and the program would inherit that.
        for number in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(number, signal.SIG_DFL)
        os.execv(program, [program, *words[1:]])
    signal.signal(signal.SIGINT, lambda *_: None)  # the program gets Ctrl-C too, and decides
    return subprocess.call([program, *words[1:]])


def _run_script(path: Path, words: list[str]) -> int:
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
    sys.argv[:] = words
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


def _say_which_device(device: Device, threads: int | None, now: bool) -> None:
    """`use_cuda()` is true either way, so a script cannot tell."""

    @functools.cache  # says it once
    def say() -> None:
        name = choose_backend(device, threads).name
        count = threads or default_threads()
        where = f"the CPU, on {count} thread{'s' * (count > 1)}" if name == "cpu" else name
        where = ", ".join(where) if isinstance(where, list) else where
        print(f"astra-volproj: the exact projector runs on {where}", file=sys.stderr)

    if now or device != "auto" or not may_have_gpu():
        say()
    else:
        # Finding out starts CUDA, after which a script could neither fork nor choose its devices.
        before_work(say)
        atexit.register(say)
