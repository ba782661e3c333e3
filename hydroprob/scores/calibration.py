"""Whether a forecast's spread can be trusted."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.scores.tensors import known_mean, ratio


def coverage(
    observed: Float[Tensor, "*#batch time"], lower: Float[Tensor, "*#batch time"], upper: Float[Tensor, "*#batch time"]
) -> Float[Tensor, "*batch"]:
    """The share of observations from `lower` to `upper`, both included. Missing cases are left out."""
    inside = (lower <= observed) & (observed <= upper)
    return known_mean(inside.to(observed.dtype), ~(observed.isnan() | lower.isnan() | upper.isnan()))


def pit(
    observed: Float[Tensor, "*#case"],
    members: Float[Tensor, "*#case member"],
    *,
    generator: torch.Generator | None = None,
) -> Float[Tensor, "*case"]:
    """The probability integral transform: the observation's rank among the members, drawn out over 0 to 1.

    It is uniform for a reliable ensemble of any size. Ties, as on a dry river, take any of their ranks at random.
    """
    below = (members < observed[..., None]).sum(-1)
    tied = (members == observed[..., None]).sum(-1)
    count = (~members.isnan()).sum(-1)
    draw = torch.rand(below.shape, generator=generator, dtype=members.dtype, device=members.device)
    return ratio(below + draw * (tied + 1), (count + 1) * ((count > 0) & ~observed.isnan()))
