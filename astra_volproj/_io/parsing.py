"""Reads metadata text as people save it: `key = value` lines, and rows of numbers.

Every step takes time in proportion to the text's length, whatever that holds.
"""

import codecs
import csv
import re
import unicodedata
from typing import IO

from .keys import NUMBER, TABLE_WIDTHS, Entry, Keys, Row, named_columns

SIZE_LIMIT = 16 << 20

_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LINE_END = re.compile(r"(?<!\r)\r++\n|[\r\n]")
_COMMENT = re.compile(r"(?:^|\s)(?:#|%|//)")
_ENTRY = re.compile(r"([^\W\d][\w .-]*+)\s*+[=:](.*)")
# As a spreadsheet saves a key and its value; or one word, a space and the value.
_PAIR = re.compile(r"[\"']?([^\W\d][\w .-]*+)[\"']?\s*?[,;\t](.*)|([^\W\d][\w.-]*+) (.*)")
_ROW = re.compile(r"[\"']?[+-]?[.,]?\d")
_LONGEST_ROW = 10_000


def parse_keys(file: IO[bytes], name: str) -> Keys:
    content = b""
    while len(content) <= SIZE_LIMIT and (piece := file.read(1 << 20)):
        content += piece
    if len(content) > SIZE_LIMIT:
        raise ValueError(
            f"{name} is over the {SIZE_LIMIT >> 20} MB limit for metadata: is it the right file?"
        )
    keys = Keys(name)
    for number, whole in enumerate(_LINE_END.split(_decoded(content, name)), 1):
        line, *comment = (part.strip() for part in _COMMENT.split(whole, maxsplit=1))
        # NumPy's savetxt writes a table's header as a comment.
        if comment and not (line or keys.rows) and named_columns(cells_of(comment[0])):
            line = comment[0]
        if _is_blank(line):
            continue
        if match := _ENTRY.fullmatch(line):
            value = match[2].split(" ;")[0].strip().rstrip(";").strip("\"'")
            keys.add(Entry(match[1].strip(), value, name, number, line))
        else:
            row = Row(number, line, cells_of(line))
            is_row = 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in row.cells) > len(row.cells)
            (keys.rows if is_row else keys.stray).append(row)
    if not keys.entries and sum(len(row.cells) in TABLE_WIDTHS for row in keys.rows) < 2:
        _take_pairs(keys)
    return keys


def _is_blank(line: str) -> bool:
    """Or an .ini file's section or comment, or a spreadsheet's note of its separator."""
    if not line.strip(",;\"' \t") or line.startswith(("[", "sep=")):
        return True
    return line[0] == ";" and not _ROW.match(line.lstrip("; "))


def _take_pairs(keys: Keys) -> None:
    """In a file with neither equals signs nor vectors, other marks part keys from values."""
    taken = set()
    for row in sorted(keys.rows + keys.stray, key=lambda row: row.line):
        if match := _PAIR.fullmatch(row.text):
            key, value = match.group(1, 2) if match[1] else match.group(3, 4)
            keys.add(Entry(key.strip(), value.strip(",;\"' \t"), keys.name, *row[:2]))
            taken.add(row.line)
    keys.rows = [row for row in keys.rows if row.line not in taken]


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
    # Letter by letter, as a run of accents would take quadratic time.
    plain = {ord(letter): unicodedata.normalize("NFKC", letter) for letter in set(text)}
    return text.translate(plain).translate(str.maketrans("\u2212", "-", "\ufeff\u200b\x1a\0"))


def cells_of(row: str) -> list[str]:
    """Spaces separate the cells if nothing plainer does, and commas only if nothing else does."""
    row = row[:_LONGEST_ROW]
    separator = next((mark for mark in ";\t|" if mark in row.strip(",; \t")), None)
    if separator is None and ('"' in row or not re.search(r"[^,\s]\s++[^,\s]", row)):
        separator = ","
    cells = next(csv.reader([row], delimiter=separator or " ", skipinitialspace=True), [])
    cells = [re.sub(r"(?<=\d) (?=\d{3})", "", cell).strip("\"', ") for cell in cells]
    return [cell for cell in cells if cell]
