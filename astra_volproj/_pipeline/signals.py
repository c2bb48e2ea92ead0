"""Turns Ctrl-C, and a batch system's notice, into one exception that can be held off."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

# A closed terminal, a CPU limit and Windows' Ctrl-Break end a job too.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGBREAK")
_PATIENCE = 3  # so many Ctrl-Cs end even a save, which may be waiting for a dead disk or cluster


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.status = 128 + number


class Signals:
    """After the first signal, or once `hold` is called, others wait: what is left is to save."""

    def __init__(self) -> None:
        self._before: dict[int, Any] = {}
        self._holding, self._insisted = False, 0
        self._waiting: list[int] | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                # One that is ignored, as under nohup, or that a script handles itself, stays so.
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._before[number] = signal.signal(number, self._take)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def hold(self) -> None:
        self._holding = True

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """For a short step that must not be left half done."""
        waiting = self._waiting = []
        try:
            yield
        finally:
            self._waiting = None
        for number in waiting:
            self._take(number, None)

    def _take(self, number: int, _: object) -> None:
        if self._waiting is not None:
            return self._waiting.append(number)
        self._insisted += self._holding and number == signal.SIGINT
        if not self._holding or self._insisted >= _PATIENCE:
            self._holding = True
            raise Stopped(number)
