"""The formats: by which names each is known, and how it is found in a folder."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..files import Member, files_below, files_in, find_file
from ..geometry_file import Amendments
from ..images import TIFF
from ..results import is_saved_array
from ..source import Source
from .arrays import open_array
from .folders import has_series, has_views, open_images, stacks_among
from .hdf5 import open_hdf5
from .helsinki import WALNUT_FILES, open_helsinki
from .nikon import open_nikon

# How surely a find is the folder's scan. Results may lie beside it, so what looks like one is last.
SURE, LIKELY, POSSIBLE, DOUBTFUL = RANKS = range(4)


@dataclass(frozen=True)
class Folder:
    path: Path
    amendments: Amendments

    @cached_property
    def members(self) -> list[Member]:
        return files_in(self.path)

    @cached_property
    def is_described(self) -> bool:
        return self.amendments.is_found_among(self.members)

    def of_kind(self, *suffixes: str) -> list[Member]:
        """But for the reference images of public sets."""
        found = (member for member in self.members if member.suffix in suffixes)
        return [member for member in found if "_recon" not in member.label.casefold()]

    def only(self, found: list[Member]) -> Path | None:
        """Of several, the one with a text of its name."""
        stems = [m.name.stem for m in self.members if m.suffix in (".txt", ".ini", ".csv")]
        found = [member for member in found if member.name.stem in stems] or found
        if len(found) > 1:
            raise ValueError(
                f"{self.path} holds both {found[0].label} and {found[1].label}: "
                "name the scan's file"
            )
        return found[0].path if found else None


class Format(NamedTuple):
    suffixes: tuple[str, ...]
    open: Callable[[Path, Amendments, ExitStack], Source]
    finders: dict[int, Callable[[Folder], Path | None]]  # by rank; each gives what to open


def _walnut(folder: Folder) -> Path | None:
    return next(filter(None, (find_file(folder.path, name) for name in WALNUT_FILES)), None)


def _xtekct(folder: Folder) -> Path | None:
    found = folder.of_kind(".xtekct")
    return folder.only(found) if found and not folder.is_described else None


def _tiff_series(folder: Folder) -> Path | None:
    tiffs = [member for member in folder.members if member.suffix in TIFF]
    return folder.path if folder.of_kind(".zip") or has_views(tiffs) else None


def _other_images(folder: Folder) -> Path | None:
    if has_series(folder.members) or has_series(files_below(folder.path)):
        return folder.path
    return folder.only(stacks_among(folder.members))


def _unsaved_array(folder: Folder) -> Path | None:
    return folder.only([m for m in folder.of_kind(".npy") if not is_saved_array(m.path)])


def _hdf5(folder: Folder) -> Path | None:
    """A NeXus file may link to the others."""
    return folder.only(folder.of_kind(".nxs", ".nx") or folder.of_kind(*_HDF5.suffixes))


_IMAGES = Format((*TIFF, ".zip"), open_images, {SURE: _tiff_series, DOUBTFUL: _other_images})
_HDF5 = Format((".h5", ".hdf5", ".hdf", ".nxs", ".nx"), open_hdf5, {LIKELY: _hdf5})
# Among finds of one rank, the first counts.
FORMATS = [
    Format(
        (".mat", ".png"),
        open_helsinki,
        {SURE: _walnut, LIKELY: lambda folder: folder.only(folder.of_kind(".mat"))},
    ),
    Format((".xtekct",), open_nikon, {SURE: _xtekct}),
    _IMAGES,
    Format(
        (".npy", ".zarr"),
        open_array,
        {
            LIKELY: lambda folder: _unsaved_array(folder) if folder.is_described else None,
            POSSIBLE: _unsaved_array,
            DOUBTFUL: lambda folder: folder.only(folder.of_kind(".npy")),
        },
    ),
    _HDF5,
]
KINDS = "a folder, or a file: " + ", ".join(suffix for each in FORMATS for suffix in each.suffixes)


def open_source(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    if not path.exists():
        raise FileNotFoundError(f"there is no scan at {path}")
    if path.is_dir() and path.suffix.casefold() != ".zarr":
        folder = Folder(path, amendments)
        for rank in RANKS:
            for each in FORMATS:
                if rank in each.finders and (found := each.finders[rank](folder)):
                    return each.open(found, amendments, stack)
        return _IMAGES.open(path, amendments, stack)
    for each in FORMATS:
        if path.suffix.casefold() in each.suffixes:
            return each.open(path, amendments, stack)
    raise ValueError(f"{path} is no known kind of scan: name {KINDS}")
