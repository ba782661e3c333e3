"""This log-normal distribution is shifted and censored at zero, so that it can describe a river that runs dry."""

import math
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.special import ndtri

from hydroprob.distributions.base import Distribution, floating
from hydroprob.distributions.quantiles import rearranged
from hydroprob.errors import InputError
from hydroprob.scores import crps_lognormal
from hydroprob.scores.tensors import Levels

_TINY = 1e-18
_NARROWEST = 1e-6
_WIDEST_FIT = 3.0  # a factor of a million from the 1 % to the 99 % quantile
_NEARLY_DRY = 1e-3  # a fit is shifted if the lowest quantile divided by the highest is below this
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class LogNormal(Distribution):
    """The distribution of the flow `max(exp(N) - shift, 0)`, where N is normally distributed.

    N has the mean `mu` and the standard deviation `sigma`. `shift` is at least 0, in the unit of the flow. The three
    broadcast to the shape of the batch.
    """

    _per_case = ("mu", "sigma", "shift")

    def __init__(self, mu: Tensor, sigma: Tensor | float, shift: Tensor | float = 0.0) -> None:
        mu = floating(mu)
        self._censored = isinstance(shift, Tensor) or shift != 0
        sigma, shift = (torch.as_tensor(each, dtype=mu.dtype, device=mu.device) for each in (sigma, shift))
        self.mu, self.sigma, self.shift = torch.broadcast_tensors(mu, sigma.clamp(min=_NARROWEST), shift)

    @classmethod
    def fit(cls, values: Float[Tensor, "*batch level"], levels: Levels) -> Self:
        """Return the `LogNormal` fitted to the quantiles `values` [..., k] at the quantile levels `levels` [k].

        The quantiles are sorted, and their logarithms are regressed on the normal scores (Bogner et al. 2016). Each is
        weighted by the normal density at its quantile level, as in the CRPS.

        If the lowest quantile is zero or nearly zero, the distribution is shifted by the mean flow, which leaves a
        point mass at zero. Quantiles at zero then only bound the line, and have little weight. The fit is continuous in
        `values`.
        """
        values, levels = rearranged(values, levels)
        if len(levels) < 2:
            raise InputError("a log-normal cannot be fitted to one quantile; give two or more levels")
        score = ndtri(levels.clamp(1e-6, 1 - 1e-6))
        density = (-score.square() / 2).exp()
        top = values[..., -1:].clamp(min=1e-12)
        share = values / top
        dryness = (1 - share[..., :1] / _NEARLY_DRY).clamp(min=0)
        shift = dryness * ((share * density).sum(-1, keepdim=True) / density.sum()).clamp(min=1e-3)

        wet = share / (share + 0.01)
        weight = density * (wet + 0.05 * torch.cat([wet[..., 1:], wet[..., -1:]], -1) + 1e-9)
        weight = weight / weight.sum(-1, keepdim=True)
        logarithm = (share + shift).log()
        centre, height = (weight * score).sum(-1, keepdim=True), (weight * logarithm).sum(-1, keepdim=True)
        lever = weight * (score - centre)
        sigma = (lever * (logarithm - height)).sum(-1) / (lever * (score - centre)).sum(-1)
        sigma = sigma.clamp(_NARROWEST, _WIDEST_FIT)
        mu = (height + top.log())[..., 0] - sigma * centre[..., 0]
        dry = values[..., -1] == 0
        return cls(mu - dry.to(mu), sigma, (shift * top)[..., 0])

    @property
    def _like(self) -> Tensor:
        return self.mu

    def cdf(self, x: Tensor) -> Tensor:
        x = torch.as_tensor(x).to(self.mu)
        shifted = (x + self.shift if self._censored else x).clamp(min=_TINY)
        return torch.erfc((self.mu - shifted.log()) * (math.sqrt(0.5) / self.sigma)) * ((x >= 0).to(x) / 2)

    def icdf(self, p: Tensor) -> Tensor:
        score = ndtri(p.to(self.mu))
        return ((self.mu[..., None] + self.sigma[..., None] * score).exp() - self.shift[..., None]).clamp(min=0)

    def mean(self) -> Tensor:
        whole = (self.mu + self.sigma.square() / 2).exp()
        if not self._censored:
            return whole
        wet = (self.mu - self.shift.clamp(min=_TINY).log()) / self.sigma
        return (whole * _normal(wet + self.sigma) - self.shift * _normal(wet)).clamp(min=0)

    def crps(self, observed: Tensor) -> Tensor:
        """Return the CRPS [...] for `observed`: the log-normal's closed form, minus the part below zero flow."""
        observed = torch.as_tensor(observed).to(self.mu)
        missing = observed.isnan()
        observed = observed.masked_fill(missing, 1)
        score = crps_lognormal(observed.clamp(min=0) + self.shift, self.mu, self.sigma)
        if self._censored:
            score = (score - self._below_zero()).clamp(min=0)
        return (score + (-observed).clamp(min=0)).masked_fill(missing, torch.nan)

    def _below_zero(self) -> Tensor:
        """The integral of the squared distribution function of exp(N) up to `shift`, by Gauss-Legendre."""
        reach = 5.0
        end = ((self.shift.clamp(min=_TINY).log() - self.mu) / self.sigma).clamp(-reach, reach)
        half = (end + reach) / 2
        total = torch.zeros_like(half)
        for node, weight in zip(_NODES.tolist(), _WEIGHTS.tolist(), strict=True):
            score = half * (node + 1) - reach
            total = total + weight * _normal(score).square() * (self.mu + self.sigma * score).exp()
        return total * half * self.sigma + (self.shift - (self.mu + self.sigma * reach).exp()).clamp(min=0)


def _normal(score: Tensor) -> Tensor:
    """The normal distribution function, accurate far into the lower tail."""
    return torch.erfc(score * -math.sqrt(0.5)) / 2
