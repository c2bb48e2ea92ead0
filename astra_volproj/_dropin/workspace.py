"""Finds the operators for ASTRA's ids, and keeps the latest."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence

from .._backends.choice import Device, choose_backend
from .._geometry.grid import read_grid
from .._geometry.scan import read_scan
from .objects import HeldProjector, Keyed, Objects
from .settings import Settings
from .setup import OperatorOptions, Setup

# The latest set-ups are kept: at least so many, and more while they have at most so many views.
# A view's records take about a kilobyte, and a set-up itself as much as some views.
_LEAST_SETUPS, _MOST_VIEWS, _VIEWS_PER_SETUP = 16, 100_000, 25


class Workspace:
    """Without the hooks, it serves the plugins, whose names are ours."""

    def __init__(self, hooked: bool) -> None:
        self._hooked, self.objects, self.settings = hooked, Objects(hooked), Settings()
        self.gpus: list[int] = []  # from astra.set_gpu_index
        self.models_cuda = False  # whether all but "volume" projectors are the Joseph model
        self.advised_of_fbp = False
        self.before_work: Callable[[], None] = lambda: None
        self._setups: OrderedDict[Hashable, Setup] = OrderedDict()
        self._views, self._lock = 0, threading.Lock()

    def setup(
        self,
        geometries: tuple[Keyed, Keyed],
        projector: HeldProjector | None,
        on_cuda: bool,
        gpus: Sequence[int] = (),
        *,
        filters: bool = False,
    ) -> Setup:
        """`on_cuda` says whose habits it has. If it `filters`, it is never the Joseph model."""
        literal = not self._hooked or bool(projector and projector.exact)
        modelled = self.models_cuda and not literal and not filters
        choices = (
            self._device(gpus),
            self.settings.threads,
            literal,
            (projector.rays if projector else 1) * modelled,
            projector.kernel if projector else "default",
            on_cuda and self.settings.back_projection == "astra",
        )
        key = (geometries[0].key, geometries[1].key, choices)
        with self._lock:
            if (setup := self._setups.get(key)) is None:
                self.before_work()
                scan, grid = read_scan(geometries[0].geometry), read_grid(geometries[1].geometry)
                setup = self._setups[key] = Setup(scan, grid, OperatorOptions(*choices))
                self._views += _size_of(setup)
                while self._views > _MOST_VIEWS and len(self._setups) > _LEAST_SETUPS:
                    self._views -= _size_of(self._setups.popitem(last=False)[1])
            self._setups.move_to_end(key)
            return setup

    def forget_setups(self) -> None:
        with self._lock:
            self._setups.clear()
            self._views = 0

    def _device(self, asked: Sequence[int]) -> Device:
        if (device := self.settings.device) == "auto" and not (asked or self.gpus):
            return device
        gpus = [index for index in asked if index >= 0]
        gpus = gpus or [index for index in self.gpus if index >= 0]
        if device != "auto" or not gpus or choose_backend("auto", None).name == "cpu":
            return device if isinstance(device, str) else tuple(device)
        return tuple(f"cuda:{index}" for index in dict.fromkeys(gpus))


def _size_of(setup: Setup) -> int:
    return len(setup.scan.source) + _VIEWS_PER_SETUP
