"""This module registers the fused kernels as torch operators.

Runs lie on the last axis, and `rows` gives each run's row of the forcing.
"""

from importlib import import_module
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.hbv.plain import summed
from hydroprob.hbv.step import STORES, STRETCH


def _kernels(tensor: Tensor) -> Any:
    return import_module(f"hydroprob.hbv.{tensor.device.type}")


def _results(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, state: Tensor, taps: Tensor, varied: Tensor,
    which: int, keep: bool, mark: bool, pool: int, group: int,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    """Allocate the flow, the final state, the trace if `keep`, and if `mark` the stores that start each stretch.

    Each column of the flow sums `pool` runs, and each of the forcing's gradient will sum `group`.
    """
    steps, runs, new = forcing.shape[1], rows.shape[0], forcing.new_empty
    marks = new(-(-steps // STRETCH) if mark else 0, STORES, runs)
    strides = (runs, 1) if pool == 1 else (1, steps)  # with few columns, threads would share lines of the cache
    flow = forcing.new_empty_strided((steps, runs // pool), strides)
    return flow, new(state.shape), new(steps if keep else 0, STORES + 1, runs), marks


def _gradients(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, state: Tensor, taps: Tensor, varied: Tensor,
    marks: Tensor, g_flow: Tensor, g_final: Tensor, g_trace: Tensor, which: int, of_forcing: int,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    """Allocate the gradients. `of_forcing` is the number of runs per column of the forcing's gradient, or 0."""
    g_forcing = forcing.new_empty(
        forcing.shape[1] if of_forcing else 0, forcing.shape[2], len(rows) // max(of_forcing, 1)
    )
    g_coefficients, g_state, g_taps, g_varied = (
        forcing.new_empty(each.shape) for each in (coefficients, state, taps, varied)
    )
    return g_forcing, g_coefficients, g_state, g_taps, g_varied


def _simulate(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, state: Tensor, taps: Tensor, varied: Tensor,
    which: int, keep: bool, mark: bool, pool: int, group: int,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    inputs = (forcing, rows, coefficients, state, taps, varied)
    results = _results(*inputs, which, keep, mark, pool, group)
    _kernels(forcing).forward(which, *(each.contiguous() for each in inputs), *results)
    return results


def _adjoint(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, state: Tensor, taps: Tensor, varied: Tensor,
    marks: Tensor, g_flow: Tensor, g_final: Tensor, g_trace: Tensor, which: int, of_forcing: int,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    inputs = (forcing, rows, coefficients, state, taps, varied, marks, g_flow, g_final, g_trace)
    gradients = _gradients(*inputs, which, of_forcing)
    laid_out = [each.contiguous() for each in inputs[:7]]
    g_flow = g_flow.contiguous() if g_flow.shape[1] == len(rows) else g_flow.T.contiguous().T  # as the flow is
    _kernels(forcing).backward(which, *laid_out, g_flow, g_final.contiguous(), g_trace.contiguous(), *gradients)
    return gradients


_forward = torch.library.custom_op("hydroprob::hbv", _simulate, mutates_args=())
_backward = torch.library.custom_op("hydroprob::hbv_backward", _adjoint, mutates_args=())


def _remember(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    ctx.save_for_backward(*inputs[:6], output[3])
    ctx.which, ctx.pool, ctx.group = inputs[6], *inputs[-2:]
    ctx.mark_non_differentiable(output[3])
    ctx.set_materialize_grads(False)  # the zeros of an unused trace would cost more than the adjoint


def _differentiate(
    ctx: Any, g_flow: Tensor | None, g_final: Tensor | None, g_trace: Tensor | None, _: None, adjoint: Any = _backward
) -> tuple[Tensor | None, ...]:
    forcing, rows, _coefficients, state, *_others = saved = ctx.saved_tensors
    by_group, *others = adjoint(
        *saved,
        state.new_zeros(forcing.shape[1], len(rows) // ctx.pool) if g_flow is None else g_flow,
        torch.zeros_like(state) if g_final is None else g_final,
        state.new_empty(0, STORES + 1, len(rows)) if g_trace is None else g_trace,
        ctx.which,
        ctx.group * ctx.needs_input_grad[0],
    )
    g_forcing = None
    if ctx.needs_input_grad[0]:
        g_forcing = torch.zeros_like(forcing).index_add(0, rows[:: ctx.group], by_group.permute(2, 0, 1))
    return g_forcing, None, *others, None, None, None, None, None


_forward.register_fake(_results)
_backward.register_fake(_gradients)
_forward.register_autograd(_differentiate, setup_context=_remember)


class _Bare(torch.autograd.Function):
    """The same without the operators, which cost as much as a small run and import torch's compiler."""

    @staticmethod
    def forward(ctx: Any, *inputs: Any) -> tuple[Tensor, ...]:
        results = _simulate(*inputs)
        _remember(ctx, inputs, results)
        return results

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> tuple[Tensor | None, ...]:
        recorded = torch.is_grad_enabled()  # for second derivatives, which the operator refuses
        g_flow, g_final, g_trace, _ = gradients
        return _differentiate(ctx, g_flow, g_final, g_trace, None, _backward if recorded else _adjoint)


def run(
    forcing: Float[Tensor, "row time driver"],
    rows: Int[Tensor, " run"],
    coefficients: Float[Tensor, "17 run"],
    state: Float[Tensor, "state run"],
    taps: Float[Tensor, "lag run"],
    keep: bool,
    alike: int = 1,
    pool: int = 1,
    varied: Float[Tensor, "varying run time"] | None = None,
    which: int = 0,
) -> tuple[Float[Tensor, "time column"], Float[Tensor, "state run"], Float[Tensor, "kept 6 run"]]:
    """Routed flow, the final state and, with `keep`, each step's stores and runoff.

    The runs come in sets of `alike` neighbours that have the same row. The flows of each `pool` neighbours are summed.
    `varied` takes the place of the coefficients at `plain.positions(which)`, with a value for each step.
    """
    inside, group = (
        next(n for n in ((16, 4, 1) if forcing.is_cpu else (1,)) if each % n == 0) for each in (pool, alike)
    )
    varied = forcing.new_empty(0, len(rows), forcing.shape[1]) if varied is None else varied
    inputs = (forcing, rows, coefficients, state, taps, varied)
    mark = torch.is_grad_enabled() and any(each.requires_grad for each in inputs)
    traced = torch.compiler.is_compiling() or forcing.is_meta or type(forcing) is not Tensor
    kernel = _forward if traced else _Bare.apply if mark else _simulate
    flow, final, trace, _ = kernel(*inputs, which, keep, mark, inside, group)
    return summed(flow, pool // inside), final, trace


def run_on_cpu(*arguments: Any) -> tuple[Tensor, Tensor, Tensor]:
    """`run` for a device that has no kernel: a few copies in all, where plain torch needs some 300 launches a step."""
    device = arguments[0].device
    on_cpu: list[Any] = [each.cpu() if isinstance(each, Tensor) else each for each in arguments]
    flow, final, trace = run(*on_cpu)
    return flow.to(device), final.to(device), trace.to(device)
