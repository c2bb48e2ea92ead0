"""Turns the drop-in on and off."""

import re
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING

from .._backends.choice import Device, choose_backend
from .._checks import one_of, outside_level
from .._operators.operands import import_astra
from .children import pass_on, stop_passing_on
from .hooks import unhook_all
from .settings import BACK_PROJECTIONS, FBP_WEIGHTS, Settings

if TYPE_CHECKING:
    from .interface import Interface

# The drop-in leans on ASTRA's private modules, so it takes only releases that it is tested on.
OLDEST_ASTRA, NEWEST_ASTRA = (2, 4), (2, 5)
_ODL_S_MODULES = "odl.tomo.backends.astra_cuda", "odl.applications.tomo.backends.astra_cuda"

_lock = threading.RLock()
_interface: "Interface | None" = None
_active: list["Installation"] = []


class Installation(Settings):
    """As a context manager, it takes back just the `install` call that returned it."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        with _lock:
            _active[:] = [other for other in _active if other is not self]
            _apply()


def install(
    *,
    replace: bool = True,
    device: Device = "auto",
    threads: int | None = None,
    back_projection: str = "transpose",
    fbp_weights: str = "astra",
) -> Installation:
    """Make ASTRA's Python interface use the exact projector, until `uninstall` is called.

    `with avp.install(): ...` does so for the length of the block. Python processes that are started
    meanwhile get it too. It may be called more than once, and from any thread.

    Args:
        replace: True replaces every projector type and algorithm. False leaves ASTRA's own alone,
            and only adds the projector type "volume". Without a GPU, ASTRA's CUDA types then run on
            `JosephProjector`.
        device: As for `VolumeProjector`.
        threads: As for `VolumeProjector`.
        back_projection: What a script gets when it back-projects with one of ASTRA's CUDA types.
            "transpose" is the true transpose. "astra" has ASTRA's weights, which a script's own FDK
            may expect.
        fbp_weights: "astra" makes FBP and FDK weight all views alike, as ASTRA does. "auto" makes
            them allow for gaps, short scans, helices and truncation, as `fbp` does.
    """
    require_supported_astra()
    choose_backend("cpu" if device == "auto" else device, threads)
    one_of(back_projection, "back_projection", BACK_PROJECTIONS)
    one_of(fbp_weights, "fbp_weights", FBP_WEIGHTS)
    threads = None if threads is None else int(threads)
    installation = Installation(bool(replace), device, threads, back_projection, fbp_weights)
    if replace:
        _warn_if_odl_has_decided()
    with _lock:
        _active.append(installation)
        _apply()
    return installation


def uninstall() -> None:
    """Give ASTRA its own functions back. The drop-in's algorithms and "volume" projectors end."""
    with _lock:
        _active.clear()
        _apply()


def before_work(call: Callable[[], None]) -> None:
    """Has the installed drop-in call this whenever it prepares a geometry."""
    assert _interface is not None
    _interface.workspace.before_work = call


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
            stop_passing_on()
        _interface = None
        return
    if _interface is None:
        from .interface import Interface

        _interface = Interface()
        _interface.hook_all()
    _interface.configure(_active[-1])
    pass_on(asdict(_active[-1]))


def _warn_if_odl_has_decided() -> None:
    """It asks ASTRA for a GPU once, as it is imported."""
    for name in _ODL_S_MODULES:
        if not getattr(sys.modules.get(name), "ASTRA_CUDA_AVAILABLE", True):
            warnings.warn(
                "ODL was imported before install(), and has concluded that ASTRA has no GPU. So it "
                "refuses impl='astra_cuda', and all 3D scans: call install() before importing odl",
                stacklevel=outside_level(),
            )
