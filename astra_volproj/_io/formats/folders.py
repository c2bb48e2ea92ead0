"""Images with a geometry file: a numbered series in folders or zips, or the pages of one file."""

import re
from contextlib import ExitStack
from pathlib import Path

from ..angles import stated_views, vectors
from ..files import Member, files_below, files_in, files_in_zips
from ..geometry_file import CWI_TABLES, Amendments
from ..images import IMAGES, TIFF, Pages, all_pages, has_shape, page_count, read_image
from ..keys import Keys
from ..source import Field, Source, listing
from .file_names import (
    FEWEST_VIEWS,
    field_kind,
    find_series,
    in_order,
    is_named_as_a_field,
    is_only_of_fields,
)
from .helsinki import recognise_cone_beam

_CWI_CREDIT = "Der Sarkissian et al. (2019)"
_MOST_LONERS = 50  # files outside any series that are opened, to see whether they have pages


def images_among(members: list[Member]) -> list[Member]:
    return [m for m in members if m.suffix in IMAGES and not m.name.name.endswith("_preview.png")]


def has_series(members: list[Member]) -> bool:
    return _first_of_series(members) is not None


def stacks_among(members: list[Member]) -> list[Member]:
    """Files of many pages, that are least named like fields."""
    tiffs = [member for member in members if member.suffix in TIFF][:_MOST_LONERS]
    stacks = [member for member in tiffs if page_count(member) > 1]
    return [m for m in stacks if not any(field_kind(m, other) for other in stacks)] or stacks


def open_folder(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    """A folder, with its zips and subfolders; or a zip, with its numbered siblings."""
    loose = files_in(path if path.is_dir() else path.parent)
    zips = [member.path for member in loose if member.suffix == ".zip"]
    if path.is_dir():
        near, below = [*loose, *files_in_zips(zips, stack)], files_below(path)
    else:
        parts = [other for other in zips if _without_part(other) == _without_part(path)]
        near, below = list(files_in_zips(parts, stack)), []
    # Subfolders hold the fields. They hold the views only if nothing nearer does.
    members = near if has_views(near) else near + below
    if not images_among(members):
        raise ValueError(
            f"{path} holds no TIFF or PNG images, nor any other scan that is known here"
        )
    keys, text = amendments.find(path, members, loose)
    if _are_named_after_the_sample(near, below, expected := stated_views(keys)):
        members = near
    series = find_series(images_among(members), expected)
    if not has_series(members) and len(stacks := stacks_among(members)) == 1:
        source, first = _pages(stacks[0], keys, stack), stacks[0]
    elif series:
        source, first = open_series(in_order(series, path, expected, keys.name), keys), series.first
    else:
        raise ValueError(f"{path} holds no numbered images, nor just one TIFF file of many pages")
    return _completed(source, first, near + below, text)


def open_stack(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    if page_count(member := Member(path)) == 0:
        raise ValueError(f"{path} is a reconstruction, not a scan")
    beside = files_in(path.parent)
    namesakes = [other for other in beside if other.name.stem.casefold() == path.stem.casefold()]
    keys, text = amendments.find(path, namesakes, beside)
    source = _pages(member, keys, stack)
    if source.views == 1:
        raise ValueError(f"{path} is a single image: name the folder that holds its series")
    return _completed(source, member, beside + files_below(path.parent), text)


def has_views(members: list[Member]) -> bool:
    """Whether there is a series that is not one of fields alone."""
    first = _first_of_series(members)
    return first is not None and not is_named_as_a_field(first)


def open_series(frames: list[Member], keys: Keys) -> Source:
    shape = read_image(frames[0]).shape
    return Source(
        listing([frame.label for frame in frames]),
        len(frames),
        shape,
        lambda view, rows: read_image(frames[view], rows, shape),
        keys,
        list({frame.path for frame in frames}),
    )


def _are_named_after_the_sample(near: list[Member], below: list[Member], views: int | None) -> bool:
    """Whether the nearer series is the views, as dark_chocolate_1 is, whatever lies below."""
    if not (first := _first_of_series(near)) or is_only_of_fields(first.name.stem):
        return False
    if not is_named_as_a_field(first) or not has_series(below):
        return True
    own, other = (len(find_series(images_among(members)) or ()) for members in (near, below))
    return own > other + 1 if views is None else own == views and abs(other - views) > 1


def _first_of_series(members: list[Member]) -> Member | None:
    """If there is one of enough single images."""
    series = find_series(images_among(members))
    if series is None or len(series) < FEWEST_VIEWS or page_count(series.first) != 1:
        return None
    return series.first


def _without_part(path: Path) -> str:
    return re.sub(r"_\d+$", "_", path.stem.casefold())


def _pages(member: Member, keys: Keys, stack: ExitStack) -> Source:
    pages = Pages(member, stack)
    shape = pages.read(0).shape
    return Source(
        f"the pages of {member.label}",
        pages.count,
        shape,
        lambda view, rows: pages.read(view, rows, shape),
        keys,
        [member.path],
    )


def _completed(source: Source, first: Member, members: list[Member], text: Member | None) -> Source:
    """With its fields, and with what the known data sets leave unsaid."""
    # An unpacked copy counts once.
    images = {
        m.label: m for m in images_among(members) if (m.suffix in TIFF) == (first.suffix in TIFF)
    }
    for kind in ("flat", "dark"):
        found = [m for m in images.values() if field_kind(m, first) == kind and page_count(m)]
        found = _without_strangers(found, first, source)
        origin = listing([member.label for member in found])
        setattr(source, kind, Field.mean_of(all_pages(found, source.shape), origin))
        source.files += [member.path for member in found]
    source.files += [text.path] if text else []
    if text and text.name.name in CWI_TABLES:
        _recognise_cwi_walnut(source)
    return recognise_cone_beam(source)


def _without_strangers(fields: list[Member], first: Member, source: Source) -> list[Member]:
    """A subfolder may have a field's word in its name, and yet hold something else."""
    if any(member.folder == first.folder for member in fields):
        fields = [m for m in fields if m.folder == first.folder or is_only_of_fields(m.folder)]
    for folder in sorted({member.folder for member in fields} - {first.folder, ""}):
        inside = [member for member in fields if member.folder == folder]
        if not any(has_shape(member, source.shape) for member in inside):
            fields = [member for member in fields if member.folder != folder]
            fault = f"the folder {folder} holds no fields, as its images differ in size or kind"
            (source.keys.warnings if is_only_of_fields(folder) else source.notes).append(fault)
    return fields


def _recognise_cwi_walnut(source: Source) -> None:
    """Its images lie on their side, and its table runs from the last to the first."""
    keys = source.keys
    keys.suggest("Vectors", vectors(keys)[::-1])
    keys.suggest("RotationAxis", "horizontal")
    keys.suggest("FlipHorizontal", "yes")
    source.unit, source.credit = "mm", _CWI_CREDIT
