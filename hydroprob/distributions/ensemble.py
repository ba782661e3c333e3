"""This module treats an ensemble of equally likely members as a distribution."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.distributions.base import Distribution, floating, take
from hydroprob.errors import InputError
from hydroprob.scores import crps_ensemble
from hydroprob.scores.tensors import sort_members


class Ensemble(Distribution):
    """The distribution of equally likely `members` [..., member], where NaN marks a missing member.

    `cdf` and `crps` are those of the members themselves. Quantiles interpolate between them, as NumPy's do.
    """

    _per_case = ("members",)

    def __init__(self, members: Float[Tensor, "*batch member"]) -> None:
        self.members = floating(members)
        if not self.members.ndim or not self.members.shape[-1]:
            raise InputError(f"an ensemble needs members in its last dimension, but has shape {tuple(members.shape)}")

    @property
    def _like(self) -> Tensor:
        return self.members[..., 0]

    def cdf(self, x: Tensor) -> Tensor:
        x = torch.as_tensor(x).to(self.members)
        share = (self.members <= x[..., None]).sum(-1).to(x) / (~self.members.isnan()).sum(-1)
        return share.masked_fill(x.isnan(), torch.nan)

    def icdf(self, p: Tensor) -> Tensor:
        ordered = sort_members(self.members)
        last = ((~ordered.isnan()).sum(-1, keepdim=True) - 1).clamp(min=0)
        position = p.to(ordered) * last
        below = position.nan_to_num(0).long().clamp(min=0).minimum(last)
        return torch.lerp(take(ordered, below), take(ordered, (below + 1).minimum(last)), position - below)

    def mean(self) -> Tensor:
        return self.members.nanmean(-1)

    def crps(self, observed: Tensor) -> Tensor:
        return crps_ensemble(torch.as_tensor(observed).to(self.members), self.members)
