"""The solvers as ordinary ASTRA plugins, which need no patching.

    astra.plugin.register(astra_volproj.plugins.SIRT)
    config = astra.astra_dict("VOLUME-SIRT")

They take 2D or 3D data, need no ProjectorId, and have the options of the drop-in's algorithms.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ._dropin.switch import require_supported_astra

require_supported_astra()  # before the imports that need it

import astra  # noqa: E402

from ._dropin.config import ERRORS, Config  # noqa: E402
from ._dropin.iterative import SOLVERS, Iterative  # noqa: E402
from ._dropin.workspace import Workspace  # noqa: E402

__all__ = ["CGLS", "NAG", "SIRT", "TV"]

_workspace = Workspace(hooked=False)


@contextmanager
def _astra_errors() -> Iterator[None]:
    try:
        yield
    except ERRORS as error:
        raise astra.log.AstraError(str(error)) from error


class _Plugin(astra.plugin.base):
    astra_name: str

    def astra_init(self, cfg: dict[str, Any]) -> None:
        # The base class would warn of every option that `initialize` does not name.
        self.initialize(cfg)

    @_astra_errors()
    def initialize(self, cfg: dict[str, Any]) -> None:
        config, method = Config(cfg), SOLVERS[self.astra_name.removeprefix("VOLUME-")]
        self._algorithm = Iterative(method, config, _workspace)
        config.warn_of_unused()

    @_astra_errors()
    def run(self, iterations: int) -> None:
        self._algorithm.run(iterations)

    @_astra_errors()
    def residual_norm(self) -> float:
        """Reach it through `astra.algorithm.get_plugin_object`: `get_res_norm` refuses plugins."""
        return self._algorithm.residual_norm()


class SIRT(_Plugin):
    """SIRT on the exact projector. Options: Relaxation, MinConstraint, MaxConstraint and masks."""

    astra_name = "VOLUME-SIRT"


class CGLS(_Plugin):
    """CGLS on the exact projector. Options: Lambda, and masks."""

    astra_name = "VOLUME-CGLS"


class NAG(_Plugin):
    """NAG on the exact projector. Options: Lambda, Tolerance, bounds and masks."""

    astra_name = "VOLUME-NAG"


class TV(_Plugin):
    """Total variation on the exact projector. Options: Lambda, bounds and masks."""

    astra_name = "VOLUME-TV"
