"""Applying an operator, as one of PyTorch's own operations.

So its compiler and its tracers see it. An operation takes only tensors and plain values, and the
operator therefore goes by a name.
"""

import uuid
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd.forward_ad import _set_fwd_grad_enabled
from torch.autograd.function import _SingleLevelFunction

from ._operators.base import Operator, has_spaces, spaces_of
from ._operators.stages import fitted_to_array


class Named:
    """An operator, which the operation can find by `name` for as long as this lives."""

    def __init__(self, operator: Operator) -> None:
        # At random, so that a graph from another process cannot come upon a different operator.
        self.operator, self.name = operator, uuid.uuid4().hex


_by_name: WeakValueDictionary[str, Named] = WeakValueDictionary()
_by_operator: WeakValueDictionary[int, Named] = WeakValueDictionary()
_in_graphs: set[Named] = set()  # which hold only the name, and do not say when they end


def named(operator: Operator) -> Named:
    """The same for all of an operator's layers, so that they share their compiled code."""
    entry = _by_operator.setdefault(id(operator), Named(operator))
    _by_name[entry.name] = entry
    return entry


def apply(x: Any, entry: Named, transposed: bool) -> torch.Tensor:
    if isinstance(x, torch.fx.Proxy):
        _in_graphs.add(entry)
    elif not isinstance(x, torch.Tensor) or x.is_complex():
        raise TypeError("the input must be a real tensor: other arrays need no PyTorch module")
    return _operation(x, entry.name, transposed)


def _find(name: str) -> Named:
    if (entry := _by_name.get(name)) is None:
        raise RuntimeError(
            "this graph names an operator of astra_volproj that is not in this process: "
            "save the model with torch.save, and trace or export it again after loading"
        )
    return entry


def _result_type(x: torch.Tensor) -> torch.dtype:
    return x.dtype if x.is_floating_point() else torch.float32


def _compute(x: torch.Tensor, name: str, transposed: bool) -> torch.Tensor:
    operator = _find(name).operator
    operator = operator.T if transposed else operator
    source = x.detach().resolve_neg()
    source = source if x.dtype == torch.float64 else source.float()
    result = operator(source) if x.is_cuda else torch.from_numpy(operator(source.numpy()))
    # The compiler counts on a new, contiguous tensor, which a user's operator need not return.
    is_input = result.untyped_storage().data_ptr() == x.untyped_storage().data_ptr()
    return result.to(_result_type(x), copy=is_input).contiguous()


def _empty_result(x: torch.Tensor, name: str, transposed: bool) -> torch.Tensor:
    _in_graphs.add(entry := _find(name))
    operator, label = entry.operator, "y" if transposed else "x"
    if not has_spaces(operator):
        like = np.broadcast_to(np.float32(0), tuple(map(int, x.shape)))
        operator = fitted_to_array(operator, like, label, transposed)
    given, wanted = spaces_of(operator)[:: -1 if transposed else 1]
    axes = len(given.shape)
    given.check(tuple(map(int, x.shape[-axes:])), label, batch=None)
    return x.new_empty((*x.shape[:-axes], *wanted.shape), dtype=_result_type(x))


def _on_batch(info: Any, axes: tuple[Any, ...], x: torch.Tensor, *rest: Any) -> tuple[Any, int]:
    x = x.movedim(axes[0], 0)
    if has_spaces(_find(rest[0]).operator):
        return _operation(x, *rest), 0
    # Without spaces it would take the batch for one more axis.
    return torch.stack([_operation(item, *rest) for item in x]), 0


def _differentiably(x: torch.Tensor, name: str, transposed: bool) -> torch.Tensor:
    if torch.jit.is_tracing() or torch._C._len_torch_dispatch_stack():
        _in_graphs.add(_find(name))
    modes = torch.is_grad_enabled(), torch._C._is_fwd_grad_enabled()
    with enable_single_level_autograd_function():
        return _Linear.apply(x, _find(name), transposed, modes)  # type: ignore[attr-defined]


class _Linear(_SingleLevelFunction):
    """One level of differentiation, as PyTorch's own operations have it.

    The public ways fall short: an operation that is given `register_autograd` has no forward mode,
    and an `autograd.Function` cannot be functionalised, nor compiled if it has one.
    """

    @staticmethod
    def forward(x: torch.Tensor, entry: Named, transposed: bool, modes: tuple[bool, bool]) -> Any:
        # The levels further out, as in grad(grad(f)), have yet to record it.
        with (
            torch.set_grad_enabled(modes[0]),
            _set_fwd_grad_enabled(modes[1]),
            torch._C._AutoDispatchBelowAutograd(),
        ):
            return apply(x, entry, transposed)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _, ctx.entry, ctx.transposed, ctx.modes = inputs

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
        return apply(gradient, ctx.entry, not ctx.transposed), None, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> torch.Tensor:
        with _set_fwd_grad_enabled(ctx.modes[1]):  # likewise, as in jvp(jvp(f))
            return apply(tangents[0], ctx.entry, ctx.transposed)


_library = torch.library.Library("astra_volproj", "DEF")
_library.define("apply(Tensor x, str name, bool transposed) -> Tensor")
_library.impl("apply", _compute, "CompositeExplicitAutograd")
_library.impl("apply", _empty_result, "Meta")
_library.impl("apply", _differentiably, "Autograd")
_operation = torch.ops.astra_volproj.apply.default
# Before PyTorch 2.5, vmap takes the items one by one.
if hasattr(torch.library, "register_vmap"):
    torch.library.register_vmap(_operation, _on_batch, lib=_library)
