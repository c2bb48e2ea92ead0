"""Writes results so that a failure leaves no half-written file."""

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FIGURE_FORMATS = (".png", ".pdf", ".svg")
SOFTWARE = "astra_volproj"  # marks the TIFFs that are results, so that none is taken for a scan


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


def require_disk(path: Path, size: int) -> None:
    """A file that is replaced does not count: it stays until the new one is complete."""
    if size > (free := shutil.disk_usage(path.resolve().parent).free):
        raise OSError(
            f"{path} would take about {size / 1e9:,.3f} GB, but its disk has only "
            f"{free / 1e9:,.3f} GB free: make room, or name another folder"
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
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to, which takes the place of `path` once the block has finished."""
    path = path.resolve()
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def plain_text(text: str) -> str:
    """Users' text, without anything that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100)


def open_zarr(path: Path) -> Any:
    try:
        import zarr
    except ImportError as error:
        raise ImportError(f"reading {path} needs Zarr: install the dask extra") from error
    return zarr.open_array(str(path.absolute()), mode="r")
