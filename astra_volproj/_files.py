"""Writes results so that a failure leaves no half-written file."""

import json
import os
import shutil
import stat
import textwrap
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

FIGURE_FORMATS = (".png", ".pdf", ".svg")
SOFTWARE = "astra_volproj"  # marks the TIFFs that are results, so that none is taken for a scan

_umask_lock = threading.Lock()


def check_output(path: Path, formats: Sequence[str], inputs: Iterable[Path] = ()) -> None:
    """Called before the work, so that none of it is lost to a bad name."""
    if path.suffix.casefold() not in formats:
        raise ValueError(f"cannot write {path}: its name must end in one of {', '.join(formats)}")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: {path.parent} is not a writable folder")
    if path.suffix.casefold() == ".zarr":
        check_zarr_output(path)
    elif path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if path.exists() and any(map(path.samefile, inputs)):
        raise ValueError(f"{path} is one of the scan's own files: choose another name")


def free_disk(path: Path) -> int:
    return shutil.disk_usage(path.resolve().parent).free


def require_disk(path: Path, size: int) -> None:
    """A file that is replaced does not count: it stays until the new one is complete."""
    if size > (free := free_disk(path)):
        raise OSError(
            f"{path} would take {size / 1e6:,.1f} MB ({size / 1e9:,.1f} GB), but its disk has only "
            f"{free / 1e6:,.1f} MB of space free: make room, or name another folder"
        )


def check_zarr_output(path: Path) -> None:
    """Only an array may be replaced: a group, or any other folder, holds more of the user's."""
    description = path / "zarr.json"
    is_array = (
        description.is_file() and json.loads(description.read_bytes()).get("node_type") == "array"
    )
    if path.exists() and not (is_array or (path / ".zarray").is_file()):
        raise ValueError(f"{path} exists and is not a Zarr array: choose another name")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """The system's errors name neither the file nor, plainly, the cause."""
    try:
        yield
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yields a file to write to, which takes the place of `path` once the block has finished."""
    target, mark = path.resolve(), uuid.uuid4().hex[:8]
    partial = target.with_name(f".{target.name[:100]}.{mark}.partial")
    with writing(path):
        # Whoever opened it before its rights were narrowed could read on.
        mode = 0o600 if target.exists() else 0o666
        file = open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
    try:
        copy_access(target, partial)
        yield file
        with writing(path):
            file.flush()
            os.fsync(file.fileno())
            file.close()
            _put_in_place(partial, target, target.with_stem(f"{target.stem}_{mark}"))
    finally:
        with suppress(OSError):  # after a failed write, it would try that again
            file.close()
        partial.unlink(missing_ok=True)


def copy_access(old: Path, new: Path, at_least: int = 0) -> None:
    """Gives a replacement the owner, group, permissions and access list of what it replaces."""
    if os.name != "posix" or not old.exists():
        return
    status = old.stat()
    with suppress(OSError):  # not every file system has permissions
        shutil.copystat(old, new)
    with suppress(OSError):  # only root may give files away
        os.chown(new, status.st_uid, -1)
    mode = stat.S_IMODE(status.st_mode) | at_least
    try:
        os.chown(new, -1, status.st_gid)
    except OSError:
        mode &= ~0o070 | (mode & 0o007) << 3  # another group gets what anybody does
    with suppress(OSError):
        new.chmod(mode)


@contextmanager
def as_private_as(path: Path) -> Iterator[None]:
    """New files are closed to those to whom this one is, if it exists."""
    closed = ~path.stat().st_mode & 0o066 if path.exists() else 0
    # The mask is the whole process's, and can be read only by setting it.
    with _umask_lock:
        usual = os.umask(0o077)
        mask = usual | closed | (closed & 0o044) >> 2
        os.umask(mask)
    try:
        yield
    finally:
        if mask != usual:
            with _umask_lock:
                os.umask(usual)


def _put_in_place(partial: Path, target: Path, other: Path) -> None:
    try:
        partial.replace(target)
    except PermissionError:
        # Windows replaces no file that a viewer has open, which is no reason to lose the work.
        partial.rename(other)
        raise OSError(f"it is open elsewhere, or protected. It was saved as {other}") from None
    # The new name must outlast a power cut too. Not every system can be asked for that.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def plain_text(text: str) -> str:
    """Users' text, without anything that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def add_title(figure: Any, text: str) -> None:
    """Matplotlib's own wrapping would take the words between two $ for a formula."""
    # At this size a letter is about an eleventh of an inch wide.
    lines = textwrap.wrap(plain_text(text), int(11 * figure.bbox.width / figure.dpi))
    figure.suptitle("\n".join(lines), parse_math=False, usetex=False, fontsize=11)


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as file, writing(path):
        figure.savefig(file, format=path.suffix[1:].casefold(), dpi=100)


def open_zarr(path: Path) -> Any:
    try:
        import zarr
    except ImportError as error:
        raise ImportError(f"reading {path} needs Zarr: install the dask extra") from error
    return zarr.open_array(str(path.absolute()), mode="r")
