"""Generated files. They go under the temporary directory, where later runs find them."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
_FLAGS = ("-shared", "-fPIC", "-mavx2", "-mfma", "-ffp-contract=off", "-fno-strict-aliasing")


def folder(name: str) -> Path:
    root = Path(tempfile.gettempdir()) / f"astra-volproj-emulated-gpu-{os.getuid()}"
    root.mkdir(mode=0o700, exist_ok=True)
    if root.stat().st_uid != os.getuid():  # libraries are loaded from it
        raise PermissionError(f"{root} belongs to another user: point TMPDIR elsewhere")
    (root / name).mkdir(exist_ok=True)
    return root / name


def cached_file(kind: str, key: bytes, make: Callable[[Path], object]) -> Path:
    """The file that `make` writes for this key. Concurrent processes never see half of it."""
    path = folder(kind) / hashlib.sha256(key).hexdigest()[:32]
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            make(Path(scratch) / "output")
            (Path(scratch) / "output").replace(path)
    return path


@cache
def _headers() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.h")))


def load_library(source: str, *flags: str) -> ctypes.CDLL:
    """Compiles on first use. The source may include this package's headers."""

    def build(output: Path) -> None:
        command = ["gcc", *_FLAGS, *flags, f"-I{_PACKAGE}", "-x", "c", "-", "-lm", "-o", output]
        done = subprocess.run(command, input=source, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(f"gcc failed:\n{done.stderr[:4000]}")

    key = repr((source, _FLAGS, flags)).encode() + _headers()
    return ctypes.CDLL(str(cached_file("libraries", key, build)))
