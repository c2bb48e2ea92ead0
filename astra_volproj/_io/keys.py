"""Which keys a geometry file has, how options amend them, and which were left unread."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from .metadata import Entry, Metadata, folded

# Keys that say one thing in different ways. Amending one drops the others.
_RIVALS = [({"angles"}, {"angleinterval", "anglelast"}), ({"centre"}, {"center"}, {"centrecolumn"})]
KEYS = [
    "GeometryType", "DistanceSourceOrigin", "DistanceSourceDetector", "PixelSize", "PixelHeight",
    "DistanceUnit", "PixelSizeUnit", "NumberImages", "Layout", "Data", "I0",
    "Angles", "AngleFirst", "AngleInterval", "AngleLast", "AngleUnit", "RotationDirection",
    "RotationAxis", "FlipHorizontal", "FlipVertical", "Centre", "Center", "CentreColumn",
    "DetectorRoll", "VerticalShift", "AxisShift", "AxisTilt",
]  # fmt: skip
_KNOWN = {folded(key): key for key in KEYS}
_MATTERS = re.compile(
    "rotat|direction|clockwise|flip|mirror|transpos|orient|offset|shift|tilt|(?<!cont)roll|skew|"
    "slant|(?<!per)cent(re|er)|^cor$|binning|magnif|pitch|pixelsize|distance|^s[odi]d$|angl|axis"
)
_ONLY_WITH_ANGLES = {"rotationdirection", "detectorroll", "verticalshift", "axisshift", "axistilt"}
_NOTHING = {"no", "none", "false", "off", "n/a", "na", "-", "1x1"}


def stated_keys(values: Mapping[str, Any] | None) -> Metadata:
    """The caller's own. A key that is not known is an error here, as nothing else wrote it."""
    if not isinstance(values := {} if values is None else values, Mapping):
        raise TypeError(f"stated must be a dictionary of the geometry file's keys, not {values!r}")
    stated = Metadata("the options")
    for key, value in values.items():
        if (name := folded(str(key))) not in _KNOWN:
            near = [_KNOWN[match] for match in difflib.get_close_matches(name[:40], _KNOWN, 1)]
            hint = f"is it {near[0]}?" if near else f"they are {', '.join(KEYS)}"
            raise ValueError(f"{key!r} is no key of a geometry file: {hint}")
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        stated.suggest(_KNOWN[name], value)
    return stated


def amend(keys: Metadata, others: Metadata) -> Metadata:
    for name, entries in others.entries.items():
        for rivals in (group for group in _RIVALS if any(name in way for way in group)):
            for dropped in set().union(*(way for way in rivals if name not in way)):
                keys.entries.pop(dropped, None)
        keys.entries[name] = entries
    if "angles" in others.entries:
        keys.folder, keys.rows = others.folder, others.rows
    elif others.rows:
        keys.rows, keys.stray = others.rows, others.stray
        keys.entries.pop("angles", None)
    return keys


def unread(keys: Metadata) -> list[Entry]:
    return [entries[0] for name, entries in keys.entries.items() if name not in keys.asked]


def warnings_about_unread(keys: Metadata) -> Iterator[str]:
    for entry in unread(keys):
        name = folded(entry.key)
        # The others of ours have nothing to add, such as distances for a parallel beam.
        matters = _MATTERS.search(name) and (name not in _KNOWN or name in _ONLY_WITH_ANGLES)
        if matters and not is_neutral(entry):
            advice = "see the manual for the keys that say such things"
            if "binning" in name:
                advice = "PixelSize must be that of the stored pixels, after any binning"
            yield f"a line that may matter was ignored: {entry.quoted}; {advice}"


def is_neutral(entry: Entry) -> bool:
    name, value = folded(entry.key), str(entry.value).casefold()
    zero = re.fullmatch(r"[+-]?0++([.,]0*+)?\s*+[a-z°]*+", value)
    one = re.fullmatch(r"1([.,]0*+)?", value) and re.search("binning|magnif", name)
    return bool(zero or one or not value or value.replace(" ", "") in _NOTHING)
