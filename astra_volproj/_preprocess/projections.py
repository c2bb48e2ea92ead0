"""A scan's line integrals, cleaned as asked: all in memory, or read from the files as needed."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import require_memory
from .._io.source import ALL
from .reader import Reader


def load(reader: Reader) -> NDArray[np.float32]:
    rows, columns = reader.window.shape
    shape = rows, len(reader.views), columns
    require_memory(4 * math.prod(shape), "the projections", "bin or crop them, or take fewer views")
    projections = np.empty(shape, np.float32)
    frames = reader.each_view(
        partial(reader.correct, window=reader.window), reader.views, "reading"
    )
    for place, frame in enumerate(frames):
        projections[:, place] = frame
    artefacts = reader.artefacts.found_in(projections.swapaxes(0, 1), len(reader.views))
    for frame in projections.swapaxes(0, 1):
        artefacts.remove(frame)
    return projections.reshape(reader.scan.shape)


class Streamed:
    """Looks like an array in a file to `fbp`, which asks for some rows of some views at a time."""

    dtype = np.dtype(np.float32)

    def __init__(self, reader: Reader) -> None:
        self._reader, self.shape = reader, reader.scan.shape
        read = partial(reader.correct, window=reader.window)
        frames = reader.each_view(read, reader.views, "finding rings")
        self._artefacts = reader.artefacts.found_in(frames, len(reader.views))

    def __getitem__(self, index: Any) -> NDArray[np.float32]:
        reader, (rows, views, columns) = self._reader, (ALL, *index)[-3:]
        band, chosen = reader.window.band(rows), reader.views[views]
        block = np.empty((band.shape[0], len(chosen), band.shape[1]), np.float32)
        read = partial(reader.correct, window=band, within=reader.window)
        for place, frame in enumerate(reader.each_view(read, chosen)):
            block[:, place] = frame
            self._artefacts.remove(block[:, place], rows)
        return block[..., columns] if len(self.shape) == 3 else block[0, :, columns]
