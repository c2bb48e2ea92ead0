"""Reads metadata text as people save it: `key = value` lines, and rows of numbers."""

import codecs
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
_TABLE_WIDTHS = (6, 12, 13)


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
        if inside := [(n, text) for n, text in self.stray if n > self.rows[0][0]]:
            raise ValueError(
                f"{self.name}, line {inside[0][0]}: {inside[0][1][:40]!r} is not a row of numbers"
            )
        table: list[list[float]] = []
        for line, text in self.rows:
            cells = _cells(text)
            if len(cells) not in ([len(table[0])] if table else _TABLE_WIDTHS):
                raise ValueError(
                    f"{self.name}, line {line}: found {len(cells)} numbers, but each view of a "
                    f"table of vectors has {len(table[0]) if table else '6, 12 or 13'}"
                )
            table.append([self._parse(cell, f"line {line}") for cell in cells])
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
            (metadata.rows if _ROW.match(line.lstrip(",; ")) else metadata.stray).append(
                (number, line)
            )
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
    """Commas separate the cells only if nothing else does."""
    for pattern in (r",?[;|\s]+", r'"\s*,\s*"|,(?=")|(?<="),|,(?=[^"]*(?:"[^"]*"[^"]*)*$)'):
        cells = [cell for part in re.split(pattern, row) if (cell := part.strip("\"' "))]
        if len(cells) > 1:
            break
    return cells
