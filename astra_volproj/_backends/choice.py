"""Turns a `device` argument into a back end."""

from collections.abc import Sequence
from typing import Any, Protocol

from .._checks import one_of, whole_number
from .._geometry.plan import Plan
from .arrays import Arrays
from .cpu import Cpu

Device = str | Sequence[str]


class Backend(Protocol):
    @property
    def name(self) -> Any: ...

    def arrays_for(self, plan: Plan, like: Any, size: int) -> Arrays:
        """Where a solver should keep `size` bytes of arrays, given the caller's data `like`."""

    def project(self, plan: Plan, volume: Any, projections: Any, backward: bool) -> None: ...


def choose_backend(device: Device, threads: int | None) -> Backend:
    if threads is not None:
        threads = whole_number(threads, "threads", most=4096)
    one_of(device, "device", ("auto", "cpu"))
    return Cpu(threads)
