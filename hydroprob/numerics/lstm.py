"""This module recovers an LSTM's state at every step, for forecasts to start from. Torch returns only the last."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import linear


def run_from(
    lstm: nn.Module, inputs: Float[Tensor, "case time input"], state: Float[Tensor, "case state"]
) -> Float[Tensor, "case time unit"]:
    """The outputs of a one-layer LSTM with `batch_first`. A state is its output, followed by its cell."""
    return lstm(inputs, tuple(each.contiguous() for each in state[None].chunk(2, dim=-1)))[0].to(inputs.dtype)


@torch.no_grad()
def states_of_run(
    lstm: nn.Module,
    inputs: Float[Tensor, "case time input"],
    state: Float[Tensor, "case state"],
    outputs: Float[Tensor, "case time unit"],
) -> Float[Tensor, "case time state"]:
    """The state after each step of the run for which `run_from` gave `outputs`."""
    weights, (first_output, first_cell) = dict(lstm.named_parameters()), state.chunk(2, dim=-1)
    before = torch.cat([first_output[:, None], outputs[:, :-1]], dim=1)
    gates = linear(inputs, weights["weight_ih_l0"], weights["bias_ih_l0"])
    gates += linear(before, weights["weight_hh_l0"], weights["bias_hh_l0"])
    entering, kept, new, _ = gates.chunk(4, dim=-1)
    cell, kept = entering.sigmoid() * new.tanh(), kept.sigmoid()
    cell[:, 0] += kept[:, 0] * first_cell
    span = 1
    while span < cell.shape[1]:  # Each pass doubles the steps that a cell has summed.
        cell[:, span:] += kept[:, span:] * cell[:, :-span]
        kept[:, span:] = (kept[:, span:] * kept[:, :-span]).clamp(min=1e-18)  # Smaller numbers are slow to multiply.
        span *= 2
    return torch.cat([outputs, cell], dim=-1)
