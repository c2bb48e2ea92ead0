"""Reads TIFF and PNG images, upright as their tags say."""

import importlib.util
import io
import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from .files import Member, UnfitError, reading
from .orientation import TIFF_ORIENTATIONS, Orientation
from .results import is_saved_tiff
from .source import ALL, MOST_PIXELS, Frame

TIFF = (".tif", ".tiff")
IMAGES = (*TIFF, ".png")

_ORIENTATION_TAG = 274
_PILLOW_S_TYPES = ("uint8", "uint16", "int32", "float32")


class Pages:
    """The images of one file, thumbnails aside."""

    def __init__(self, member: Member, stack: ExitStack) -> None:
        self._member, self._lock, self._pages = member, threading.Lock(), list[Any]()
        self._kind = "a TIFF file" if member.suffix in TIFF else "a PNG file"
        self.count, self.is_result = 1, False
        with reading(member, self._kind):
            self._file: Any = stack.enter_context(member.open())
            # Seeking backwards in a zip would inflate it again.
            if member.archive and member.archive.getinfo(member.entry).file_size <= MOST_PIXELS:
                self._file = io.BytesIO(self._file.read())
            if member.suffix in TIFF:
                self._open_tiff(stack)

    def read(self, index: int, rows: slice = ALL, shape: tuple[int, ...] | None = None) -> Frame:
        with self._lock, reading(self._member, self._kind):
            return (
                self._read_tiff(index, rows, shape) if self._pages else self._read_png(shape)[rows]
            )

    def _open_tiff(self, stack: ExitStack) -> None:
        import tifffile

        tiff = stack.enter_context(tifffile.TiffFile(self._file))
        first: Any = tiff.pages.first
        self._pages = [first, *(p for p in tiff.pages[1:] if not getattr(p, "is_reduced", False))]
        self.is_result, self.count = is_saved_tiff(self._member, tiff), len(self._pages)
        # Beyond 4 GB, ImageJ describes only the first image. The others follow its pixels.
        if self.count == 1 and tiff.is_imagej and first.is_final:
            self.count = int((tiff.imagej_metadata or {}).get("images", 1))

    def _check(self, found: tuple[int, ...], shape: tuple[int, ...] | None) -> None:
        if math.prod(found) > MOST_PIXELS or found != (shape or found):
            fault = f"unlike the first projection, {shape}" if shape else "which is too large"
            raise UnfitError(f"{self._member} has shape {found}, {fault}")

    def _read_tiff(self, index: int, rows: slice, shape: tuple[int, ...] | None) -> Frame:
        page = self._pages[min(index, len(self._pages) - 1)]
        if len(page.shape) != 2 or page.dtype is None or page.dtype.kind not in "uif":
            raise UnfitError(f"{self._member} is not a grey image")
        turn = TIFF_ORIENTATIONS.get(page.tags.valueof(_ORIENTATION_TAG), Orientation())
        self._check(upright := turn.shape_of(page.shape), shape)
        if page.is_final:
            start = page.dataoffsets[0] + (index >= len(self._pages)) * index * page.nbytes
            return turn.rows_of(lambda part: self._plain_rows(page, start, part), rows, upright[0])
        if _has_codecs(page):
            with suppress(ImportError):  # it lists some that only a later Python has
                return turn(page.asarray(maxworkers=1))[rows]
        return self._with_pillow(page)[rows]

    def _plain_rows(self, page: Any, start: int, rows: slice) -> Frame:
        wanted, width = range(page.shape[0])[rows], page.shape[1] * page.dtype.itemsize
        self._file.seek(start + wanted.start * width)
        if len(content := self._file.read(len(wanted) * width)) < len(wanted) * width:
            raise UnfitError(f"{self._member} is truncated: copy it again")
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        return np.frombuffer(content, dtype).reshape(len(wanted), page.shape[1])

    def _with_pillow(self, page: Any) -> Frame:
        """It has the usual compressions, and heeds the orientation by itself."""
        from PIL import Image

        swapped = page.parent.byteorder == ">" and page.dtype.itemsize > 2  # it gets those wrong
        if page.dtype.name not in _PILLOW_S_TYPES or swapped or page.photometric != 1:
            # An unknown kind of compression has no name, which is an error of its own.
            how = f"{page.dtype.name} compressed as {page.compression.name}"
            raise ImportError(f"{self._member} holds {how}: for that, pip install imagecodecs")
        self._file.seek(0)
        image = Image.open(self._file)
        image.seek(page.index)
        image.load()
        return np.asarray(image)

    def _read_png(self, shape: tuple[int, ...] | None) -> Frame:
        from PIL import Image

        self._file.seek(0)
        image = Image.open(self._file, formats=["PNG"])
        self._check((image.height, image.width), shape)
        if len(image.getbands()) == 1 and image.mode not in ("P", "1"):
            return np.asarray(image)
        if np.ptp(colours := np.asarray(image.convert("RGB")), axis=2).any():
            raise UnfitError(f"{self._member} is not a grey image")
        return colours[..., 0]


def read_image(member: Member, rows: slice = ALL, shape: tuple[int, ...] | None = None) -> Frame:
    with ExitStack() as stack:
        if (pages := Pages(member, stack)).count > 1:
            raise ValueError(f"{member} has several pages, but is one of a series of single views")
        return pages.read(0, rows, shape)


def all_pages(members: list[Member], shape: tuple[int, ...]) -> Iterator[Frame]:
    for member in members:
        with ExitStack() as stack:
            pages = Pages(member, stack)
            yield from (pages.read(index, ALL, shape) for index in range(pages.count))


def has_shape(member: Member, shape: tuple[int, ...]) -> bool:
    """Whether it starts with a grey image of this shape."""
    try:
        with ExitStack() as stack:
            Pages(member, stack).read(0, slice(0, 1), shape)
    except (ValueError, OSError):
        return False
    return True


def page_count(member: Member) -> int:
    """0 for a volume that this package saved, and 1 for a file that is beyond telling."""
    try:
        with ExitStack() as stack:
            pages = Pages(member, stack)
            return 0 if pages.is_result else pages.count
    except (ValueError, OSError):
        return 1


def _has_codecs(page: Any) -> bool:
    import tifffile

    return page.compression in tifffile.TIFF.DECOMPRESSORS and (
        page.predictor in (1, 2) or bool(importlib.util.find_spec("imagecodecs"))
    )
