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

__all__ = ["TorchFBP", "TorchProjector"]


class TorchProjector(torch.nn.Module):
    """Applies any operator to CPU or CUDA tensors, with any leading batch axes, without a copy.

    `op(x)` projects and `op.T(y)` back-projects. Both can be differentiated any number of times.
    """

    def __init__(self, projector: Operator, *, transposed: bool = False) -> None:
        super().__init__()
        if not isinstance(projector, Operator):
            raise TypeError(
                f"it takes a projector or another Operator, not {type(projector).__name__}"
            )
        self.projector, self.transposed = projector, transposed

    @property
    def T(self) -> "TorchProjector":  # noqa: N802
        return TorchProjector(self.projector, transposed=not self.transposed)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return _Linear.apply(_real(x), self.projector, self.transposed)

    def extra_repr(self) -> str:
        return repr(self.projector.T if self.transposed else self.projector)


class TorchFBP(torch.nn.Module):
    """`astra_volproj.fbp` for tensors, with any leading batch axes. It takes that one's options.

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
        self._fbp = LayerFBP(
            proj_geom,
            vol_geom,
            filter=filter,
            cutoff=cutoff,
            short_scan=short_scan,
            extend=extend,
            device=device,
            threads=threads,
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fbp": self._fbp.__getstate__()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored, operator = state["_fbp"], object.__new__(LayerFBP)
        if not is_versioned(stored):
            stored = versioned(arguments=fbp_arguments(stored))
        operator.__setstate__(stored)
        super().__setstate__(state | {"_fbp": operator})

    def forward(self, y: torch.Tensor) -> torch.Tensor:
        return _Linear.apply(_real(y), self._fbp, False)


class _Fbp:
    """Pickles of format 2 keep a TorchFBP's workings in one."""


def _real(x: Any) -> torch.Tensor:
    if not isinstance(x, torch.Tensor) or x.is_complex():
        raise TypeError("the input must be a real tensor: other arrays need no PyTorch module")
    return x if x.dtype == torch.float64 else x.float()


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(x: torch.Tensor, projector: Operator, transposed: bool) -> torch.Tensor:
        operator, x = projector.T if transposed else projector, x.detach().resolve_neg()
        return operator(x) if x.is_cuda else torch.from_numpy(operator(x.numpy()))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _, ctx.projector, ctx.transposed = inputs

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Linear.apply(gradient, ctx.projector, not ctx.transposed), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> torch.Tensor:
        return _Linear.apply(tangents[0], ctx.projector, ctx.transposed)

    @staticmethod
    def vmap(
        info: Any, axes: tuple[Any, ...], x: torch.Tensor, *rest: Any
    ) -> tuple[torch.Tensor, int]:
        return _Linear.apply(x.movedim(axes[0], 0), *rest), 0
