"""Lists of angles: plain, beside the images' names, or in a column of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .keys import NUMBER, Keys, Row
from .parsing import cells_of, parse_keys

_IMAGE = re.compile(r"(?i)\.(tiff?|png)$")
_HEADING = re.compile(r"(?i)angle|theta|omega|^phi\b|^rotation|^deg")
_DIGITS = re.compile(r"[0-9]{1,30}")


class AngleList(NamedTuple):
    path: Path
    values: NDArray[np.float64]
    names: Sequence[str] = ()  # of the images, if it has them
    unit: str = ""  # if its heading names one

    def in_order_of(self, images: Sequence[str]) -> NDArray[np.float64]:
        """The views have no names if they are in one file."""
        places = {name: place for place, name in enumerate(self.names)}
        stems = [_stem(image) for image in images]
        if stems and places.keys() >= set(stems):
            return self.values[[places[stem] for stem in stems]]
        numbers = [list(map(int, _DIGITS.findall(name))) for name in self.names]
        if numbers != sorted(numbers):
            raise ValueError(
                f"the names in {self.path} are not the scan's, and not in the order of their "
                "numbers either: sort its lines as the views are"
            )
        return self.values


def read_angle_list(path: Path) -> AngleList:
    if not path.is_file():
        raise FileNotFoundError(f"there is no file of angles at {path}")
    with path.open("rb") as file:
        keys = parse_keys(file, str(path))
    if table := _table(path, keys):
        return table
    listed = numbers_in_rows(keys) if keys.rows else []
    if not listed or len(keys.rows) not in (1, len(listed)):
        raise ValueError(
            f"{path} must hold one angle a line, and no other numbers; "
            "or else a heading 'angle' above their column"
        )
    return AngleList(path, np.array(listed))


def numbers_in_line(keys: Keys, text: str, place: str) -> list[float]:
    """Of several. There, a lone comma is a decimal comma."""
    alone = text.strip("\"',; ")
    return [keys.parse(alone, place)] if NUMBER.fullmatch(alone) else keys.numbers(text, place)


def numbers_in_rows(keys: Keys) -> list[float]:
    keys.refuse_text_among_rows()
    lines = (numbers_in_line(keys, row.text, f"{keys.name}, line {row.line}") for row in keys.rows)
    return [angle for line in lines for angle in line]


def _table(path: Path, keys: Keys) -> AngleList | None:
    """None for a plain list."""
    lines = _all_lines(keys)
    data = [place for place, row in enumerate(lines) if any(map(_IMAGE.search, row.cells))]
    # A few names may be those of a scan's files, in a comment on a plain list.
    if 2 * len(data) < len(lines) or len(data) < 2:
        data = [place for place, row in enumerate(lines) if _is_numbers(row)]
    if not data:
        return None
    # Other numbers may come before the heading.
    headed = [place for place in data if place and _headings(lines[place - 1], lines[place])]
    rows = lines[(headed or data)[0] : data[-1] + 1]
    headings = _headings(lines[headed[0] - 1], rows[0]) if headed else {}
    named = [place for place, cell in enumerate(rows[0].cells) if _IMAGE.search(cell)][:1]
    columns, width = list(headings), max(len(row.cells) for row in rows[:2])
    if len(columns) != 1:
        columns = [place for place in range(width) if named and place not in named]
    if len(columns) != 1 or width == 1:
        return None
    for row in rows:
        if len(row.cells) != width:
            raise ValueError(
                f"{path}, line {row.line}: {row.text[:40]!r} should have {width} columns"
            )
    if named:
        rows = _of_the_views(rows, named[0])
    values = [keys.parse(row.cells[columns[0]], f"{path}, line {row.line}") for row in rows]
    names = [_stem(row.cells[named[0]]) for row in rows] if named else []
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{path} lists {twice[0][:80]} twice: keep one line")
    unit = re.search(r"(?i)\brad|_rad", headings.get(columns[0], ""))
    return AngleList(path, np.array(values), names, "radians" if unit else "")


def _headings(header: Row, row: Row) -> dict[int, str]:
    """Those that speak of an angle, by their column, if the line is the row's header."""
    if NUMBER.fullmatch(row.text) and "," not in header.text:
        return {}  # that is a decimal comma
    cells: list[str] = []
    for cell in header.cells:
        is_unit = bool(cells) and cell.startswith(("(", "["))
        cells.append(f"{cells.pop()} {cell}" if is_unit else cell)
    if len(cells) != len(row.cells) or _is_numbers(header):
        return {}
    return {column: cell for column, cell in enumerate(cells) if _HEADING.search(cell)}


def _all_lines(keys: Keys) -> list[Row]:
    """A name and its angle may have been taken for a key and its value."""
    lines = {}
    for entry in (entry for entries in keys.entries.values() for entry in entries):
        is_name = _IMAGE.search(entry.key)
        cells = [entry.key, *cells_of(entry.value)] if is_name else cells_of(entry.written)
        lines[entry.line] = Row(entry.line, entry.written, cells)
    lines |= {row.line: row for row in keys.rows + keys.stray}
    return [lines[number] for number in sorted(lines)]


def _is_numbers(row: Row) -> bool:
    return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in row.cells) > len(row.cells)


def _of_the_views(rows: list[Row], column: int) -> list[Row]:
    """Flats and darks may be listed too, but have other names."""
    patterns = [_DIGITS.sub("", _stem(row.cells[column])) for row in rows]
    commonest = Counter(patterns).most_common(1)[0][0]
    return [row for row, pattern in zip(rows, patterns, strict=True) if pattern == commonest]


def _stem(name: str) -> str:
    return PureWindowsPath(name).stem.casefold()
