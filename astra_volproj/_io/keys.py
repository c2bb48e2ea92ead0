"""Keys with their values, and a table: from a text, from a format's own fields, or from options."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import finite_number
from .._messages import how_to_state

NUMBER = re.compile(r"[+-]?(\d++(?:[.,]\d*+)?|[.,]\d++)([eE][+-]?\d++)?")
TABLE_WIDTHS = (6, 12, 13)

# No scan has numbers beyond these, and within them no product of a few overflows.
_LEAST, _LARGEST = 1e-40, 1e30
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COLUMN_PREFIX = re.compile(r"^(source|src|ray|detector|det)")
_LIST_GAP = re.compile(r",?[;\s]+")

# Keys that say one thing in different ways. Amending one drops the others.
_RIVALS = [({"angles"}, {"angleinterval", "anglelast"}), ({"centre"}, {"center"}, {"centrecolumn"})]
KEYS = [
    "GeometryType", "DistanceSourceOrigin", "DistanceSourceDetector", "PixelSize", "PixelHeight",
    "DistanceUnit", "PixelSizeUnit", "NumberImages", "Layout", "Data", "I0",
    "Angles", "AngleFirst", "AngleInterval", "AngleLast", "AngleUnit", "RotationDirection",
    "RotationAxis", "FlipHorizontal", "FlipVertical", "Centre", "Center", "CentreColumn",
    "DetectorRoll", "VerticalShift", "AxisShift", "AxisTilt", "KeepBlankViews", "Entry",
]  # fmt: skip
_KNOWN = {key.casefold(): key for key in KEYS}
_MATTERS = re.compile(
    "rotat|direction|clockwise|flip|mirror|transpos|orient|offset|shift|tilt|(?<!cont)roll|skew|"
    "slant|(?<!per)cent(re|er)|^cor$|binning|magnif|pitch|pixelsize|distance|^s[odi]d$|angl|axis"
)
_ONLY_WITH_ANGLES = {"rotationdirection", "detectorroll", "verticalshift", "axisshift", "axistilt"}
_NOTHING = {"no", "none", "false", "off", "n/a", "na", "-", "1x1"}


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Entry:
    key: str
    value: Any  # text, or numbers that need no parsing
    origin: str
    line: int = 0
    written: str = ""

    @property
    def place(self) -> str:
        return f"{self.origin}, line {self.line}" if self.line else self.origin

    @property
    def quoted(self) -> str:
        return f"{self.place}: {(self.written or f'{self.key}={self.value}')[:80]!r}"


@dataclass(eq=False)
class Keys:
    """Keys are matched whatever their case, spaces, hyphens and underscores."""

    name: str
    folder: Path = Path()  # that the files which it names are in
    entries: dict[str, list[Entry]] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    stray: list[Row] = field(default_factory=list)
    asked: set[str] = field(default_factory=set)  # the keys whose values were read
    warnings: list[str] = field(default_factory=list)  # about lines that were passed over
    parsed: dict[object, Any] = field(default_factory=dict)  # its table, and files that it names

    @classmethod
    def of(cls, name: str, values: Mapping[str, Any]) -> "Keys":
        keys = cls(name)
        for key, value in values.items():
            keys.suggest(key, value)
        return keys

    def add(self, entry: Entry) -> None:
        self.entries.setdefault(folded(entry.key), []).append(entry)

    def suggest(self, key: str, value: Any) -> None:
        """What a format implies, unless the key is there."""
        if key not in self and value is not None:
            self.add(Entry(key, value, self.name))

    def __contains__(self, key: str) -> bool:
        return bool(self._given(key))

    def entry(self, key: str) -> Entry | None:
        self.asked.add(folded(key))
        if not (found := self._given(key)):
            return None
        for other in found[1:]:
            if str(other.value).casefold() != str(found[0].value).casefold():
                raise ValueError(
                    f"{self.name} gives {key} different values, "
                    f"in lines {found[0].line} and {other.line}: keep one"
                )
        return found[0]

    def text(self, key: str, default: str = "") -> str:
        entry = self.entry(key)
        return str(entry.value) if entry else default

    def number(self, key: str, default: float | None = None) -> float:
        if entry := self.entry(key):
            return self.parse(entry.value, f"{entry.place}, {key}")
        if default is None:
            raise ValueError(f"{self.name} has no {key}: {how_to_state(key, '...')}")
        return default

    def measure(self, key: str) -> tuple[float, str]:
        """A number, and the unit that follows it, if any."""
        entry = self.entry(key)
        if entry and isinstance(entry.value, str) and (match := NUMBER.match(entry.value)):
            unit = entry.value[match.end() :].strip(" \t,;[]()")
            if unit.isalpha() or unit == "°":
                return self.parse(match[0].rstrip(","), f"{entry.place}, {key}"), unit
        return self.number(key), ""

    def numbers(self, text: str, place: str) -> list[float]:
        text = text.strip("[](), ")
        parts = _LIST_GAP.split(text) if re.search(r"[;\s]", text) else text.split(",")
        return [self.parse(part, place) for part in parts if part]

    def table(self) -> NDArray[np.float64]:
        """The rows as ASTRA's vectors, in the order of their header if that names the columns."""
        if "table" not in self.parsed:
            self.parsed["table"] = self._parsed_table()
        return np.array(self.parsed["table"])

    def _parsed_table(self) -> NDArray[np.float64]:
        self.refuse_text_among_rows()
        above = (row.cells for row in reversed(self.stray) if row.line < self.rows[0].line)
        header, table = next(above, []), []
        order = named_columns(header)
        widths = [len(header)] if order else list(TABLE_WIDTHS)
        for line, _, cells in self.rows:
            if len(cells) not in widths:
                raise ValueError(
                    f"{self.name}, line {line}: found {len(cells)} values, but each view of this "
                    f"table of vectors needs {' or '.join(map(str, widths))}"
                )
            widths, place = [len(cells)], f"{self.name}, line {line}"
            table.append([self.parse(cells[i], place) for i in order or range(len(cells))])
        return np.array(table)

    def refuse_text_among_rows(self) -> None:
        for line, text, _ in self.stray:
            if self.rows[0].line < line < self.rows[-1].line:
                raise ValueError(f"{self.name}, line {line}: {text[:40]!r} is not a row of numbers")

    def parse(self, text: Any, place: str) -> float:
        if not isinstance(text, str):
            return finite_number(text, place)
        if not NUMBER.fullmatch(text) or abs(value := float(text.replace(",", "."))) > _LARGEST:
            raise ValueError(f"{place}: {text[:40]!r} is not a plain number such as 1234.5")
        if _GROUPED.fullmatch(text):
            marks = self._decimal_marks
            if marks != {text[-4]} and (marks or text[-4] == ","):
                raise ValueError(
                    f"{place}: {text!r} may be a fraction or have a thousands "
                    f"separator: write {text}0 or {text[:-4]}{text[-3:]}"
                )
        return value if abs(value) > _LEAST else 0.0

    def _given(self, key: str) -> list[Entry]:
        found = self.entries.get(folded(key), [])
        return [entry for entry in found if not isinstance(entry.value, str) or entry.value]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        cells = [cell for row in self.rows for cell in row.cells]
        for entries in self.entries.values():
            cells += [cell for e in entries if e.line for cell in _LIST_GAP.split(e.value)]
        plain = [cell for cell in cells if NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell)]
        return {mark for cell in plain for mark in ".," if mark in cell}


