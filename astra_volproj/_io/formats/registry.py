"""Tells which format a path holds, and opens it."""

from contextlib import ExitStack
from pathlib import Path

from ..files import Member, files_below, files_in, find_file
from ..geometry_file import Amendments
from ..images import TIFF
from ..results import is_saved_array
from ..source import Source
from .arrays import open_array
from .folders import has_series, has_views, open_folder, open_stack, stacks_among
from .hdf5 import SUFFIXES, open_hdf5
from .helsinki import WALNUT_FILES, open_mat, open_png
from .nikon import open_nikon

KINDS = "a folder, or a .zip, .tif, .h5, .nxs, .xtekct, .mat, .npy or .zarr"


def open_source(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    if not path.exists():
        raise FileNotFoundError(f"there is no scan at {path}")
    if path.is_dir() and path.suffix.casefold() != ".zarr":
        if (file := _scan_file_in(path, amendments)) is None:
            return open_folder(path, amendments, stack)
        path = file
    suffix = path.suffix.casefold()
    if suffix in (".npy", ".zarr"):
        return open_array(path, amendments)
    if suffix in (".zip", *TIFF, *SUFFIXES):
        opener = open_folder if suffix == ".zip" else open_stack if suffix in TIFF else open_hdf5
        return opener(path, amendments, stack)
    if suffix == ".xtekct":
        return open_nikon(path, amendments)
    if suffix not in (".mat", ".png"):
        raise ValueError(f"{path} is no known kind of scan: name {KINDS}")
    if amendments.geometry:
        raise ValueError(f"{path} carries its own geometry: leave out the geometry file")
    source = open_mat(path) if suffix == ".mat" else open_png(path)
    amendments.applied_to(source.keys)
    return source


def _scan_file_in(folder: Path, amendments: Amendments) -> Path | None:
    """The one file that is the scan, or describes it. None for images with a geometry file."""
    if known := next(filter(None, (find_file(folder, name) for name in WALNUT_FILES)), None):
        return known
    members = files_in(folder)

    def of_kind(*suffixes: str) -> list[Member]:
        return [m for m in members if m.suffix in suffixes and "_recon" not in m.label.casefold()]

    described = amendments.is_found_among(members)
    if of_kind(".xtekct") and not described:
        return _only(of_kind(".xtekct"), members)
    if of_kind(".zip") or has_views([member for member in members if member.suffix in TIFF]):
        return None
    if matlab := of_kind(".mat"):
        return _only(matlab, members)
    # Results may lie beside their scan, so files that look like those come last.
    arrays, hdf5 = of_kind(".npy"), of_kind(*SUFFIXES[:2]) or of_kind(*SUFFIXES)
    unsaved = [member for member in arrays if not is_saved_array(member.path)]
    if unsaved and (described or not hdf5):
        return _only(unsaved, members)
    if hdf5:
        return _only(hdf5, members)
    if has_series(members) or has_series(files_below(folder)):
        return None
    found = stacks_among(members) or arrays
    return _only(found, members) if found else None


def _only(found: list[Member], beside: list[Member]) -> Path:
    stems = [member.name.stem for member in beside if member.suffix in (".txt", ".ini", ".csv")]
    found = [member for member in found if member.name.stem in stems] or found
    if len(found) > 1:
        raise ValueError(
            f"{found[0].path.parent} holds both {found[0].label} and {found[1].label}: "
            "name the scan's file"
        )
    return found[0].path
