"""Keeps a solver's latest iterate on disk, so that a run that is cut short can go on."""

import os
import shlex
import shutil
import subprocess
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import free_disk
from .._io.checkpoints import Progress, Run
from .._messages import warn
from .._solvers.base import Resumable, Solver
from .signals import Signals

_MOST_SHARE = 0.1  # of the time, that saving may take

Save = Callable[[Any, Path, Progress], None]


class Checkpointer(Resumable):
    """It is the solver's callback. `progress` says which run this is, and how far it had got."""

    def __init__(
        self, path: Path, save: Save, seconds: float, signals: Signals, progress: Progress
    ) -> None:
        self._path, self._save, self._seconds, self._signals = path, save, seconds, signals
        self._due, self._saved = time.monotonic() + seconds, False
        self._run: Run = progress.run
        self._earlier: Progress | None = progress
        self._latest: tuple[Any, Progress] | None = None
        self.iterations = progress.iterations

    def attach(self, solver: Solver) -> int:
        self._solver, earlier, self._earlier = solver, self._earlier, None
        if earlier and earlier.arrays:
            adopt = solver.arrays.adopt
            arrays = {name: adopt(array, solver.x.dtype) for name, array in earlier.arrays.items()}
            solver.restore({"x": solver.x} | earlier.numbers | arrays)
            earlier.arrays.clear()
        return self.iterations

    def __call__(self, iteration: int, x: Any) -> None:
        state, self.iterations = self._solver.state(), iteration
        del state["x"]  # which is the file's volume
        arrays = {name: value for name, value in state.items() if np.ndim(value)}
        numbers = {name: float(value) for name, value in state.items() if name not in arrays}
        with self._signals.deferred():
            self._remember(x, progress := Progress(self._run, iteration, numbers, arrays))
        if (start := time.monotonic()) < self._due:
            return
        try:
            if free_disk(self._path) < 2 * x.nbytes:
                raise OSError("the disk would have no room left for the result")
            self._write(x, progress)
            if not self._saved:
                warn(f"saving the iterate now and then. If this run dies, {self._advice}", "")
            self._saved = True
        except OSError as error:
            warn(f"iterate {iteration} was not saved: {error}")
        spent = time.monotonic() - start
        self._due = start + spent + max(self._seconds, spent / _MOST_SHARE)

    def save_latest(self) -> None:
        if self._latest:
            self._write(*self._latest)
            done = self._latest[1].iterations
            warn(f"interrupted after {done} iterations. To go on, {self._advice}", "")

    def point_to_saved(self) -> None:
        """After a failure, which may have taken the latest iterate with it."""
        if self._saved:
            warn(f"to go on from the last iterate that was saved, {self._advice}", "")

    def discard(self) -> None:
        """Once the result is safe. A file that an earlier run left is not this one's to remove."""
        if self._saved:
            shutil.rmtree(self._path) if self._path.is_dir() else self._path.unlink(missing_ok=True)

    def _remember(self, x: Any, progress: Progress) -> None:
        """A signal comes in the middle of a step, when the solver's own arrays are half changed."""
        self._latest = None
        live = [self._solver.x, *progress.arrays.values()]
        if (copies := self._solver.arrays.snapshots(live)) is None:
            self._latest = x, Progress(self._run, progress.iterations)
        else:
            arrays = dict(zip(progress.arrays, copies[1:], strict=True))
            self._latest = copies[0], replace(progress, arrays=arrays)

    def _write(self, x: Any, progress: Progress) -> None:
        state_bytes = sum(array.nbytes for array in progress.arrays.values())
        if state_bytes and free_disk(self._path) < state_bytes + 2 * x.nbytes:
            progress = Progress(self._run, progress.iterations)
        self._save(x, self._path, progress)

    @property
    def _advice(self) -> str:
        name = str(self._path)
        return "add: --start " + (
            subprocess.list2cmdline([name]) if os.name == "nt" else shlex.quote(name)
        )
