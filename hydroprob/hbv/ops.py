"""The fused kernels as torch operators. Runs lie on the last axis; `rows` gives each run's row of the forcing."""

from importlib import import_module
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.hbv.step import STORES


def _kernels(tensor: Tensor) -> Any:
    return import_module(f"hydroprob.hbv.{tensor.device.type}")


def _results(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, stores: Tensor, taps: Tensor, keep: bool
) -> tuple[Tensor, Tensor, Tensor]:
    steps, runs = forcing.shape[1], rows.shape[0]
    outflow = forcing.new_empty(steps + taps.shape[0] - 1, runs)
    return outflow, forcing.new_empty(STORES, runs), forcing.new_empty(steps if keep else 0, STORES + 1, runs)


def _gradients(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, stores: Tensor, taps: Tensor,
    g_outflow: Tensor, g_final: Tensor, g_trace: Tensor, of_forcing: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    g_forcing = forcing.new_empty(forcing.shape[1] if of_forcing else 0, forcing.shape[2], rows.shape[0])
    return g_forcing, forcing.new_empty(coefficients.shape), stores.new_empty(stores.shape), taps.new_empty(taps.shape)


def _simulate(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, stores: Tensor, taps: Tensor, keep: bool
) -> tuple[Tensor, Tensor, Tensor]:
    inputs = (forcing, rows, coefficients, stores, taps)
    results = _results(*inputs, keep)
    _kernels(forcing).forward(*(each.contiguous() for each in inputs), *results)
    return results


_forward = torch.library.custom_op("hydroprob::hbv", _simulate, mutates_args=())


@torch.library.custom_op("hydroprob::hbv_backward", mutates_args=())
def _backward(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, stores: Tensor, taps: Tensor,
    g_outflow: Tensor, g_final: Tensor, g_trace: Tensor, of_forcing: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:  # fmt: skip
    inputs = (forcing, rows, coefficients, stores, taps, g_outflow, g_final, g_trace)
    gradients = _gradients(*inputs, of_forcing)
    _kernels(forcing).backward(*(each.contiguous() for each in inputs), *gradients)
    return gradients


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:5])


def _differentiate(ctx: Any, *g_results: Tensor) -> tuple[Tensor | None, ...]:
    forcing, rows, *_ = ctx.saved_tensors
    by_run, *others = _backward(*ctx.saved_tensors, *g_results, ctx.needs_input_grad[0])
    g_forcing = None
    if ctx.needs_input_grad[0]:
        g_forcing = by_run.new_zeros(*by_run.shape[:2], len(forcing)).index_add(2, rows, by_run).permute(2, 0, 1)
    return g_forcing, None, *others, None


_forward.register_fake(_results)
_backward.register_fake(_gradients)
_forward.register_autograd(_differentiate, setup_context=_remember)


def run(
    forcing: Float[Tensor, "row time driver"],
    rows: Int[Tensor, " run"],
    coefficients: Float[Tensor, "17 run"],
    stores: Float[Tensor, "5 run"],
    taps: Float[Tensor, "lag run"],
    keep: bool,
) -> tuple[Float[Tensor, "time+lag-1 run"], Float[Tensor, "5 run"], Float[Tensor, "kept 6 run"]]:
    """Routed outflow with its tail, the final stores and, with `keep`, each step's stores and runoff."""
    # The operator's first call imports torch's compiler, for which a daily forecast should not wait.
    bare = not (torch.is_grad_enabled() or torch.compiler.is_compiling() or forcing.is_meta) and type(forcing) is Tensor
    return (_simulate if bare else _forward)(forcing, rows, coefficients, stores, taps, keep)
