"""Differentiable operators, and filtered back projection, for PyTorch."""

from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError(f"this needs PyTorch ({error}): install the torch extra") from error

from ._backends.choice import Device
from ._fbp.function import LayerFBP
from ._geometry.fields import Geometry
from ._operators.base import Operator
from ._pickles.fbp import fbp_arguments
from ._pickles.versions import is_versioned, versioned
from ._torch_operation import Named, apply, named

__all__ = ["TorchFBP", "TorchProjector"]


class TorchProjector(torch.nn.Module):
    """Applies any operator to CPU or CUDA tensors, with any leading batch axes, without a copy.

    `op(x)` projects and `op.T(y)` back-projects. Both can be differentiated any number of times.
    """

    def __init__(self, projector: Operator, *, transposed: bool = False) -> None:
        super().__init__()
        self._named = projector if isinstance(projector, Named) else _named(projector)
        self.transposed = transposed

    @property
    def projector(self) -> Operator:
        return self._named.operator

    @projector.setter
    def projector(self, projector: Operator) -> None:
        self._named = _named(projector)

    @property
    def T(self) -> "TorchProjector":  # noqa: N802
        # The compiler can follow this, but not the naming of an operator.
        return TorchProjector(self._named, transposed=not self.transposed)  # type: ignore[arg-type]

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return apply(x, self._named, self.transposed)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"projector": self.projector}
        del state["_named"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._named = named(vars(self).pop("projector"))

    def extra_repr(self) -> str:
        return repr(self.projector.T if self.transposed else self.projector)


class TorchFBP(torch.nn.Module):
    """`astra_volproj.fbp` for tensors, with the same options. Leading axes are a batch.

    It can be differentiated any number of times. Like PyTorch's own layers, it passes NaN on.
    """

    def __init__(
        self,
        proj_geom: Geometry,
        vol_geom: Geometry,
        *,
        filter: str = "ram-lak",
        cutoff: float = 1.0,
        short_scan: bool | None = None,
        extend: bool = True,
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        super().__init__()
        operator = LayerFBP(
            proj_geom,
            vol_geom,
            filter=filter,
            cutoff=cutoff,
            short_scan=short_scan,
            extend=extend,
            device=device,
            threads=threads,
        )
        self._fbp = named(operator)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fbp": self._fbp.operator.__getstate__()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored, operator = state["_fbp"], object.__new__(LayerFBP)
        if not is_versioned(stored):
            stored = versioned(arguments=fbp_arguments(stored))
        operator.__setstate__(stored)
        super().__setstate__(state | {"_fbp": named(operator)})

    def forward(self, y: torch.Tensor) -> torch.Tensor:
        return apply(y, self._fbp, False)


class _Fbp:
    """Pickles of format 2 keep a TorchFBP's workings in one."""


def _named(projector: object) -> Named:
    if not isinstance(projector, Operator):
        raise TypeError(f"it takes a projector or another Operator, not {type(projector).__name__}")
    return named(projector)
