"""Images with a geometry file: a numbered series in folders or zips, or the pages of one file."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..angles import stated_views, vectors
from ..files import Member, files_below, files_in, files_in_zips
from ..geometry_file import CWI_TABLES, Amendments
from ..images import IMAGES, TIFF, Pages, all_pages, has_shape, page_count, read_image
from ..keys import Keys
from ..source import Field, Source, listing
from .file_names import (
    FEWEST_VIEWS,
    before_and_after,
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


def open_images(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    is_file = path.is_file() and path.suffix.casefold() in TIFF
    return (_open_file if is_file else _open_folder)(path, amendments, stack)


def _open_folder(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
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
    elif not has_views(members) and (sinogram := _sinogram_among(members, keys)):
        source, first = sinogram
    elif series:
        source, first = open_series(in_order(series, path, expected, keys.name), keys), series.first
    else:
        raise ValueError(f"{path} holds no numbered images, nor just one TIFF file of many pages")
    return _completed(source, first, near + below, text)


def _open_file(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    if page_count(member := Member(path)) == 0:
        raise ValueError(f"{path} is a reconstruction, not a scan")
    beside = files_in(path.parent)
    namesakes = [other for other in beside if other.name.stem.casefold() == path.stem.casefold()]
    keys, text = amendments.find(path, namesakes, beside)
    source = _pages(member, keys, stack)
    if source.views == 1:
        is_alone = _is_named_sinogram(member) or not has_views(beside)
        if not (sinogram := is_alone and _sinogram_among([member], keys)):
            raise ValueError(
                f"{path} is a single image: name the folder that holds its series. "
                "If it is a sinogram, put that word in its name"
            )
        source = sinogram[0]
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
        names=[frame.name.name for frame in frames],
    )


def field_from(members: list[Member], kind: str, source: Source, origin: str) -> Field | None:
    """Only the beam drifts, so darks are averaged whenever they were taken."""
    before, after = before_and_after(members) if kind == "flat" else (members, [])
    stages = {-1.0: all_pages(before, source.shape), source.views: all_pages(after, source.shape)}
    return Field.in_stages(stages, origin)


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


def _is_named_sinogram(member: Member) -> bool:
    return "sino" in member.name.stem.casefold()


def _sinogram_among(members: list[Member], keys: Keys) -> tuple[Source, Member] | None:
    """The only image but for fields, if its name or its size shows that it holds all views."""
    images = [m for m in members if m.suffix in TIFF and not is_named_as_a_field(m)]
    images = [m for m in images if _is_named_sinogram(m)] or images
    if len(images := [m for m in images[:_MOST_LONERS] if page_count(m) == 1]) != 1:
        return None
    image, views = read_image(member := images[0]), stated_views(keys)
    side = "column" if image.shape[0] != views == image.shape[1] else "row"
    sinogram = image.T if side == "column" else image
    if not (_is_named_sinogram(member) or views == len(sinogram)):
        return None
    source = Source(
        f"the sinogram {member.label}",
        len(sinogram),
        (1, sinogram.shape[1]),
        lambda view, rows: sinogram[view : view + 1][rows],
        keys,
        [member.path],
        notes=[f"each {side} of {member.label} is a view"],
    )
    return source, member


def _completed(source: Source, first: Member, members: list[Member], text: Member | None) -> Source:
    """With its fields, and with what the known data sets leave unsaid."""
    # An unpacked copy counts once.
    images = {
        m.label: m for m in images_among(members) if (m.suffix in TIFF) == (first.suffix in TIFF)
    }
    others = {m.folder for m in images.values()} - {first.folder, ""}
    for folder in sorted(others):
        if _is_another_scan(inside := [m for m in images.values() if m.folder == folder]):
            for member in inside:
                del images[member.label]
    for kind in ("flat", "dark"):
        found = [m for m in images.values() if field_kind(m, first) == kind and page_count(m)]
        found = _without_strangers(found, first, source)
        origin = listing([member.label for member in found])
        setattr(source, kind, field_from(found, kind, source, origin))
        source.files += [member.path for member in found]
    source.files += [text.path] if text else []
    if text and text.name.name in CWI_TABLES:
        _recognise_cwi_walnut(source)
    return recognise_cone_beam(source)


def _is_another_scan(images: list[Member]) -> bool:
    """Whether a subfolder has both views and fields for them."""
    views = [m for m in images if not is_named_as_a_field(replace(m, folder=""))]
    if len(views) == len(images) or is_only_of_fields(images[0].folder):
        return False
    return len(views) >= FEWEST_VIEWS or any(
        page_count(member) > 1 or _is_named_sinogram(member) for member in views
    )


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
    keys.suggest("Vectors", (table := vectors(keys))[::-1])
    # Its last view repeats the first, but for the corrections.
    steps = np.linalg.norm(table[[-1, 1 % len(table)], :3] - table[0, :3], axis=1)
    source.repeats_first = bool(steps[0] < steps[1] / 2)
    keys.suggest("RotationAxis", "horizontal")
    keys.suggest("FlipHorizontal", "yes")
    source.unit, source.credit = "mm", _CWI_CREDIT
