"""Files on disk or in zips, and errors that say truly what is wrong with one."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO


@dataclass(frozen=True)
class Member:
    path: Path
    archive: zipfile.ZipFile | None = None
    entry: str = ""
    folder: str = ""  # its own, if that is not the scan's

    @property
    def name(self) -> PurePosixPath:
        return PurePosixPath(self.entry.replace("\\", "/") or self.path.name)

    @property
    def suffix(self) -> str:
        return self.name.suffix.casefold()

    @property
    def label(self) -> str:
        return str(PurePosixPath(self.folder, self.name.name))

    def __str__(self) -> str:
        return f"{self.entry} in {self.path}" if self.archive else str(self.path)

    def open(self) -> IO[bytes]:
        return self.archive.open(self.entry) if self.archive else self.path.open("rb")


class UnfitError(ValueError):
    """The file is sound, but not what is needed."""


@contextmanager
def reading(what: object, kind: str) -> Iterator[None]:
    """Decoders raise all kinds of error for a damaged file, and seldom name it."""
    try:
        yield
    except (MemoryError, ImportError, UnfitError):
        raise
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no file {what}") from None
    except Exception as error:
        # A seek to where a damaged file points is an OSError too.
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise OSError(f"cannot read {what}: {error.strerror}") from error
        raise ValueError(
            f"cannot read {what} ({error}): it is truncated, damaged or not {kind}"
        ) from error


def files_in(folder: Path, label: str = "") -> list[Member]:
    members = (Member(path, folder=label) for path in sorted(folder.iterdir()) if path.is_file())
    return [member for member in members if not _is_hidden(member.name)]


def files_below(folder: Path) -> list[Member]:
    """Those of its subfolders that can be read, but for Zarr arrays."""
    found = []
    for inner in sorted(folder.iterdir()):
        if inner.is_dir() and inner.suffix != ".zarr" and not inner.name.startswith("."):
            try:
                found += files_in(inner, inner.name)
            except PermissionError:
                continue
    return found


def files_in_zips(zips: list[Path], stack: ExitStack) -> Iterator[Member]:
    for path in zips:
        with reading(path, "a zip file"):
            archive = stack.enter_context(zipfile.ZipFile(path))
        for entry in archive.infolist():
            name = PurePosixPath(entry.filename.replace("\\", "/"))
            if not entry.is_dir() and not _is_hidden(name):
                yield Member(path, archive, entry.filename, name.parent.name)


def find_file(folder: Path, name: str) -> Path | None:
    """The file of this name in any letter case."""
    return next(
        (path for path in sorted(folder.iterdir()) if path.name.casefold() == name.casefold()), None
    )


def _is_hidden(name: PurePosixPath) -> bool:
    return name.name.startswith((".", "~")) or "__MACOSX" in name.parts
