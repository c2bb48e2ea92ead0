"""Tells by their names which images are projections, which are fields, and their order."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..files import Member
from ..images import page_count

FEWEST_VIEWS = 3  # fewer numbered images are taken for strays, if there is anything else

_FIELDS = dict.fromkeys(["flat", "flats", "flatfield", "flatfields", "white", "whites"], "flat")
_FIELDS |= dict.fromkeys(["bright", "openbeam", "io"], "flat")
_FIELDS |= dict.fromkeys(["dark", "darks", "darkfield", "darkfields", "di"], "dark")
_BEFORE, _AFTER = {"before", "pre", "start", "begin"}, {"after", "post", "end"}
_FILLERS = {"field", "fields", "image", "images", "frames", *_BEFORE, *_AFTER}
_WORD = re.compile(r"[Oo]pen[ _-]?[Bb]eam|[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_DIGITS = re.compile(r"([0-9]{1,30})")


@dataclass(frozen=True, eq=False)
class Series:
    numbered: dict[int, list[Member]]
    place: int  # of its number, among the parts of a name

    def __len__(self) -> int:
        return len(self.numbered)

    @property
    def first(self) -> Member:
        return self.numbered[min(self.numbered)][0]

    @property
    def has_gaps(self) -> bool:
        return max(self.numbered) - min(self.numbered) >= len(self)

    def called(self, number: int) -> str:
        parts = _DIGITS.split(self.first.name.stem)
        parts[self.place] = f"{number:0{len(parts[self.place])}d}"
        return "".join(parts) + self.first.name.suffix


def field_kind(member: Member, projection: Member) -> str | None:
    """Which field it is, if any. The word may be part of the sample's name too."""
    words = _words(member, member.folder != projection.folder)
    for phrase in _sample_phrases(projection, words):
        for start in range(len(words)):
            if words[start : start + len(phrase)] == phrase:
                del words[start : start + len(phrase)]
                break
    return next((_FIELDS[word] for word in reversed(words) if word in _FIELDS), None)


def before_and_after(fields: list[Member]) -> tuple[list[Member], list[Member]]:
    """As their names say. All count as before, unless each says one or the other."""
    words = [set(_words(member)) for member in fields]
    # What all of them have is the sample's name.
    shared = words[0].intersection(*words) if words else set()
    own = [each - shared for each in words]
    before, after = (
        [member for member, each in zip(fields, own, strict=True) if each & time]
        for time in (_BEFORE, _AFTER)
    )
    is_parted = len(before) + len(after) == len(fields) == len({*before, *after})
    return (before, after) if is_parted else (fields, [])


def is_named_as_a_field(member: Member) -> bool:
    return bool(_field_words(member))


def is_only_of_fields(folder: str) -> bool:
    """Whether a folder's name says nothing else."""
    return all(word in _FIELDS or word in _FILLERS for word in _split(folder))


def find_series(images: list[Member], expected: int | None = None) -> Series | None:
    """Of the longer series, the one that is least named like a field."""
    found = [series for series in map(_without_results, _all_series(images)) if series]
    # PNG files beside TIFFs are previews.
    found = [s for s in found if s.first.suffix != ".png" and len(s) >= FEWEST_VIEWS] or found
    longest = max(map(len, found), default=0)
    # Fields can outnumber the views, but hardly tenfold.
    found = [
        s
        for s in found
        if len(s) >= min(max(longest / 10, FEWEST_VIEWS), longest) or len(s) == expected
    ]

    def rank(series: Series) -> tuple[int, int]:
        return len(_field_words(series.first)), -len(series)

    found.sort(key=rank)
    if len(found) > 1 and rank(found[0]) == rank(found[1]) and len(found[0]) > 1:
        names = " and ".join(str(series.first) for series in found[:2])
        raise ValueError(f"there are two series, which start with {names}: move one away")
    return found[0] if found else None


def in_order(series: Series, scan: Path, expected: int | None, says: str) -> list[Member]:
    """Without gaps, and as many as the file `says` expects."""
    numbered = series.numbered
    first, last = min(numbered), max(numbered)
    if series.has_gaps:
        gap = next(number + 1 for number in sorted(numbered) if number + 1 not in numbered)
        count = max(expected or 0, last - first + 1) - len(numbered)
        raise ValueError(f"projection {series.called(gap)} is missing from {scan} ({count} in all)")
    if expected and len(numbered) < expected:
        ends = [last + 1] if first == 0 else [first - 1] if first > 1 else [last + 1, 0]
        raise ValueError(
            f"{says} describes {expected} views but {scan} has {len(numbered)}: "
            f"projection {' or '.join(map(series.called, ends))} is missing"
        )
    frames = []
    for number in sorted(numbered):
        # An unpacked copy beside its zip is no conflict.
        if len(same := [m for m in numbered[number] if not m.archive] or numbered[number]) > 1:
            raise ValueError(f"{same[0]} and {same[1]} have the same number: remove one")
        frames.append(same[0])
    return frames


def _split(text: str) -> list[str]:
    return [re.sub("[ _-]", "", word).casefold() for word in _WORD.findall(text)]


def _words(member: Member, with_folder: bool = True) -> list[str]:
    return _split(f"{member.folder * with_folder} {member.name.stem}")


def _field_words(member: Member) -> list[str]:
    return [word for word in _words(member) if word in _FIELDS]


def _sample_phrases(projection: Member, others: list[str]) -> Iterator[list[str]]:
    """Each field's word in the projections' name, with the word that makes it the sample's."""
    for words in map(_split, (projection.folder, projection.name.stem)):
        for place, word in enumerate(words):
            if word not in _FIELDS:
                continue
            phrase = words[place : place + 2] if place + 1 < len(words) else words[-2:]
            # Where the word alone is the name, as in dark_proj_1, it is followed by the kind.
            is_followed = word in others[:-1] and others[others.index(word) + 1] in _FIELDS
            yield [word] if is_followed else phrase


def _all_series(images: list[Member]) -> list[Series]:
    alike = defaultdict(list)
    for member in images:
        if len(parts := _DIGITS.split(member.name.stem.casefold())) > 1:
            is_png = member.suffix == ".png"
            alike[is_png, *parts[::2], "/", *_field_words(member)].append((parts, member))
    return [series for group in alike.values() for series in _numbered(group)]


def _numbered(group: list[tuple[list[str], Member]]) -> list[Series]:
    """Names that differ only in their numbers. The one that counts varies most, and by ones."""

    def liveliness(place: int) -> tuple[int, int, int]:
        numbers = {int(parts[place]) for parts, _ in group}
        return len(numbers), min(numbers) - max(numbers), place

    place = max(range(1, len(group[0][0]), 2), key=liveliness)
    whole = Series(defaultdict(list), place)
    apart: dict[tuple[str, ...], Series] = defaultdict(lambda: Series(defaultdict(list), place))
    for parts, member in group:
        for series in (whole, apart[*parts[:place], *parts[place + 1 :]]):
            series.numbered[int(parts[place])].append(member)
    # Other numbers tell scans apart, unless they change from view to view, as an angle does.
    longest = max(apart.values(), key=len)
    one_scan = len(whole) == len(group) and (longest.has_gaps or 2 * len(longest) < len(whole))
    return [whole] if one_scan else list(apart.values())


def _without_results(series: Series) -> Series:
    """Results are looked for at its ends, to spare opening every file."""
    numbered = dict(series.numbered)
    for end in (max, min):
        while numbered and page_count(numbered[end(numbered)][0]) == 0:
            del numbered[end(numbered)]
    return Series(numbered, series.place)
