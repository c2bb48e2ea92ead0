"""Keeps a solver's latest iterate on disk, so that a run that is cut short can go on."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import free_disk
from .._io.checkpoints import Progress, Run
from .._messages import argument, interject, warn
from .._solvers.base import Resumable, Solver
from .output import Output

_MOST_SHARE = 0.1  # of the time, that saving may take

Save = Callable[[Any, Path, Progress], None]


class Checkpointer(Resumable):
    """It is the solver's callback. `progress` says which run this is, and how far it had got.

    Without an output it only restores that, and counts.
    """

    def __init__(self, output: Output | None, save: Save, progress: Progress) -> None:
        self._output, self._save = output, save
        self._due, self._saved = time.monotonic() + (output.save_every if output else 0), False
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
        self.iterations = iteration
        if not (output := self._output):
            return
        state = self._solver.state()
        del state["x"]  # which is the file's volume
        arrays = {name: value for name, value in state.items() if np.ndim(value)}
        numbers = {name: float(value) for name, value in state.items() if name not in arrays}
        with output.signals.deferred():
            self._remember(x, progress := Progress(self._run, iteration, numbers, arrays))
        if (start := time.monotonic()) < self._due:
            return
        try:
            if free_disk(self._path) < 2 * x.nbytes:
                raise OSError("the disk would have no room left for the result")
            self._write(x, progress)
            if not self._saved:
                interject(f"saving the iterate now and then. If this run dies, {self._advice}")
            self._saved = True
        except OSError as error:
            warn(f"iterate {iteration} was not saved: {error}")
        spent = time.monotonic() - start
        self._due = start + spent + max(output.save_every, spent / _MOST_SHARE)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """The solver's run."""
        try:
            yield
            if self._output:
                self._output.signals.hold()
        except KeyboardInterrupt:
            if self._latest:
                self._write(*self._latest)
                done = self._latest[1].iterations
                interject(f"interrupted after {done} iterations. To go on, {self._advice}")
            raise
        except Exception:
            # The failure may have taken the latest iterate with it.
            if self._saved:
                interject(f"to go on from the last iterate that was saved, {self._advice}")
            raise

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
    def _path(self) -> Path:
        assert self._output
        return self._output.interrupted

    @property
    def _advice(self) -> str:
        return f"add: {argument('start', str(self._path))}"
