"""The room that a projection needs for its staged arrays."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..._geometry.records import MEMBER, VIEW
from .layout import LEAD, parts_of, pitch_of, round_up, width_for
from .passes import Pass, Rounds

# What a staged array may take, unless one chunk of members needs more.
STAGED_VALUES = 1 << 26
# Beside a large volume the pixels may take this share of it. That leaves a launch some 28 families,
# over which a pass through the volume and the set-up of its columns do not count.
_SHARE_OF_VOLUME, _MOST_PIXELS = 1 / 4, 1 << 30  # which leaning.h counts in 32 bits

# The families of one launch, which bounds the length of a float32 sum, and the facets of their
# cylinders, whose records then take 40 MB.
_MOST_FAMILIES, _MOST_FACETS = 256, 1 << 16

_MEMBERS_BYTES = 8 * MEMBER.itemsize  # the most of one family; it keeps what follows aligned
_SECTOR = 32  # bytes


class Scratch(NamedTuple):
    """Either staged array starts with a flag for each item, and then LEAD zeros."""

    itemsize: int
    items: int  # that it holds at once
    cells: int
    pixels: int
    record_bytes: int

    @property
    def header_bytes(self) -> int:
        return round_up(4 * self.items, _SECTOR) + LEAD * self.itemsize

    @property
    def sizes(self) -> list[int]:
        """Of the staged cells, the staged pixels and the records, in bytes."""
        staged = (self.header_bytes + count * self.itemsize for count in (self.cells, self.pixels))
        return [*staged, self.record_bytes]

    def families_of(self, one: Pass) -> int:
        """How many fit at once."""
        most = min(self.pixels // staged_sizes(one, self.items)[1], _most_families(one))
        size = _facet_bytes(one, self.itemsize)
        return min(most, self.record_bytes // size) if size else most


def staged_sizes(one: Pass, items: int) -> tuple[int, int]:
    """The numbers of staged cells, and of staged pixels for each family."""
    problem, members = one.group.problem, items * len(one.turns)
    (width, length, height), dimensions = map(int, problem["cells"]), int(problem["dimensions"])
    pixels = int(problem["columns"]) * pitch_of(int(problem["rows"]), dimensions)
    members = round_up(members, width_for(one.kernel.gpu, members))
    copies = members if dimensions == 2 else items
    return copies * width * length * pitch_of(height, dimensions), members * pixels


def most_staged_pixels(cells: int) -> int:
    return max(STAGED_VALUES, min(math.ceil(_SHARE_OF_VOLUME * cells), _MOST_PIXELS))


def scratch_choices(rounds: Rounds, items: int, itemsize: int) -> Iterator[Scratch]:
    """From as many items and families as is useful, down to the fewest that are worth a try."""
    passes = [one for passes in rounds for one in passes]
    widest = max(parts_of(one.kernel.gpu.widths[-1], len(one.turns)) for one in passes)
    chunk = max(max(staged_sizes(one, widest)) for one in passes)
    items = min(items, widest * max(STAGED_VALUES // chunk, 1))
    limit = most_staged_pixels(max(staged_sizes(one, items)[0] for one in passes))
    while True:
        cells, sizes = zip(*(staged_sizes(one, items) for one in passes), strict=True)
        pixels = records = 0
        for one, size in zip(passes, sizes, strict=True):
            families = min(max(limit // size, 1), len(one), _most_families(one))
            pixels = max(pixels, families * size)
            records = max(records, families * _facet_bytes(one, itemsize))
        yield Scratch(itemsize, items, max(cells), pixels, records)
        if items > 1:
            items //= 2
        elif pixels > max(sizes) and pixels + records // itemsize > max(cells) // 8:
            limit = pixels // 2
        else:
            return


def _most_families(one: Pass) -> int:
    return min(max(_MOST_FACETS // one.flat_views, 1), _MOST_FAMILIES)


def _facet_bytes(one: Pass, itemsize: int) -> int:
    """Of the records that each family's cylinder is turned into."""
    size = one.kernel.gpu.prepared_bytes.get(itemsize, 0) + VIEW.itemsize + _MEMBERS_BYTES
    return size * one.flat_views if one.group.problem["bent"] else 0
