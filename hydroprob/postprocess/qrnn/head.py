"""From any body's outputs to quantiles that cannot cross."""

import torch
from jaxtyping import Float
from torch import Tensor


def ladder(levels: Float[Tensor, " level"]) -> Float[Tensor, "step level"]:
    """Adds up steps outward from the median. Steps of one give the quantiles of the standard normal distribution."""
    gaps = torch.special.ndtri(levels).diff()
    step, level = torch.arange(len(gaps), device=gaps.device)[:, None], torch.arange(len(levels), device=gaps.device)
    return gaps[:, None] * ((step < level).float() - (step < len(levels) // 2).float())


def median(
    slopes: Float[Tensor, "*case input"], direct: Float[Tensor, "*case input"], offset: Float[Tensor, "*case 1"]
) -> Float[Tensor, "*case 1"]:
    """Linear in the direct inputs, which therefore reach the output however large they are."""
    return (slopes * direct).sum(-1, keepdim=True) + 0.1 * offset


def quantiles(
    median: Float[Tensor, "*case 1"],
    log_width: Float[Tensor, "*case 1"],
    size: Float[Tensor, "*case 1"],
    steps: Float[Tensor, "*case step"],
    ladder: Float[Tensor, "step level"],
) -> Float[Tensor, "*case level"]:
    """Positive steps away from the median, in proportion to `size`."""
    return median + (0.1 * log_width.clamp(max=6).exp() * size) * ((1 + steps.square() / 2 + steps) @ ladder)