def folded(key: str) -> str:
    return re.sub(r"[\s_-]", "", key).casefold()


def named_columns(header: list[str]) -> list[int]:
    """Where a header such as "sx, sy, dx, ..." has ASTRA's columns; empty if it lacks any."""
    names = [
        _COLUMN_PREFIX.sub(lambda m: "d" if m[0][0] == "d" else "s", folded(name))
        for name in header
    ]
    solid = [part + axis for part in "sduv" for axis in "xyz"]
    for wanted in ([*solid, "r"], [*solid, "radius"], solid, ["sx", "sy", "dx", "dy", "ux", "uy"]):
        if set(wanted) <= set(names) and (len(wanted) > 6 or "sz" not in names):
            return [names.index(name) for name in wanted]
    return []


def stated_keys(values: Mapping[str, Any] | None) -> Keys:
    """The caller's own. A key that is not known is an error here, as nothing else wrote it."""
    if not isinstance(values := {} if values is None else values, Mapping):
        raise TypeError(f"stated must be a dictionary of the geometry file's keys, not {values!r}")
    stated = Keys("the options")
    for key, value in values.items():
        if (name := folded(str(key))) not in _KNOWN:
            near = [_KNOWN[match] for match in difflib.get_close_matches(name[:40], _KNOWN, 1)]
            hint = f"is it {near[0]}?" if near else f"they are {', '.join(KEYS)}"
            raise ValueError(f"{key!r} is no key of a geometry file: {hint}")
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        stated.suggest(_KNOWN[name], value)
    return stated


def amend(keys: Keys, others: Keys) -> Keys:
    for name, entries in others.entries.items():
        for rivals in (group for group in _RIVALS if any(name in way for way in group)):
            for dropped in set().union(*(way for way in rivals if name not in way)):
                keys.entries.pop(dropped, None)
        keys.entries[name] = entries
    if others.rows:
        keys.parsed = others.parsed
    if "angles" in others.entries:
        keys.folder, keys.rows = others.folder, others.rows
    elif others.rows:
        keys.rows, keys.stray = others.rows, others.stray
        keys.entries.pop("angles", None)
    return keys


def unread(keys: Keys) -> list[Entry]:
    return [entries[0] for name, entries in keys.entries.items() if name not in keys.asked]


def warnings_about_unread(keys: Keys) -> Iterator[str]:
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
