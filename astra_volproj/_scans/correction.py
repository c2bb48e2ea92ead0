"""From a stored frame to binned line integrals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .source import Frame, Source


class Correction:
    def __init__(self, source: Source, window: tuple[slice, slice], bins: tuple[int, int]) -> None:
        self._source, self._window, self._bins = source, window, bins
        self._dark = np.asarray(0 if source.dark is None else source.dark, np.float32)
        self._flat: Any = None
        if source.flat is not None:
            self._flat = np.asarray(source.flat, np.float32) - self._dark
        elif source.counts and source.air is None:
            first = source.read(0) - self._dark
            first = first[np.isfinite(first)]
            self._flat = (
                np.float32(np.median(first[first >= 0.95 * np.quantile(first, 0.99)]))
                if first.size
                else np.float32(0)
            )
            source.notes.append(f"no flat field: the open beam is taken as {self._flat:g} counts")

    def __call__(self, view: int) -> Frame:
        source = self._source
        frame = np.array(source.read(view), np.float32)
        with np.errstate(all="ignore"):
            if source.counts:
                frame -= self._dark
                flat = self._flat
                if flat is None:
                    air = frame[source.air or ...]
                    air = air[(air > 0) & np.isfinite(air)]
                    flat = air.mean(dtype=np.float64) if air.size else 0
                frame /= np.where(flat > 0, flat, np.float32(0))
            frame = frame[self._window]
            # Dead pixels, and those that counted nothing, carry no measurement.
            good = np.isfinite(frame) & ((frame > 0) if source.counts else True)
            binned = self._sums(np.where(good, frame, 0)) / self._sums(good)
        if np.isnan(binned).all():
            raise ValueError(
                f"view {view} has no usable pixel: leave it out, or check the flat field"
            )
        for lines in (binned, binned.T):
            for index in np.flatnonzero(np.isnan(lines).any(axis=1)):
                _interpolate_gaps(lines[index])
        return -np.log(binned) if source.counts else binned

    def _sums(self, frame: Frame) -> Frame:
        rows, columns = self._bins
        frame = frame.reshape(-1, rows, frame.shape[1]).sum(axis=1, dtype=np.float32)
        return np.asarray(sum(frame[:, offset::columns] for offset in range(columns)))


def _interpolate_gaps(line: NDArray[Any]) -> None:
    if not (gaps := np.isnan(line)).all():
        line[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), line[~gaps])
