"""NXtomo, and other NeXus files whose frames have an image_key."""

import posixpath
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._messages import how_to_state
from ..datasets import Stack, by_place, degrees_in, followed, length_in, number_in, text_of
from ..files import UnfitError
from ..keys import Keys
from ..source import Source, listing

_PROJECTION, _FLAT, _DARK = range(3)  # values of image_key
_DEEPEST = 3  # below an entry: subentry, instrument, detector
_MOST_GROUPS = 10_000  # links can form loops


def read_nexus(path: Path, file: Any, stated: Keys, is_parallel: bool) -> Source:
    """`stated` are the caller's keys."""
    keys = Keys(str(path))
    entries = {name: _groups_from(file.get(name)) for name in file}
    own = entries.pop(_chosen_entry(entries, stated, keys))
    detector = max(filter(_has_frames, own), key=_merit)
    data = Stack(path, detector, "data")
    # The ESRF marks its frames for alignment in a second key.
    name = "image_key_control" if "image_key_control" in detector else "image_key"
    if (kinds := followed(path, detector, name)).shape != (data.count,):
        raise UnfitError(f"{path} has {data.count} frames, but {name} has shape {kinds.shape}")
    views, flats, darks = (np.flatnonzero(kinds[()] == k) for k in (_PROJECTION, _FLAT, _DARK))
    if not len(views):
        raise UnfitError(f"{name} in {path} marks no frame as a projection")
    # Where the groups at the top are no entries, the sample is one of them.
    others = [groups for groups in entries.values() if not any(map(_has_frames, groups))]
    groups = sorted(sum(others, own), key=lambda group: -_kinship(group, detector))
    if (angles := _find_angles(groups, detector, data.count)) is not None:
        keys.suggest("Angles", degrees_in(angles)[views])
    if "PixelSize" not in stated:
        _add_pixel_size(keys, [*filter(_is_sample, groups if is_parallel else []), detector])
    _add_flips(keys, own[0], detector)
    # A series of flats lies next to its neighbouring views, however long it is.
    places = np.searchsorted(views, flats) - 0.5
    places += 0.5 * (places > len(views) - 1) - 0.5 * (places < 0)
    return Source(
        f"NeXus, {data.name}",
        len(views),
        data.shape,
        lambda view, rows: data.read(views[view], rows),
        keys,
        [path, data.file, *([Path(angles.file.filename)] if angles is not None else [])],
        data.field(by_place(places, flats), data.shape),
        data.field({0: darks.tolist()}, data.shape),
    )


def _groups_from(entry: Any) -> list[Any]:
    """The entry itself comes first."""
    level = found = [entry] if hasattr(entry, "keys") else []
    for _ in range(_DEEPEST):
        inner = (group.get(name) for group in level for name in group)
        level = [node for node in inner if hasattr(node, "keys")][: _MOST_GROUPS - len(found)]
        found = found + level
    return found


def _chosen_entry(entries: dict[str, list[Any]], stated: Keys, keys: Keys) -> str:
    """The one that the caller names, or else the largest scan."""
    detectors = {
        name: max(found, key=_merit)
        for name, groups in entries.items()
        if (found := list(filter(_has_frames, groups)))
    }
    if not detectors:
        raise UnfitError(
            f"{keys.name} has neither Data Exchange's /exchange nor NXtomo's image_key"
        )
    if wanted := stated.text("Entry").strip("/"):
        if wanted not in detectors:
            raise UnfitError(
                f"{keys.name} has no scan {wanted!r}: Entry must be {' or '.join(detectors)}"
            )
        keys.asked.add("entry")
        return wanted
    chosen = max(detectors, key=lambda name: _merit(detectors[name]))
    frames = detectors[chosen].get("data")
    if others := [name for name, g in detectors.items() if _merit(g)[0] and g["data"] != frames]:
        keys.warnings.append(
            f"{keys.name} holds several scans: {chosen} is read, and not {listing(others)}. "
            f"To choose, {how_to_state('Entry', others[0])}"
        )
    return chosen


def _has_frames(group: Any) -> bool:
    return "image_key" in group and group.get("data", getlink=True) is not None


def _merit(group: Any) -> tuple[bool, int, bool]:
    """Not all detectors' files were always kept. A group for plotting only links to one."""
    data = group.get("data")
    is_detector = _class_of(group) == "NXdetector" or "instrument" in group.name
    return getattr(data, "ndim", 0) == 3, getattr(data, "size", 0), is_detector


def _class_of(group: Any) -> str:
    return text_of(group.attrs.get("NX_class", ""))


def _is_sample(group: Any) -> bool:
    return _class_of(group) == "NXsample" or posixpath.basename(group.name) == "sample"


def _kinship(group: Any, detector: Any) -> int:
    return len(posixpath.commonpath([group.name, detector.name]))


def _find_angles(groups: list[Any], detector: Any, count: int) -> Any:
    """NXtomo's; or else the axis that is plotted with the detector's frames."""
    found = [group.get("rotation_angle") for group in groups]
    for group in groups:
        if group.get("data") == detector["data"]:
            found += [group.get(name) for name in group if re.search("theta|angle|rot", name)]
    return next((node for node in found if getattr(node, "shape", None) == (count,)), None)


def _add_pixel_size(keys: Keys, groups: list[Any]) -> None:
    """From the first that has one. The sample's includes the magnification of the optics."""
    for group in groups:
        width, height = (length_in(group.get(f"{axis}_pixel_size")) for axis in "xy")
        if width:
            keys.suggest("PixelSize", width)
            keys.suggest("PixelHeight", height if height != width else None)
            return


def _add_flips(keys: Keys, entry: Any, detector: Any) -> None:
    """By two flags, or by half turns of the detector, which replace those."""
    flips = np.array([bool(number_in(detector.get(f"{axis}_flipped"))) for axis in "xy"])
    steps = detector.get("transformations")
    turns = [step for step in steps.values() if _is_turn(step)] if hasattr(steps, "keys") else []
    # What a half turn about x, y and z flips. The ESRF's first layouts have z up, and not y.
    version = np.ravel(entry.attrs.get("version", 2))[0]
    is_early = "NeXus_Coordinate_System" not in entry.attrs and text_of(version)[:2] in ("0.", "1.")
    effects = np.array([[1, 1], [0, 1], [1, 0]] if is_early else [[0, 1], [1, 0], [1, 1]], bool)
    flips &= not turns
    for turn in turns:
        degrees, axes = degrees_in(turn)[0], np.flatnonzero(turn.attrs.get("vector", []))
        if np.isclose(degrees % 360, 180) and len(axes) == 1 and axes[0] < 3:
            flips ^= effects[axes[0]]
        else:
            keys.warnings.append(
                f"a turn of the detector by {degrees:g} degrees was ignored: {turn.name}. "
                "See the keys DetectorRoll and RotationAxis"
            )
    for key, is_flipped in zip(("FlipHorizontal", "FlipVertical"), flips, strict=True):
        keys.suggest(key, "yes" if is_flipped else None)


def _is_turn(step: Any) -> bool:
    is_turned = bool(number_in(step)) and degrees_in(step)[0] % 360 != 0
    return is_turned and text_of(step.attrs.get("transformation_type", "")) == "rotation"
