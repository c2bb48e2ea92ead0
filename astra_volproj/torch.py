"""A differentiable projector, and filtered back projection, for PyTorch."""

from dataclasses import dataclass
from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError(f"this needs PyTorch ({error}): install the torch extra") from error

from ._backends.choice import Device
from ._fbp.function import prepare
from ._fbp.operator import Operator
from ._geometry.fields import Geometry
from ._projectors.base import Projector

__all__ = ["TorchFBP", "TorchProjector"]


class TorchProjector(torch.nn.Module):
    """Applies a projector to CPU or CUDA tensors, with any leading batch axes, without a copy.

    `op(x)` projects and `op.T(y)` back-projects. Both can be differentiated any number of times.
    """

    def __init__(self, projector: Projector, *, transposed: bool = False) -> None:
        super().__init__()
        if not isinstance(projector, Projector):
            raise TypeError(
                f"projector must be a VolumeProjector or the like, not {type(projector).__name__}"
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
        method, response = prepare(proj_geom, vol_geom, filter, cutoff, short_scan, extend)
        self._fbp = _Fbp(Operator(method, device, threads), response)

    def forward(self, y: torch.Tensor) -> torch.Tensor:
        return _Linear.apply(_real(y), self._fbp, False)


@dataclass(frozen=True, eq=False)
class _Fbp:
    """With a projector's two calls."""

    operator: Operator
    response: Any

    def __call__(self, y: Any) -> Any:
        return self.operator(y, self.response, strict=False)

    def T(self, x: Any) -> Any:  # noqa: N802
        return self.operator.transpose(x, self.response)


def _real(x: Any) -> torch.Tensor:
    if not isinstance(x, torch.Tensor) or x.is_complex():
        raise TypeError("the input must be a real tensor: other arrays need no PyTorch module")
    return x if x.dtype == torch.float64 else x.float()


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(x: torch.Tensor, projector: Projector | _Fbp, transposed: bool) -> torch.Tensor:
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
