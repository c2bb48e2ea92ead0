"""Scans that come with a geometry file: TIFFs in folders or zips, and .npy arrays."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from .._checks import one_of
from .._files import open_zarr
from .description import annotate, describe, is_description, stated_views
from .source import MOST_PIXELS, Frame, Source
from .text import SIZE_LIMIT, Metadata, read_metadata

_TEXT = (".txt", ".ini", ".csv", ".tsv", ".cfg", ".geom")
_TIFF = (".tif", ".tiff")
_FLAT = re.compile(r"(^|[^a-z])(flats?|flatfield|white|bright|openbeam|io)([^a-z]|$)")
_DARK = re.compile(r"(^|[^a-z])(darks?|darkfield|di)([^a-z]|$)")


@dataclass(frozen=True)
class Member:
    """A file on disk or in a zip."""

    path: Path
    archive: zipfile.ZipFile | None = None
    entry: str = ""

    @property
    def name(self) -> PurePosixPath:
        return PurePosixPath(self.entry.replace("\\", "/") or self.path.name)

    def __str__(self) -> str:
        return f"{self.entry} in {self.path}" if self.archive else str(self.path)

    def open(self) -> IO[bytes]:
        return self.archive.open(self.entry) if self.archive else self.path.open("rb")


@contextmanager
def _named(what: object) -> Iterator[None]:
    """Decoders raise all kinds of error for a damaged file, and seldom name it."""
    try:
        yield
    except (MemoryError, PermissionError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"cannot read {what} ({error}): is it truncated? Copy it again") from error


def read_image(member: Member, shape: tuple[int, ...] | None = None) -> Frame:
    import tifffile

    with _named(member), ExitStack() as stack:
        file: Any = stack.enter_context(member.open())
        if member.archive:
            # Seeking backwards in a zip would inflate it again.
            file = io.BytesIO(
                file.read(8 * (np.prod(shape) if shape else MOST_PIXELS) + SIZE_LIMIT)
            )
        tiff = stack.enter_context(tifffile.TiffFile(file))
        page: Any = tiff.pages.first
        if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "uif":
            fault = "is not a grey image"
        elif page.size > MOST_PIXELS or page.shape != (shape or page.shape):
            fault = f"has shape {page.shape}, " + (
                f"unlike the first, {shape}" if shape else "which is too large"
            )
        elif any(
            not getattr(later, "is_reduced", False)
            for later in map(tiff.pages.get, range(1, min(len(tiff.pages), 3)))
        ):
            fault = "has several pages: save one file per view"
        elif page.compression in tifffile.TIFF.DECOMPRESSORS:
            return page.asarray()
        else:
            from PIL import Image

            file.seek(0)
            return np.asarray(Image.open(file))
    raise ValueError(f"{member} {fault}")


def read_field(path: Path) -> Frame:
    """A flat or dark field, from a TIFF or a .npy."""
    return _mapped(path) if path.suffix.casefold() == ".npy" else read_image(Member(path))


def open_images(path: Path, geometry: Path | None, stack: ExitStack) -> Source:
    members = list(_members(path, stack))
    beside = [] if path.is_dir() else _files_in(path.parent)
    metadata, text = _find_description(path, geometry, members, beside)
    images = [member for member in members if member.name.suffix.casefold() in _TIFF]
    frames = _numbered(path, images, metadata)
    shape, others = read_image(frames[0]).shape, set(images) - set(frames)

    def mean_of(pattern: re.Pattern[str]) -> Frame | None:
        found = sorted(
            (member for member in others if pattern.search(member.name.stem.casefold())), key=str
        )
        total: Any = sum(read_image(member, shape).astype(np.float32) for member in found)
        return total / len(found) if found else None

    files = [text, *{member.path for member in images}]
    source = Source(
        describe(metadata, len(frames), shape), lambda view: read_image(frames[view], shape), files
    )
    source.flat, source.dark = mean_of(_FLAT), mean_of(_DARK)
    return annotate(source, metadata)


def open_array(path: Path, geometry: Path | None) -> Source:
    beside = _files_in(path.parent)
    namesakes = [member for member in beside if member.name.stem.casefold() == path.stem.casefold()]
    metadata, text = _find_description(path, geometry, namesakes, beside)
    array = _mapped(path)
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(f"{path} has shape {array.shape}: projections have two or three axes")
    axis = 0 if array.ndim == 2 else _view_axis(path, array.shape, metadata)

    def read(view: int) -> Frame:
        return np.atleast_2d(array[(slice(None),) * axis + (view,)])

    shape = 1 if array.ndim == 2 else array.shape[1 - axis], array.shape[-1]
    if shape[0] * shape[1] > MOST_PIXELS:
        raise ValueError(f"{path} has views of shape {shape}, which is too large")
    return annotate(
        Source(describe(metadata, array.shape[axis], shape), read, [path, text]), metadata
    )


def _view_axis(path: Path, shape: tuple[int, ...], metadata: Metadata) -> int:
    layouts = ["views,rows,columns", "rows,views,columns"]
    if layout := ",".join(re.findall(r"\w+", metadata.text("Layout").casefold())):
        return layouts.index(one_of(layout, f"Layout in {metadata.name}", layouts))
    if (
        len(fitting := [axis for axis in (1, 0) if stated_views(metadata) in (None, shape[axis])])
        == 2
    ):
        raise ValueError(
            f"either of the first two axes of {path} may be the views: add "
            f"'Layout = rows, views, columns' or 'Layout = views, rows, columns' to {metadata.name}"
        )
    return [*fitting, 1][0]


def _mapped(path: Path) -> Frame:
    with _named(path):
        array = open_zarr(path) if path.is_dir() else np.lib.format.open_memmap(path, "r")
    if array.dtype.kind not in "uif":
        raise ValueError(f"{path} holds {array.dtype}, not real numbers")
    return array


def _is_hidden(name: PurePosixPath) -> bool:
    return name.name.startswith((".", "~")) or "__MACOSX" in name.parts


def _files_in(folder: Path) -> list[Member]:
    return [
        m
        for m in map(Member, sorted(folder.iterdir()))
        if m.path.is_file() and not _is_hidden(m.name)
    ]


def _members(path: Path, stack: ExitStack) -> Iterator[Member]:
    """A folder's files and its zips' contents, or those of a zip and its numbered siblings."""
    loose = _files_in(path if path.is_dir() else path.parent)
    zips = [member.path for member in loose if member.name.suffix.casefold() == ".zip"]
    if path.is_dir():
        yield from loose
        if not any(member.name.suffix.casefold() in _TIFF for member in loose) and not zips:
            for folder in sorted(entry for entry in path.iterdir() if entry.is_dir()):
                yield from _files_in(folder)
    else:
        series = re.sub(r"_\d+$", "_", path.stem.casefold())
        zips = [other for other in zips if re.sub(r"_\d+$", "_", other.stem.casefold()) == series]
    for zipped in zips:
        with _named(zipped):
            archive = stack.enter_context(zipfile.ZipFile(zipped))
        entries = (
            Member(zipped, archive, entry.filename)
            for entry in archive.infolist()
            if not entry.is_dir()
        )
        yield from (member for member in entries if not _is_hidden(member.name))


def _find_description(
    scan: Path, given: Path | None, *places: list[Member]
) -> tuple[Metadata, Path]:
    if given:
        with given.open("rb") as file:
            return read_metadata(file, str(given)), given
    faults = []
    for members in places:
        found: list[tuple[Metadata, Path]] = []
        for member in (m for m in members if m.name.suffix.casefold() in _TEXT):
            try:
                with member.open() as file:
                    metadata = read_metadata(file, str(member))
            except (ValueError, zipfile.BadZipFile) as error:
                faults.append(f" ({error})")
                continue
            is_copy = any(
                (other.entries, other.rows) == (metadata.entries, metadata.rows)
                for other, _ in found
            )
            if (
                is_description(metadata) or member.name.stem.casefold() == "geometry"
            ) and not is_copy:
                found.append((metadata, member.path))
        if len(found) > 1:
            raise ValueError(
                f"both {found[0][0].name} and {found[1][0].name} describe a geometry: "
                "name one with --geometry"
            )
        if found:
            return found[0]
    raise ValueError(
        f"found no geometry file for {scan}{''.join(faults)}: name one with --geometry"
    )


def _numbered(scan: Path, images: list[Member], metadata: Metadata) -> list[Member]:
    """The longest numbered series among the images, in order and without gaps."""
    series: dict[tuple[str, str], dict[int, list[Member]]] = defaultdict(lambda: defaultdict(list))
    for member in images:
        if match := re.fullmatch(r"(.*?)(\d+)(\D*)", member.name.stem.casefold()):
            series[match[1], match[3]][int(match[2])].append(member)
    fields = [key for key in series if _FLAT.search("".join(key)) or _DARK.search("".join(key))]
    ranked = sorted(
        [key for key in series if key not in fields] or fields, key=lambda key: -len(series[key])
    )
    if not ranked:
        raise ValueError(
            f"{scan} holds no numbered TIFF images, nor any other scan that is known here"
        )
    if len(ranked) > 1 and len(series[ranked[0]]) == len(series[ranked[1]]):
        raise ValueError(
            f"{scan} holds two series, {ranked[0][0]}* and {ranked[1][0]}*: move one away"
        )
    numbered, expected = series[ranked[0]], stated_views(metadata)
    first, last = min(numbered), max(numbered)
    digits = min(len(m[0].name.stem) for m in numbered.values()) - len("".join(ranked[0]))

    def called(number: int) -> str:
        return f"{ranked[0][0]}{number:0{digits}d}{ranked[0][1]}{numbered[first][0].name.suffix}"

    if last - first + 1 > len(numbered):
        gap = next(number + 1 for number in sorted(numbered) if number + 1 not in numbered)
        count = max(expected or 0, last - first + 1) - len(numbered)
        raise ValueError(f"projection {called(gap)} is missing from {scan} ({count} in all)")
    if expected and len(numbered) < expected:
        ends = [last + 1] if first == 0 else [first - 1] if first > 1 else [last + 1, 0]
        raise ValueError(
            f"{metadata.name} describes {expected} views but {scan} has {len(numbered)}: "
            f"projection {' or '.join(map(called, ends))} is missing"
        )
    for copies in numbered.values():
        # An unpacked copy beside its zip is no conflict.
        if len(same := [m for m in copies if not m.archive] or copies) > 1:
            raise ValueError(f"{same[0]} and {same[1]} have the same number: remove one")
    return [
        min(numbered[number], key=lambda member: member.archive is not None)
        for number in sorted(numbered)
    ]
