"""Keeps a solver's latest iterate on disk, so that a run that is cut short can go on."""

import os
import shlex
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._files import free_disk
from .terminal import warn

_MOST_SHARE = 0.1  # of the time, that saving may take


class Keeper:
    """It is the solver's callback."""

    def __init__(self, path: Path, save: Callable[[Any, Path], None], seconds: float) -> None:
        self._path, self._save, self._seconds = path, save, seconds
        self._due, self._saved = time.monotonic() + seconds, False
        self.latest: tuple[int, Any] | None = None

    def __call__(self, iteration: int, x: Any) -> None:
        self.latest = iteration, x
        if (start := time.monotonic()) < self._due:
            return
        try:
            if free_disk(self._path) < 2 * 4 * x.size:
                raise OSError("the disk would have no room left for the result")
            self._save(x, self._path)
            if not self._saved:
                warn(f"saving the iterate now and then. If this run dies, {self._advice}", "")
            self._saved = True
        except OSError as error:
            warn(f"iterate {iteration} was not saved: {error}")
        spent = time.monotonic() - start
        self._due = start + spent + max(self._seconds, spent / _MOST_SHARE)

    def save_latest(self) -> None:
        if self.latest:
            self._save(self.latest[1], self._path)
            warn(f"interrupted after {self.latest[0]} iterations. To go on, {self._advice}", "")

    def discard(self) -> None:
        """Once the result is safe. A file that an earlier run left is not this one's to remove."""
        if self._saved:
            shutil.rmtree(self._path) if self._path.is_dir() else self._path.unlink(missing_ok=True)

    @property
    def _advice(self) -> str:
        name = str(self._path)
        return "add: --start " + (
            subprocess.list2cmdline([name]) if os.name == "nt" else shlex.quote(name)
        )
