"""Nikon's .xtekct files, with the signs that the Core Imaging Library gives them."""

import math
from contextlib import ExitStack
from pathlib import Path

from ..._checks import positive_number, whole_number
from ..files import Member, files_in
from ..geometry_file import Amendments, read_keys
from ..keys import Keys, unread
from ..source import Source
from .file_names import find_series, in_order
from .folders import images_among, open_series


def open_nikon(path: Path, amendments: Amendments, _: ExitStack) -> Source:
    own = read_keys(Member(path))
    for key in ("Projections", "SrcToObject", "SrcToDetector", "DetectorPixelSizeX", "WhiteLevel"):
        if key not in own:
            raise ValueError(f"{path} has no {key}: is it a whole .xtekct file?")
    views = whole_number(own.number("Projections"), f"Projections in {path}", most=1_000_000)
    frames = _frames(path, own, views)
    # The scanner may take the first view again at the end.
    source = open_series(frames[:views] if len(frames) == views + 1 else frames, own)
    source.keys = amendments.applied_to(_translated(own, views, source))
    source.ignored = [entry.key for entry in unread(own)]
    source.files.append(path)
    return source


def _frames(path: Path, own: Keys, views: int) -> list[Member]:
    folder = path.parent / own.text("InputFolderName").replace("\\", "/")[:1000]
    if not folder.is_dir():
        raise FileNotFoundError(f"{path} keeps its images in {folder}, which is missing")
    images = images_among(files_in(folder))
    prefix = own.text("Name") + own.text("InputSeparator", "_")
    named = [m for m in images if m.name.stem.casefold().removeprefix(prefix.casefold()).isdigit()]
    if not (series := find_series(named or images, views)):
        raise FileNotFoundError(f"{path} describes images {prefix}0001.tif, but {folder} has none")
    return in_order(series, folder, views, str(path))


def _translated(own: Keys, views: int, source: Source) -> Keys:
    def positive(key: str, default: float | None = None) -> float:
        return positive_number(own.number(key, default), f"{key} in {own.name}")

    rows, columns = source.shape
    stated = positive("DetectorPixelsY", rows), positive("DetectorPixelsX", columns)
    if abs((binning := stated[1] / columns) * rows - stated[0]) > binning:
        raise ValueError(
            f"{own.name} describes images of {stated[0]:g} x {stated[1]:g} pixels, "
            f"but they have {rows} x {columns}"
        )
    if binning != 1:
        source.notes.append(f"the images are taken as binned by {binning:g}, from their size")
    width = positive("DetectorPixelSizeX") * binning
    height = positive("DetectorPixelSizeY", width / binning) * binning
    top, bottom = (own.number(f"CentreOfRotation{end}", 0) for end in ("Top", "Bottom"))
    aside, roll = own.number("ObjectOffsetX", 0), own.number("ObjectRoll", 0)
    # Newer files give those two in place of the centres.
    shift = (0 if aside else (top + bottom) / 2) - own.number("DetectorOffsetX", 0)
    roll = roll or -math.degrees(math.atan((top - bottom) / (rows * height)))
    turn, tilt, roll = _lean(own.number("ObjectTilt", 0), roll)
    values = {
        "DistanceSourceOrigin": positive("SrcToObject"),
        "DistanceSourceDetector": positive("SrcToDetector"),
        "DistanceUnit": own.text("Units", "mm"),
        "PixelSize": width,
        "PixelHeight": height,
        "NumberImages": views,
        # The object is at 180 degrees less the file's angle, and ASTRA turns the other way.
        "AngleFirst": own.number("InitialAngle", 0) - 180 + turn,
        "AngleInterval": own.number("AngularStep", 360 / views),
        "RotationDirection": "auto",
        "FlipHorizontal": "yes",
        "FlipVertical": "yes",
        "I0": positive("WhiteLevel"),
        "Centre": shift / width if shift or aside else None,  # zero means that it was not found
        "AxisShift": -aside,
        "AxisTilt": tilt,
        "DetectorRoll": roll or None,  # likewise
        "VerticalShift": own.number("DetectorOffsetY", 0) / height,
    }
    return Keys.of(own.name, values)


def _lean(tilt: float, roll: float) -> tuple[float, float, float]:
    """The keys roll and tilt in the other order, which takes a turn about the axis too."""
    from scipy.spatial.transform import Rotation

    if not (tilt and roll):
        return 0, 0 - tilt, roll
    lean = Rotation.from_euler("YX", [-roll, tilt], degrees=True)
    turn, tilt, roll = lean.as_euler("ZXY", degrees=True)
    return turn, -tilt, -roll
