"""Tells the volumes that `reconstruct` saved from the scans that they lie beside."""

from pathlib import Path
from typing import Any

import numpy as np

from .._files import SOFTWARE
from .files import Member


def is_saved_array(path: Path) -> bool:
    """A .npy has no room for a tag."""
    if not _is_named_as_saved(path):
        return False
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError, EOFError, SyntaxError):
        return False
    return _is_volume(array.shape, array.dtype)


def is_saved_tiff(member: Member, tiff: Any) -> bool:
    """Format 2 has a tag. Format 1 is known by its ImageJ description and its preview."""
    page = tiff.pages.first
    if page.software == SOFTWARE:
        return True
    if member.archive or not (tiff.is_imagej and _is_volume(page.shape, page.dtype)):
        return False
    described = tiff.imagej_metadata or {}
    if not (
        isinstance(voxel := described.get("spacing"), float) and _is_named_as_saved(member.path)
    ):
        return False
    # The preview may be that of an array, which was made from this stack of views.
    pixels, length = page.tags.valueof("XResolution", (0, 1))
    cubic = "unit" in described and np.isclose(pixels * voxel, length, rtol=1e-4)
    return bool(cubic) or not is_saved_array(member.path.with_suffix(".npy"))


def _is_named_as_saved(path: Path) -> bool:
    return path.stem.endswith("_interrupted") or path.with_name(f"{path.stem}_preview.png").exists()


def _is_volume(shape: tuple[int, ...], dtype: Any) -> bool:
    return len(shape) > 1 and shape[-1] == shape[-2] and dtype == np.float32
