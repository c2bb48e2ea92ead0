"""A differentiable projector for PyTorch."""

from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError(f"this needs PyTorch ({error}): install the torch extra") from error

from ._projectors.base import Projector

__all__ = ["TorchProjector"]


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
        if not isinstance(x, torch.Tensor) or x.is_complex():
            raise TypeError("x must be a real tensor: call the projector itself for other arrays")
        return _Linear.apply(
            x if x.dtype == torch.float64 else x.float(), self.projector, self.transposed
        )

    def extra_repr(self) -> str:
        return repr(self.projector.T if self.transposed else self.projector)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(x: torch.Tensor, projector: Projector, transposed: bool) -> torch.Tensor:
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
