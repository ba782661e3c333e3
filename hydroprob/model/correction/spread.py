"""This module fits the spread around a corrected median, in a form in which quantiles cannot cross."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.numerics.constants import constant
from hydroprob.postprocess.base import LEVELS

MIDDLE = len(LEVELS) // 2
MOST_CASES = 2500  # of each lead
PRIOR = 0.003  # the weight of the penalty toward `_START`, in cases; it only keeps unneeded weights finite
# The logarithms of four weights (of the forecast's own spread, the new median, the shift and a constant), and then the
# shape of the tail.
_START = (-0.4, -4.5, -2.5, -5.5, 0.0)


def deviations(
    weights: Float[Tensor, "lead 2 5"], roots: Float[Tensor, "lead case level"], centre: Float[Tensor, "lead case"]
) -> Float[Tensor, "lead case level"]:
    """Return each quantile's distance from the new median `centre`, given the uncorrected quantiles `roots`.

    All three are in square roots of flow.
    """
    normal = torch.special.ndtri(constant(LEVELS, roots))
    by_level = weights[:, (normal > 0).long()]
    sizes, tail = by_level[..., :4].exp(), by_level[..., 4]
    shape = normal * (0.4 * tail.tanh() * (normal.abs() - 1)).exp()
    causes = torch.stack([centre, (centre - roots[..., MIDDLE]).abs(), torch.ones_like(centre)], -1)
    return (roots - roots[..., MIDDLE, None]) * sizes[:, None, :, 0] + causes @ (sizes[..., 1:] * shape[..., None]).mT


def fit(
    roots: Float[Tensor, "lead case level"], centre: Float[Tensor, "lead case"], target: Float[Tensor, "lead case"]
) -> Float[Tensor, "lead 2 5"]:
    """Return the weights that minimise a pinball loss in which wide and narrow forecasts count nearly alike."""
    known = centre.isfinite() & target.isfinite()
    some = torch.randperm(known.shape[1], generator=torch.Generator().manual_seed(0))[:MOST_CASES].to(known.device)
    known, roots, centre, target = (each[:, some].nan_to_num() for each in (known, roots, centre, target))
    levels, width = roots.new_tensor(LEVELS), roots[..., -3] - roots[..., 2]
    count = known.sum(1, keepdim=True).clamp(min=1)
    weight = known / count / (width + 0.3 * (width * known).sum(1, keepdim=True) / count + 1e-4)
    weight = weight[..., None] / (levels * (1 - levels)).sqrt() / len(levels)
    start = roots.new_tensor(_START).repeat(len(roots), 2, 1)
    weights = start.clone().requires_grad_()
    optimiser = torch.optim.LBFGS([weights], max_iter=40, line_search_fn="strong_wolfe")

    def step() -> Tensor:
        optimiser.zero_grad()
        errors = (target - centre)[..., None] - deviations(weights, roots, centre)
        pull = PRIOR * ((weights - start).square() / count[..., None]).sum()
        loss = (weight * (errors * levels - errors.clamp(max=0))).sum() + pull
        loss.backward()
        return loss

    with torch.enable_grad():
        optimiser.step(step)
    return weights.detach()
