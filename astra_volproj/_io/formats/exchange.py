"""Data Exchange, as the Advanced Photon Source writes it."""

from pathlib import Path
from typing import Any

import numpy as np

from ..datasets import Stack, by_place, degrees_in, followed, length_in, number_in, word_in
from ..keys import Keys
from ..source import Field, Frame, Source

_PIXEL_SIZES = [
    "measurement/instrument/detector/actual_pixel_size_x",
    "measurement/instrument/detection_system/objective/resolution",
]
_ACQUISITION = "process/acquisition"


def read_exchange(path: Path, file: Any) -> Source:
    group, keys = file["exchange"], Keys(str(path))
    data = Stack(path, group, "data")
    source = Source(f"Data Exchange, {data.name}", data.count, data.shape, data.read, keys, [path])
    source.files.append(data.file)
    theta = degrees_in(followed(path, group, "theta")) if _has(group, "theta") else None
    _add_angles(source, file, theta)
    for kind, name in (("flat", "data_white"), ("dark", "data_dark")):
        field = None
        if _has(group, name) and followed(path, group, name).size:
            frames = np.arange((fields := Stack(path, group, name)).count)
            places = _places_of_flats(file, fields.count, data.count, theta) * (kind == "flat")
            field = fields.field(by_place(places, frames), data.shape)
        # Where none was taken, the file has a frame of zeros and a number.
        value = number_in(file.get(number := f"{_ACQUISITION}/{kind}_fields/{kind}_field_value"))
        if value and not (field and field.image.any()):
            field = Field(np.array(value, np.float32), f"{value:g} counts, from /{number}")
        setattr(source, kind, field)
    for name in _PIXEL_SIZES:
        keys.suggest("PixelSize", length_in(file.get(name)))
    return source


def _has(group: Any, name: str) -> bool:
    return group.get(name, getlink=True) is not None


def _add_angles(source: Source, file: Any, theta: Frame | None) -> None:
    start, step = (file.get(f"{_ACQUISITION}/rotation/rotation_{n}") for n in ("start", "step"))
    if number_in(step) and (theta is None or not theta.any()):
        source.keys.suggest("AngleFirst", degrees_in(start)[0] if number_in(start) else 0)
        source.keys.suggest("AngleInterval", degrees_in(step)[0])
    elif theta is not None:
        source.keys.suggest("Angles", theta)
    else:
        source.keys.suggest("AngleInterval", 180 / max(source.views - 1, 1))
        source.notes.append(
            "the file has no theta; unless angles are given, it is taken as 0 to 180"
        )


def _places_of_flats(file: Any, count: int, views: int, theta: Frame | None) -> Frame:
    """Among the views; all the same if the file does not tell."""
    mode = word_in(file.get(f"{_ACQUISITION}/flat_fields/flat_field_mode"))
    if mode == "both" and count % 2 == 0:
        return np.repeat([-1, views], count // 2)
    angles = file["exchange"].get("theta_white")
    if theta is None or getattr(angles, "shape", None) != (count,) or len(theta) != views:
        return np.zeros(count)
    sign = np.sign(theta[-1] - theta[0])
    places = np.interp(sign * degrees_in(angles), sign * theta, np.arange(views)).round()
    # Angles tell the time only if neither turns back.
    in_order = (sign * np.diff(theta) > 0).all() and (np.diff(places) >= 0).all()
    return np.asarray(places if in_order else np.zeros(count))
