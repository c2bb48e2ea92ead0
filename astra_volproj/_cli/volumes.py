"""Saves and loads volumes: whole, or slab by slab as they are reconstructed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._files import SOFTWARE, open_zarr, replacing

Box = tuple[slice, ...]

VOLUME_FORMATS = (".npy", ".tif", ".tiff")
# Beyond TIFF's 4 GB, less room for its tags, ImageJ describes the first slice alone.
_MOST_TIFF_BYTES = 2**32 - 2**25


def save_volume(x: Any, path: Path, voxel: float, unit: str) -> None:
    if path.suffix.casefold() == ".zarr":
        from .._cluster.storage import store

        return store(x, path, voxel=voxel, unit=unit)
    x = HOST.adopt(x, np.float32)
    with replacing(path) as partial, partial.open("wb") as file:
        if path.suffix.casefold() == ".npy":
            return np.save(file, x)
        _write_tiff(file, x.shape, voxel, unit, data=x)


class VolumeFile:
    """Takes what `fbp` writes to its `out`. Nothing stays in memory, as it would with a map."""

    dtype = np.dtype(np.float32)

    def __init__(
        self, file: IO[bytes], start: int, shape: tuple[int, ...], see: Callable[[Box, Any], None]
    ) -> None:
        self._file, self._start, self.shape, self._see = file, start, shape, see

    def __getitem__(self, box: Box) -> NDArray[np.float32]:
        raise NotImplementedError("a VolumeFile is only written")

    def __setitem__(self, box: Box, cells: NDArray[np.float32]) -> None:
        self._see(box, cells)
        first = [side.start for side in box]
        # From the last axis that is cut on, the cells lie in one piece.
        cut = max((axis for axis, n in enumerate(cells.shape) if n != self.shape[axis]), default=0)
        for index in np.ndindex(cells.shape[:cut]):
            place = np.add(first, [*index, *[0] * (cells.ndim - cut)])
            self._file.seek(self._start + 4 * int(np.ravel_multi_index(place, self.shape)))
            self._file.write(np.ascontiguousarray(cells[index], np.float32).data)


@contextmanager
def volume_file(
    path: Path, shape: tuple[int, ...], voxel: float, unit: str, see: Callable[[Box, Any], None]
) -> Iterator[VolumeFile]:
    """`see` gets each part before it is written, and may change it."""
    with replacing(path) as partial, partial.open("wb") as file:
        if path.suffix.casefold() == ".npy":
            header = {"descr": VolumeFile.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            start = file.tell()
        else:
            start = _write_tiff(file, shape, voxel, unit, returnoffset=True)[0]
        yield VolumeFile(file, start, shape, see)


def load_volume(path: Path) -> Any:
    import tifffile

    try:
        if path.suffix.casefold() == ".zarr":
            return open_zarr(path)
        if path.suffix.casefold() == ".npy":
            return np.lib.format.open_memmap(path, "r")
        return tifffile.imread(path)
    except (ValueError, EOFError) as error:
        raise ValueError(f"cannot read the volume {path} ({error})") from error


def _write_tiff(
    file: IO[bytes], shape: tuple[int, ...], voxel: float, unit: str, **options: Any
) -> Any:
    import tifffile

    described = {
        "axes": "ZYX"[-len(shape) :],
        "spacing": voxel,
        "unit": unit if unit.isalpha() and unit.isascii() else "unit",
    }
    return tifffile.imwrite(
        file,
        shape=shape,
        dtype=np.float32,
        imagej=True,
        truncate=4 * math.prod(shape) > _MOST_TIFF_BYTES,
        resolution=(1 / voxel, 1 / voxel),
        metadata=described,
        software=SOFTWARE,
        **options,
    )
