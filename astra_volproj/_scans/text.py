"""Reads metadata text as people save it: `key = value` lines, and rows of numbers."""

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from numpy.typing import NDArray

SIZE_LIMIT = 16 << 20

_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ENTRY = re.compile(r"([^\W\d][\w .-]*?)\s*[=:]\s*(.*)")
_ROW = re.compile(r"[\"']?[+-]?[.,]?\d")
_COLUMN_PREFIX = re.compile(r"^(source|src|ray|detector|det)")
_TABLE_WIDTHS = (6, 12, 13)
_LONGEST_ROW = 10_000


@dataclass
class Metadata:
    """Keys are matched whatever their case, spaces, hyphens and underscores."""

    name: str
    entries: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
    rows: list[tuple[int, str]] = field(default_factory=list)
    stray: list[tuple[int, str]] = field(default_factory=list)

    def __contains__(self, key: str) -> bool:
        return self._entry(key) is not None

    def text(self, key: str, default: str = "") -> str:
        entry = self._entry(key)
        return entry[1] if entry else default

    def number(self, key: str, default: float | None = None) -> float:
        if entry := self._entry(key):
            return self._parse(entry[1], f"line {entry[0]}, {key}")
        if default is None:
            raise ValueError(f"{self.name} has no {key}: add a line '{key} = ...'")
        return default

    def numbers(self, key: str) -> NDArray[np.float64]:
        line, text = self._entry(key) or (0, "")
        text = text.strip("[]() ")
        parts = re.split(r",?[;\s]+", text) if re.search(r"[;\s]", text) else text.split(",")
        return np.array([self._parse(part, f"line {line}, {key}") for part in parts if part])

    def table(self) -> NDArray[np.float64]:
        """The rows as ASTRA's vectors, in the order of their header if that names the columns."""
        first, last = self.rows[0][0], self.rows[-1][0]
        if inside := [(n, text) for n, text in self.stray if first < n < last]:
            raise ValueError(
                f"{self.name}, line {inside[0][0]}: {inside[0][1][:40]!r} is not a row of numbers"
            )
        header = next((_cells(text) for line, text in reversed(self.stray) if line < first), [])
        order, table = _named_columns(header), []
        widths = [len(header)] if order else list(_TABLE_WIDTHS)
        for line, text in self.rows:
            if len(cells := _cells(text)) not in widths:
                raise ValueError(
                    f"{self.name}, line {line}: found {len(cells)} values, but each view of this "
                    f"table of vectors needs {' or '.join(map(str, widths))}"
                )
            widths = [len(cells)]
            table.append(
                [self._parse(cells[i], f"line {line}") for i in order or range(len(cells))]
            )
        return np.array(table)

    def _entry(self, key: str) -> tuple[int, str] | None:
        found = [entry for entry in self.entries.get(_folded(key), []) if entry[1]]
        if len({text.casefold() for _, text in found}) > 1:
            lines = " and ".join(str(line) for line, _ in found)
            raise ValueError(
                f"{self.name} gives {key} different values, in lines {lines}: keep one"
            )
        return found[0] if found else None

    def _parse(self, text: str, place: str) -> float:
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            raise ValueError(
                f"{self.name}, {place}: {text[:40]!r} is not a plain number such as 1234.5"
            )
        if _GROUPED.fullmatch(text):
            marks = self._decimal_marks()
            if marks != {text[-4]} and (marks or text[-4] == ","):
                raise ValueError(
                    f"{self.name}, {place}: {text!r} may be a fraction or have a thousands "
                    f"separator: write {text}0 or {text[:-4]}{text[-3:]}"
                )
        return value

    def _decimal_marks(self) -> set[str]:
        if not hasattr(self, "_marks"):
            cells = [cell for _, text in self.rows for cell in _cells(text)]
            for entries in self.entries.values():
                cells += [cell for _, text in entries for cell in re.split(r",?[;\s]+", text)]
            plain = [
                cell for cell in cells if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell)
            ]
            self._marks = {mark for cell in plain for mark in ".," if mark in cell}
        return self._marks


def read_metadata(file: IO[bytes], name: str) -> Metadata:
    content = b""
    while len(content) <= SIZE_LIMIT and (piece := file.read(1 << 20)):
        content += piece
    if len(content) > SIZE_LIMIT:
        raise ValueError(
            f"{name} is over the {SIZE_LIMIT >> 20} MB limit for metadata: is it the right file?"
        )
    metadata = Metadata(name)
    for number, line in enumerate(re.split(r"\r+\n|[\r\n]", _decoded(content, name)), 1):
        line = re.sub(r"(^|\s)(#|%|//).*", "", line).strip()
        if (
            not line.strip(",;\"' \t")
            or line.startswith("[")
            or (line[0] == ";" and not _ROW.match(line.lstrip("; ")))
        ):
            continue
        if match := _ENTRY.fullmatch(line):
            value = match[2].split(" ;")[0].strip().rstrip(";").strip("\"'")
            metadata.entries.setdefault(_folded(match[1]), []).append((number, value))
        else:
            cells = _cells(line)
            is_row = 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)
            (metadata.rows if is_row else metadata.stray).append((number, line))
    return metadata


def _decoded(content: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _BOMS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"{name} is damaged {encoding} text: save it again as UTF-8") from None
        # Keys and numbers are ASCII in every code page, and so is "µm" but for this one letter.
        text = content.decode("latin-1")
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return re.sub("[\ufeff\u200b\x1a\0]", "", text)


def _folded(key: str) -> str:
    return re.sub(r"[\s_-]", "", key).casefold()


def _cells(row: str) -> list[str]:
    """Spaces separate the cells if nothing plainer does, and commas only if nothing else does."""
    separator = next((mark for mark in ";\t|" if mark in row.strip(",; \t")), None)
    if separator is None and ('"' in row or not re.search(r"[^,\s]\s+[^,\s]", row)):
        separator = ","
    cells = next(
        csv.reader([row[:_LONGEST_ROW]], delimiter=separator or " ", skipinitialspace=True)
    )
    cells = [re.sub(r"(?<=\d) (?=\d{3})", "", cell).strip("\"', ") for cell in cells]
    return [cell for cell in cells if cell]


def _named_columns(header: list[str]) -> list[int]:
    """Where a header such as "sx, sy, dx, ..." has ASTRA's columns; empty if it lacks any."""
    names = [
        _COLUMN_PREFIX.sub(lambda m: "d" if m[0][0] == "d" else "s", _folded(name))
        for name in header
    ]
    solid = [part + axis for part in "sduv" for axis in "xyz"]
    for wanted in ([*solid, "r"], [*solid, "radius"], solid, ["sx", "sy", "dx", "dy", "ux", "uy"]):
        if set(wanted) <= set(names) and (len(wanted) > 6 or "sz" not in names):
            return [names.index(name) for name in wanted]
    return []
