"""Finds the geometry file of a scan that needs one."""

import zipfile
from pathlib import Path

from .._messages import argument
from .angles import has_angles, has_vectors
from .files import Member, files_in
from .geometry import drop_unreadable, is_description
from .keys import Keys, amend
from .parsing import parse_keys

_TEXT = (".txt", ".ini", ".csv", ".tsv", ".cfg", ".geom")
_ANGLE_FILES = ("angles.txt", "angles.csv", "theta.txt")
# Of the CWI walnuts, in order of preference.
CWI_TABLES = ("scan_geom_corrected.geom", "scan_geom_original.geom")


class Amendments:
    """What the caller adds to a scan: a geometry file, and keys that overrule it."""

    def __init__(self, geometry: Path | None, stated: Keys) -> None:
        if geometry and not geometry.is_file():
            raise FileNotFoundError(f"there is no geometry file at {geometry}")
        self.geometry, self._stated = geometry, stated
        self._parsed: dict[str, Keys | Exception] = {}

    def applied_to(self, keys: Keys) -> Keys:
        """For a format that has keys of its own."""
        keys = amend(keys, self._read(Member(self.geometry))) if self.geometry else keys
        return drop_unreadable(amend(keys, self._stated))

    def alone(self) -> Keys:
        return self.applied_to(Keys(self._stated.name))

    def is_found_among(self, members: list[Member]) -> bool:
        """Whether a whole geometry file is at hand, which then overrules a scanner's own."""
        if self.geometry:
            return is_description(self._read(Member(self.geometry)))
        try:
            return self._search((members,))[0] is not None
        except ValueError:  # there are two
            return True

    def find(self, scan: Path, *places: list[Member]) -> tuple[Keys, Member | None]:
        """The keys and their file, from the first of the places that has one."""
        keys, member, faults = self._search(places) if not self.geometry else (None, None, "")
        if self.geometry:
            keys = self._read(member := Member(self.geometry))
        if keys is None and not is_description(self._stated):
            raise ValueError(
                f"found no geometry file for {scan}{faults}: "
                f"name one with {argument('geometry', ...)}"
            )
        keys = drop_unreadable(amend(keys or Keys(self._stated.name), self._stated))
        if member and not (keys.entries or keys.rows):
            raise ValueError(
                f"the geometry file {member} has no keys: it needs the distances, PixelSize "
                "and the angles, in lines such as 'PixelSize = 0.2'"
            )
        if member and not (has_angles(keys) or has_vectors(keys)):
            for other in files_in(member.path.parent):
                if other.name.name.casefold() in _ANGLE_FILES or other.suffix.endswith("tlt"):
                    keys.suggest("Angles", other.name.name)
        return keys, member

    def _read(self, member: Member) -> Keys:
        if str(member) not in self._parsed:
            try:
                self._parsed[str(member)] = read_keys(member)
            except (ValueError, zipfile.BadZipFile) as error:
                self._parsed[str(member)] = error
        if isinstance(keys := self._parsed[str(member)], Exception):
            raise keys
        return keys

    def _search(self, places: tuple[list[Member], ...]) -> tuple[Keys | None, Member | None, str]:
        faults = ""
        for members in places:
            found: dict[object, tuple[Keys, Member]] = {}
            for member in _texts_among(members):
                try:
                    keys = self._read(member)
                except (ValueError, zipfile.BadZipFile) as error:
                    faults += f" ({error})"
                    continue
                if is_description(keys) or member.name.stem.casefold() == "geometry":
                    values = [(key, e.value) for key, group in keys.entries.items() for e in group]
                    # A copy is no rival.
                    found.setdefault((*values, *(row.text for row in keys.rows)), (keys, member))
            if len(candidates := list(found.values())) > 1:
                raise ValueError(
                    f"both {candidates[0][1]} and {candidates[1][1]} describe a geometry: "
                    f"name one with {argument('geometry', ...)}, or a folder that holds one scan"
                )
            if candidates:
                return *candidates[0], faults
        return None, None, faults


def read_keys(member: Member) -> Keys:
    with member.open() as file:
        keys = parse_keys(file, str(member))
    keys.folder = member.path.parent
    return keys


def _texts_among(members: list[Member]) -> list[Member]:
    """A CWI table overrules its uncorrected copy, and the scanner's files of settings."""
    texts = [member for member in members if member.suffix in _TEXT]
    names = {member.name.name for member in texts}
    if not (tables := [name for name in CWI_TABLES if name in names]):
        return texts
    return [m for m in texts if m.name.name not in tables[1:] and "settings" not in m.name.name]
