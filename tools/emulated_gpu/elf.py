"""Reads the symbols of CuPy's extension modules, which are 64-bit ELF files."""

import struct
from typing import NamedTuple

_NO_BITS = 8
_SECTION = struct.Struct("<IIQQQQII16x")


class Section(NamedTuple):
    name: str
    data: bytes
    size: int
    info: int


class Symbol(NamedTuple):
    name: str
    section: int
    value: int
    size: int


def _text_at(table: bytes, offset: int) -> str:
    return table[offset : table.index(b"\0", offset)].decode()


class Elf:
    def __init__(self, image: bytes) -> None:
        (start,) = struct.unpack_from("<Q", image, 40)
        count, names_index = struct.unpack_from("<HH", image, 60)
        headers = list(_SECTION.iter_unpack(image[start : start + count * _SECTION.size]))
        names = image[headers[names_index][4] :]
        self.sections = [
            Section(
                _text_at(names, name),
                bytes(size) if kind == _NO_BITS else image[offset : offset + size],
                size,
                info,
            )
            for name, kind, _, _, offset, size, _, info in headers
        ]
        names = self.section(".strtab").data
        self.symbols = [
            Symbol(_text_at(names, name), *rest)
            for name, *rest in struct.iter_unpack("<I2xHQQ", self.section(".symtab").data)
        ]

    def section(self, name: str) -> Section:
        """An absent section is an empty one."""
        return next((s for s in self.sections if s.name == name), Section(name, b"", 0, 0))
