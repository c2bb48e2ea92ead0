"""The solvers as ordinary ASTRA plugins, which need no patching.

    astra.plugin.register(astra_volproj.plugins.SIRT)
    config = astra.astra_dict("VOLUME-SIRT")

They take 2D or 3D data, need no ProjectorId, and have the options of the drop-in's algorithms.
"""

from typing import Any

import astra

from ._dropin.config import Config, astra_errors
from ._dropin.iterative import METHODS, Iterative
from ._dropin.switch import require_supported_astra
from ._dropin.workspace import Workspace

__all__ = ["CGLS", "NAG", "SIRT"]

require_supported_astra()
_workspace = Workspace()


class _Plugin(astra.plugin.base):
    astra_name: str

    def astra_init(self, cfg: dict[str, Any]) -> None:
        # The base class would warn of every option that `initialize` does not name.
        self.initialize(cfg)

    def initialize(self, cfg: dict[str, Any]) -> None:
        with astra_errors():
            config = Config(cfg)
            self._algorithm = Iterative(
                METHODS[self.astra_name.removeprefix("VOLUME-")], config, _workspace
            )
            config.warn_of_unused()

    def run(self, iterations: int) -> None:
        with astra_errors():
            self._algorithm.run(iterations)

    def residual_norm(self) -> float:
        """Reach it through `astra.algorithm.get_plugin_object`: `get_res_norm` refuses plugins."""
        with astra_errors():
            return self._algorithm.residual_norm()


class SIRT(_Plugin):
    """SIRT on the exact projector. Options: Relaxation, MinConstraint, MaxConstraint and masks."""

    astra_name = "VOLUME-SIRT"


class CGLS(_Plugin):
    """CGLS on the exact projector. Options: ReconstructionMaskId and SinogramMaskId."""

    astra_name = "VOLUME-CGLS"


class NAG(_Plugin):
    """NAG on the exact projector. Options: Lambda, Tolerance, bounds and masks."""

    astra_name = "VOLUME-NAG"
