"""Turns the drop-in on and off."""

import re
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._backends.choice import Device, choose_backend
from .._projectors.operands import import_astra
from .hooks import unhook_all

if TYPE_CHECKING:
    from .interface import Interface

# The drop-in leans on ASTRA's private modules, so it takes only releases that it is tested on.
OLDEST_ASTRA, NEWEST_ASTRA = (2, 4), (2, 5)

_lock = threading.RLock()
_interface: "Interface | None" = None
_active: list["Installation"] = []


@dataclass(frozen=True, eq=False)
class Installation:
    """As a context manager, it takes back just the `install` call that returned it."""

    replace: bool
    device: Device
    threads: int | None

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        with _lock:
            _active[:] = [other for other in _active if other is not self]
            _apply()


def install(
    *, replace: bool = True, device: Device = "auto", threads: int | None = None
) -> Installation:
    """Make ASTRA's Python interface use the exact projector, until `uninstall`.

    `with avp.install(): ...` does so for the length of the block.

    Args:
        replace: True for every projector type and algorithm. False leaves ASTRA's own alone, and
            only adds the projector type "volume"; without a GPU, ASTRA's CUDA types then run on
            `JosephProjector`.
        device: As for `VolumeProjector`.
        threads: As for `VolumeProjector`.
    """
    require_supported_astra()
    choose_backend("cpu" if device == "auto" else device, threads)
    with _lock:
        _active.append(installation := Installation(bool(replace), device, threads))
        _apply()
    return installation


def uninstall() -> None:
    """Give ASTRA its own functions back. The drop-in's algorithms and "volume" projectors end."""
    with _lock:
        _active.clear()
        _apply()


def require_supported_astra() -> None:
    version = import_astra("the drop-in").__version__
    if not OLDEST_ASTRA <= tuple(map(int, re.findall(r"\d+", version)[:2])) <= NEWEST_ASTRA:
        oldest, newest = (".".join(map(str, release)) for release in (OLDEST_ASTRA, NEWEST_ASTRA))
        raise RuntimeError(
            f"the drop-in works with ASTRA {oldest} to {newest}, not {version}: "
            f"pip install 'astra-toolbox=={newest}.*'"
        )


def _apply() -> None:
    global _interface
    if not _active:
        if _interface:
            _interface.close()
            unhook_all()
        _interface = None
        return
    if _interface is None:
        from .interface import Interface

        _interface = Interface()
        _interface.hook_all()
    latest = _active[-1]
    _interface.configure(latest.replace, latest.device, latest.threads)
