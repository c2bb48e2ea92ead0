"""Saves and loads volumes: whole, or slab by slab as they are reconstructed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._files import SOFTWARE, open_zarr, replacing, writing

Box = tuple[slice, ...]

VOLUME_FORMATS = (".npy", ".tif", ".tiff")
# Beyond TIFF's 4 GB, less room for its tags, ImageJ describes the first slice alone.
_MOST_TIFF_BYTES = 2**32 - 2**25


def save_volume(x: Any, path: Path, voxel: float, unit: str) -> None:
    if path.suffix.casefold() == ".zarr":
        from .._cluster.storage import store

        with writing(path):
            return store(x, path, voxel=voxel, unit=unit)
    x = HOST.adopt(x, np.float32)
    if path.suffix.casefold() == ".npy":
        with replacing(path) as file, writing(path):
            # Given a real file, NumPy writes by a way that loses the cause of an error.
            return np.save(SimpleNamespace(write=file.write), x)
    with volume_file(path, x.shape, voxel, unit) as out:
        out[whole_box(x)] = x


def whole_box(x: Any) -> Box:
    return tuple(slice(0, size) for size in x.shape)


class VolumeFile:
    """Takes what `fbp` writes to its `out`. Nothing stays in memory, as it would with a map."""

    dtype = np.dtype(np.float32)

    def __init__(self, path: Path, file: IO[bytes], start: int, shape: tuple[int, ...]) -> None:
        self._path, self._file, self._start, self.shape = path, file, start, shape
        # It gets each part before that is written, and may change it.
        self.see: Callable[[Box, Any], None] = lambda box, cells: None

    def __getitem__(self, box: Box) -> NDArray[np.float32]:
        raise NotImplementedError("a VolumeFile is only written")

    def __setitem__(self, box: Box, cells: NDArray[np.float32]) -> None:
        self.see(box, cells)
        first = [side.start for side in box]
        # From the last axis that is cut on, the cells lie in one piece.
        cut = max((axis for axis, n in enumerate(cells.shape) if n != self.shape[axis]), default=0)
        for index in np.ndindex(cells.shape[:cut]):
            place = np.add(first, [*index, *[0] * (cells.ndim - cut)])
            with writing(self._path):
                self._file.seek(self._start + 4 * int(np.ravel_multi_index(place, self.shape)))
                self._file.write(np.ascontiguousarray(cells[index], np.float32).data)


@contextmanager
def volume_file(
    path: Path, shape: tuple[int, ...], voxel: float, unit: str
) -> Iterator[VolumeFile]:
    with replacing(path) as file:
        with writing(path):
            if path.suffix.casefold() == ".npy":
                header = {"descr": VolumeFile.dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                start = file.tell()
            else:
                start = _start_tiff(file, shape, voxel, unit)
        yield VolumeFile(path, file, start, shape)


def load_volume(path: Path) -> Any:
    import tifffile

    try:
        if path.suffix.casefold() == ".zarr":
            return open_zarr(path)
        if path.suffix.casefold() == ".npy":
            # Not mapped, or Windows could not replace it with a later iterate.
            return np.load(path)
        return tifffile.imread(path)
    except (ValueError, EOFError) as error:
        raise ValueError(f"cannot read the volume {path} ({error})") from error


def _start_tiff(file: IO[bytes], shape: tuple[int, ...], voxel: float, unit: str) -> int:
    """Writes all but the pixels, and says where those go."""
    import tifffile

    described = {
        "axes": "ZYX"[-len(shape) :],
        "spacing": voxel,
        "unit": unit if unit.isalpha() and unit.isascii() else "unit",
    }
    pixels: Any = tifffile.imwrite(
        file,
        shape=shape,
        dtype=np.float32,
        imagej=True,
        truncate=4 * math.prod(shape) > _MOST_TIFF_BYTES,
        resolution=(1 / voxel, 1 / voxel),
        metadata=described,
        software=SOFTWARE,
        returnoffset=True,
    )
    return int(pixels[0])
