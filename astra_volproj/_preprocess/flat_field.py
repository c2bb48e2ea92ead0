"""From stored frames to binned line integrals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import one_of, positive_number
from .._io.orientation import Orientation
from .._io.source import ALL, Field, Frame, Source
from .._messages import how_to_state

Bins = tuple[int, int]

KINDS = ("counts", "transmission", "logged")
MOST_LOGGED = 50  # no beam gets through that


@dataclass(frozen=True)
class Window:
    """Rows and columns of the oriented frames, which are whole bins, and a bin's sides."""

    rows: range
    columns: range
    bins: Bins

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows) // self.bins[0], len(self.columns) // self.bins[1]

    def band(self, rows: slice) -> "Window":
        """Some of its binned rows."""
        first, last, _ = rows.indices(self.shape[0])
        return Window(
            self.rows[first * self.bins[0] : last * self.bins[0]], self.columns, self.bins
        )

    def coarsened(self, side: int) -> "Window":
        """With the least bins that leave at most so many along each side."""
        rows, columns = (math.ceil(len(part) / side) for part in (self.rows, self.columns))
        return Window(
            whole_bins(self.rows, rows), whole_bins(self.columns, columns), (rows, columns)
        )


def whole_bins(part: range, size: int) -> range:
    """As much of its middle as they fill."""
    first = len(part) % size // 2
    return part[first : first + len(part) // size * size]


class Correction:
    """It decides which kind of data the frames hold, and what to divide them by."""

    def __init__(
        self,
        source: Source,
        orientation: Orientation,
        given: dict[str, Field | None],
        lit: int = 0,
    ) -> None:
        """The caller's own fields overrule the scan's. With no flat, the view `lit` shows one."""
        self._source, self._orientation, keys = source, orientation, source.keys
        self.shape, self._air_levels = orientation.shape_of(source.shape), dict[int, float]()
        self.flat, self.dark = given.get("flat", source.flat), given.get("dark", source.dark)
        if "I0" in keys and "flat" not in given:
            level: Any = positive_number(keys.number("I0"), f"I0 in {keys.name}")
            self.flat = Field(np.array(level, np.float32), f"{level:g} counts")
        first, stated = self.raw(lit), self._stated_kind()
        self.dtype, self.assumed = first.dtype, not (stated or self.flat or given or source.air)
        self.kind = "counts" if given else stated or self._apparent_kind(first)
        if self.kind != "counts":
            self.flat = self.dark = None
        self._dark = orientation(self.dark.image) if self.dark else np.zeros((), np.float32)
        self.lacks_flat = self.kind == "counts" and self.flat is None and source.air is None
        if self.lacks_flat:
            level = _brightest(first - self._dark)
            image = self.dark.image + level if self.dark else level
            self.flat = Field(image, f"none; the open beam is taken as {level:g} counts")

    def raw(self, view: int, rows: slice = ALL) -> Frame:
        def read(part: slice) -> Frame:
            return self._source.read(view, part)

        return self._orientation.rows_of(read, rows, self.shape[0])

    def __call__(self, view: int, window: Window, within: Window | None = None) -> Frame:
        """Dead rows of a window that is a band of a taller one are filled in from that."""
        rows, columns = (slice(part.start, part.stop) for part in (window.rows, window.columns))
        with np.errstate(all="ignore"):
            frame = self._measured(view, rows)[:, columns]
            # Dead pixels, and those that counted nothing, carry no measurement.
            good = np.isfinite(frame) & (True if self.kind == "logged" else frame > 0)
            binned = _sums(np.where(good, frame, 0), window.bins) / _sums(good, window.bins)
        if within and within != window and np.isnan(binned).all(axis=1).any():
            first = (window.rows.start - within.rows.start) // window.bins[0]
            return self(view, within)[first : first + len(binned)]
        if np.isnan(binned).all():
            raise ValueError(
                f"view {view} has no usable pixel: leave it out, or check the flat field"
            )
        for lines in (binned, binned.T):
            for index in np.flatnonzero(np.isnan(lines).any(axis=1)):
                _interpolate_gaps(lines[index])
        return binned if self.kind == "logged" else -np.log(binned)

    def _measured(self, view: int, rows: slice) -> Frame:
        """The transmission, or line integrals if the frames hold those."""
        if self.kind != "counts":
            return np.array(self.raw(view, rows), np.float32)
        dark = _part(self._dark, rows)
        if self.flat is None and view not in self._air_levels:
            whole = np.asarray(self.raw(view), np.float32) - self._dark
            air = whole[self._source.air or ...]
            air = air[(air > 0) & np.isfinite(air)]
            self._air_levels[view] = float(air.mean(dtype=np.float64)) if air.size else 0.0
            frame = whole[rows]
        else:
            frame = np.asarray(self.raw(view, rows), np.float32) - dark
        if self.flat is None:
            beam: Any = np.float32(self._air_levels[view])
        else:
            beam = self.flat.at(view, lambda image: _part(self._orientation(image), rows)) - dark
        frame /= np.where(beam > 0, beam, np.float32(0))
        return frame

    def _stated_kind(self) -> str | None:
        keys = self._source.keys
        if "Data" not in keys:
            return None
        return one_of(keys.text("Data").casefold(), f"Data in {keys.name}", KINDS)

    def _apparent_kind(self, first: Frame) -> str:
        if first.dtype.kind != "f" or self.flat or self._source.air:
            return "counts"
        # The first may have had no beam.
        frames = first, self.raw(self._source.views // 2)
        if max(np.max(f, where=np.isfinite(f), initial=0) for f in frames) > MOST_LOGGED:
            raise ValueError(
                "these floating-point data are too large to be plainly line integrals: "
                f"{how_to_state('Data', 'counts')}; or else say Data = logged"
            )
        return "logged"


def _part(field: Frame, rows: slice) -> Frame:
    return field[rows] if np.ndim(field) else field


def _brightest(frame: Frame) -> Any:
    """The level of the brightest part, which a few hot pixels do not move."""
    values = frame[np.isfinite(frame)]
    bright = values[values >= 0.95 * np.quantile(values, 0.99)] if values.size else values
    return np.float32(np.median(bright) if bright.size else 0)


def _sums(frame: Frame, bins: Bins) -> Frame:
    if bins[0] > 1:
        frame = frame.reshape(-1, bins[0], frame.shape[1]).sum(axis=1, dtype=np.float32)
    columns = (frame[:, offset :: bins[1]] for offset in range(bins[1]))
    return np.asarray(sum(columns, np.zeros(1, np.float32)))


def _interpolate_gaps(line: NDArray[Any]) -> None:
    if not (gaps := np.isnan(line)).all():
        line[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), line[~gaps])
