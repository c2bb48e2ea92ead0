"""A differentiable projector, and filtered back projection, for PyTorch."""

from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError(f"this needs PyTorch ({error}): install the torch extra") from error

from ._backends.choice import Device
from ._fbp.filters import respaced
from ._fbp.function import prepare
from ._fbp.runner import Runner
from ._geometry.fields import Geometry
from ._geometry.grid import read_grid_and_copy
from ._geometry.scan import read_scan_and_copy
from ._pickles.fbp import fbp_arguments
from ._pickles.versions import is_versioned, versioned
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
        self._fbp = _Fbp(
            proj_geom=read_scan_and_copy(proj_geom)[1],
            vol_geom=read_grid_and_copy(vol_geom)[1],
            filter=filter,
            cutoff=cutoff,
            short_scan=short_scan,
            extend=extend,
            device=device,
            threads=threads,
        )
        self._fbp.prepared()  # refuses bad arguments now

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fbp": versioned(arguments=self._fbp.arguments)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state["_fbp"]
        arguments = stored["arguments"] if is_versioned(stored) else fbp_arguments(stored)
        super().__setstate__(state | {"_fbp": _Fbp(**arguments)})

    def forward(self, y: torch.Tensor) -> torch.Tensor:
        return _Linear.apply(_real(y), self._fbp, False)


class _Fbp:
    """With a projector's two calls. Once unpickled, it looks for its device only when used."""

    def __init__(self, **arguments: Any) -> None:
        self.arguments = arguments
        self._prepared: tuple[Runner, Any] | None = None

    def prepared(self) -> tuple[Runner, Any]:
        self._prepared = self._prepared or _prepare(**self.arguments)
        return self._prepared

    def __call__(self, y: Any) -> Any:
        operator, response = self.prepared()
        return operator(y, response, strict=False)

    def T(self, x: Any) -> Any:  # noqa: N802
        operator, response = self.prepared()
        return operator.transpose(x, response)


def _prepare(
    device: Device,
    threads: int | None,
    filter: str = "ram-lak",
    cutoff: float = 1.0,
    response: Any = None,
    **arguments: Any,
) -> tuple[Runner, Any]:
    """A pickle of version 2 gives its filter as a `response`."""
    method, named = prepare(filter=filter, cutoff=cutoff, **arguments)
    if response is not None and len(response) != len(named):
        response = respaced(response, method.length).real
    return Runner(method, device, threads), named if response is None else response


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
