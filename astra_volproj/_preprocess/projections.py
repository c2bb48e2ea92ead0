"""A scan's line integrals, cleaned as asked: all in memory, or read from the files as needed."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._checks import require_memory
from .._io.source import ALL
from .artefacts import Cleaning
from .reader import Reader

_MOST_THREADS = 8  # more would only wait for the disk, each with a frame in memory


def load(reader: Reader, cleaning: Cleaning, progress: bool | None) -> NDArray[np.float32]:
    rows, columns = reader.window.shape
    shape = rows, len(reader.views), columns
    require_memory(4 * math.prod(shape), "the projections", "bin or crop them, or take fewer views")
    projections = np.empty(shape, np.float32)
    for place, view in enumerate(_with_bar(reader.views, "reading", progress)):
        projections[:, place] = reader.correct(int(view), reader.window)
    if cleaning.rings:
        cleaning.find_rings(projections.swapaxes(0, 1), len(reader.views))
    for frame in projections.swapaxes(0, 1):
        cleaning(frame)
    return projections.reshape(shape[-reader.stored.dimensions :])


class Streamed:
    """Looks like an array in a file to `fbp`, which asks for some rows of some views at a time."""

    dtype = np.dtype(np.float32)

    def __init__(self, reader: Reader, cleaning: Cleaning, threads: int) -> None:
        self._reader, self._cleaning, self._threads = reader, cleaning, min(threads, _MOST_THREADS)
        rows, columns = reader.window.shape
        self.shape = (rows, len(reader.views), columns)[-reader.stored.dimensions :]
        if cleaning.rings:
            views = _with_bar(reader.views, "finding rings", None)
            frames = (reader.correct(int(view), reader.window) for view in views)
            cleaning.find_rings(frames, len(reader.views))

    def __getitem__(self, index: Any) -> NDArray[np.float32]:
        reader, (rows, views, columns) = self._reader, (ALL, *index)[-3:]
        band, chosen = reader.window.band(rows), reader.views[views]
        block = np.empty((band.shape[0], len(chosen), band.shape[1]), np.float32)

        def read(place: int) -> None:
            block[:, place] = reader.correct(int(chosen[place]), band, reader.window)
            self._cleaning(block[:, place], rows)

        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(read, range(len(chosen))))
        return block[..., columns] if len(self.shape) == 3 else block[0, :, columns]


def _with_bar(views: NDArray[np.intp], name: str, progress: bool | None) -> Any:
    quiet = None if progress is None else not progress
    return tqdm(views, name, leave=False, disable=quiet, delay=0 if progress else 2)
