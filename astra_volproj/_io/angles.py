"""The angles that keys give: by their ends and step, as a list, or in a file of their own."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._checks import one_of, whole_number
from .._messages import how_to_state, stating
from .angle_lists import AngleList, numbers_in_line, numbers_in_rows, read_angle_list
from .keys import NUMBER, TABLE_WIDTHS, Keys

Degrees = NDArray[np.float64]

_MOST_VIEWS = 1_000_000
_RADIAN = float(np.degrees(1))
_UNITS = dict.fromkeys(["degrees", "degree", "deg", "degs", "°"], 1.0)
_UNITS |= dict.fromkeys(["radians", "radian", "rad", "rads"], _RADIAN)


def has_angles(keys: Keys) -> bool:
    listed_below = "angles" in keys.entries and not _has_table(keys)
    return listed_below or any(key in keys for key in ("Angles", "AngleInterval", "AngleLast"))


def has_vectors(keys: Keys) -> bool:
    given = any(not entry.line for entry in keys.entries.get("vectors", []))  # by a format
    return given or (bool(keys.rows) and not has_angles(keys))


def vectors(keys: Keys) -> NDArray[np.float64]:
    entry = keys.entry("Vectors")
    return np.array(entry.value, float) if entry and not entry.line else keys.table()


def stated_views(keys: Keys) -> int | None:
    """The number of views, if the keys fix it."""
    if has_vectors(keys):
        return len(keys.rows or vectors(keys))
    if (listed := _listed(keys)) is not None:
        return len(listed)
    if "NumberImages" in keys:
        name = f"NumberImages in {keys.name}"
        return whole_number(keys.number("NumberImages"), name, most=_MOST_VIEWS)
    if "AngleInterval" in keys and "AngleLast" in keys and (step := angle(keys, "AngleInterval")):
        steps = (angle(keys, "AngleLast") - angle(keys, "AngleFirst", 0)) / step
        name = f"the number of angles in {keys.name}"
        return whole_number(np.round(steps) + 1, name, most=_MOST_VIEWS)
    return None


def read_angles(keys: Keys, views: int, names: Sequence[str]) -> Degrees:
    """`names` are those of the views' files, if each has its own."""
    if found := _angle_list(keys):
        return found.in_order_of(names) * angle_unit(keys, found.unit)
    if (listed := _listed(keys)) is not None:
        return listed * angle_unit(keys)
    if not has_angles(keys):
        raise ValueError(
            f"{keys.name} has no AngleInterval, nor other angles: "
            f"pass {stating('Angles', 'FILE')}, or {how_to_state('AngleInterval', '...')}"
        )
    first = angle(keys, "AngleFirst", 0)
    if "AngleLast" not in keys:
        return np.asarray(first + angle(keys, "AngleInterval") * np.arange(views), float)
    angles = np.linspace(first, angle(keys, "AngleLast"), views)
    step = (angles[-1] - first) / max(views - 1, 1)
    stated = angle(keys, "AngleInterval", step)
    # It may be rounded, but by less than would make one view more or fewer.
    if views > 1 and abs(stated - step) > abs(step) * (0.5 / views + 0.002):
        raise ValueError(
            f"{keys.name}: {views} views from AngleFirst to AngleLast are {step:g} degrees "
            f"apart, but AngleInterval is {stated:g}"
        )
    return angles


def angle(keys: Keys, key: str, default: float | None = None, unit: str = "") -> float:
    """In degrees. It is written in its own unit, or else in the given one, or in AngleUnit."""
    if key not in keys and default is not None:
        return default
    value, own = keys.measure(key)
    return value * angle_unit(keys, own or unit)


def angle_file(keys: Keys) -> Path | None:
    entry = keys.entry("Angles")
    if not entry or not isinstance(entry.value, str):
        return None
    path = keys.folder / entry.value[:1000]
    first = entry.value.lstrip("[( ").replace(",", " ").replace(";", " ").split(maxsplit=1)[:1]
    is_list = not first or NUMBER.fullmatch(first[0].rstrip("])"))
    return None if is_list and not path.suffix[1:].isalpha() else path


def _has_table(keys: Keys) -> bool:
    return all(len(row.cells) in TABLE_WIDTHS for row in keys.rows)


def angle_unit(keys: Keys, own: str = "") -> float:
    unit = (own or keys.text("AngleUnit", "degrees")).casefold().strip(".[]() ")
    return _UNITS[one_of(unit, f"the unit of the angles in {keys.name}", list(_UNITS))]


def _angle_list(keys: Keys) -> AngleList | None:
    if (path := angle_file(keys)) and path not in keys.parsed:
        keys.parsed[path] = read_angle_list(path)
    return keys.parsed.get(path)


def _listed(keys: Keys) -> Degrees | None:
    entry = keys.entry("Angles")
    if found := _angle_list(keys):
        return found.values
    if entry and not isinstance(entry.value, str):
        if (values := np.asarray(entry.value, float)).ndim != 1 or not np.isfinite(values).all():
            raise ValueError(f"the angles in {entry.place} must be a list of finite numbers")
        return values
    text, place = (entry.value, f"{entry.place}, Angles") if entry else ("", "")
    listed = keys.numbers(text, place)
    # The list may go on in the next lines, unless those are a table with a row for each angle.
    is_table = len(listed) == len(keys.rows) and _has_table(keys)
    if _rows_follow_angles(keys) and not is_table:
        listed = numbers_in_line(keys, text, place) + numbers_in_rows(keys)
    return np.array(listed) if listed else None


def _rows_follow_angles(keys: Keys) -> bool:
    if not (keys.rows and "angles" in keys.entries):
        return False
    lines = (entry.line for entries in keys.entries.values() for entry in entries)
    above = max((line for line in lines if line < keys.rows[0].line), default=-1)
    return any(entry.line == above for entry in keys.entries["angles"])
