"""Saves and loads volumes: whole, or slab by slab as they are reconstructed."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST
from .._files import SOFTWARE, open_zarr, replacing, writing
from .._messages import argument
from .checkpoints import IN_ZARR, Progress, read_progress, write_progress

Box = tuple[slice, ...]

_TIFF = (".tif", ".tiff")
VOLUME_FORMATS = (".npy", *_TIFF)
# Beyond TIFF's 4 GB, less room for its tags, ImageJ describes the first slice alone.
_MOST_TIFF_BYTES = 2**32 - 2**25


class Start(NamedTuple):
    """An earlier result, or a checkpoint."""

    volume: Any
    voxel: float | None  # if its format holds that
    progress: Progress | None


def check_fits_format(path: Path, shape: tuple[int, ...]) -> None:
    if path.suffix.casefold() in _TIFF and 4 * math.prod(shape[-2:]) > _MOST_TIFF_BYTES:
        raise ValueError(
            f"cannot write {path}: a slice of {shape[-2]} x {shape[-1]} voxels is over TIFF's "
            f"4 GB. Name a .npy, or take a smaller {argument('size')}"
        )


def save_volume(
    x: Any, path: Path, voxel: float, unit: str, progress: Progress | None = None
) -> None:
    if path.suffix.casefold() == ".zarr":
        with writing(path):
            return _save_zarr(x, path, progress, voxel=voxel, unit=unit)
    x = HOST.adopt(x, np.float32)
    check_fits_format(path, x.shape)
    with replacing(path) as file:
        if path.suffix.casefold() == ".npy":
            with writing(path):
                # Given a real file, NumPy writes by a way that loses the cause of an error.
                np.save(SimpleNamespace(write=file.write), x)
        else:
            _started(path, file, x.shape, voxel, unit)[whole_box(x)] = x
        if progress:
            with writing(path):
                file.seek(0, os.SEEK_END)
                write_progress(file, progress)


def _save_zarr(x: Any, path: Path, progress: Progress | None, **attributes: Any) -> None:
    from .._cluster.storage import replacing_zarr, write_chunks

    with replacing_zarr(path) as folder:
        write_chunks(x, folder, **attributes)
        if progress:
            with (folder / IN_ZARR).open("wb") as file:
                write_progress(file, progress, with_arrays=False)
            for name, array in progress.arrays.items():
                write_chunks(array, folder / name)


def whole_box(x: Any) -> Box:
    return tuple(slice(0, size) for size in x.shape)


class VolumeFile:
    """Takes what `fbp` writes to its `out`. Nothing stays in memory, as it would with a map."""

    dtype = np.dtype(np.float32)

    def __init__(self, path: Path, file: IO[bytes], start: int, shape: tuple[int, ...]) -> None:
        self._path, self._file, self._start, self.shape = path, file, start, shape
        # It gets each part before that is written, and may change it.
        self.see: Callable[[Box, Any], None] = lambda box, cells: None

    def mapped(self) -> NDArray[np.float32]:
        """For reading, once the file is complete."""
        return np.memmap(self._path, self.dtype, "r", self._start, self.shape)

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
    check_fits_format(path, shape)
    with replacing(path) as file:
        yield _started(path, file, shape, voxel, unit)


def _started(
    path: Path, file: IO[bytes], shape: tuple[int, ...], voxel: float, unit: str
) -> VolumeFile:
    with writing(path):
        if path.suffix.casefold() != ".npy":
            return VolumeFile(path, file, _start_tiff(file, shape, voxel, unit), shape)
        header = {"descr": VolumeFile.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        return VolumeFile(path, file, file.tell(), shape)


def load_start(path: Path) -> Start:
    import tifffile

    try:
        if path.suffix.casefold() == ".zarr":
            voxel = (volume := open_zarr(path)).attrs.get("voxel")
        elif path.suffix.casefold() == ".npy":
            # Not mapped, or Windows could not replace it with a later iterate.
            volume, voxel = np.load(path), None
        else:
            with tifffile.TiffFile(path) as tiff:
                volume, voxel = tiff.asarray(), (tiff.imagej_metadata or {}).get("spacing")
        return Start(volume, voxel if isinstance(voxel, int | float) else None, read_progress(path))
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
