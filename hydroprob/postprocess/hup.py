"""This module implements error correction with the Hydrological Uncertainty Processor (Bogner et al. 2016)."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor
from torch.special import ndtri

from hydroprob import transforms
from hydroprob.distributions import Distribution, Quantiles
from hydroprob.method import Trainer
from hydroprob.numerics.regression import least_squares
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.per_lead import FINE_LEVELS, PerLead, blocks, filled, mean_and_spread, model_history, thinned

SPREAD_SHARES = tuple(step / 20 for step in range(20))  # candidate shares of the variance from the ensemble


@dataclass(frozen=True)
class Normal:
    """Cases in normal space. Only the last observation may be missing; earlier gaps are filled."""

    forecast: Float[Tensor, "basin issue lead"]  # the mean of the members
    spread: Float[Tensor, "basin issue lead"]  # their standard deviation
    observed: Float[Tensor, "basin issue steps"]
    simulated: Float[Tensor, "basin issue steps"]
    lead: Float[Tensor, " lead"]


class ErrorCorrection(PerLead, ABC):
    """A linear correction of each lead, whose result the processor turns into a distribution.

    Where the last observation is missing, a second processor, fitted to the uncorrected forecast, takes over.
    The variance of an ensemble's members adds to the processor's own.
    """

    coefficients: Tensor
    gauged: Tensor
    ungauged: Tensor
    ridge = 1e-9

    def __init__(self, transform: str) -> None:
        super().__init__("coefficients", "gauged", "ungauged")
        self.of_observed, self.of_model = transforms.make(transform), transforms.make(transform)

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of terms."""

    @abstractmethod
    def terms(self, normal: Normal, leads: slice) -> Float[Tensor, "basin lead issue term"]:
        """What the error of the forecast at `leads` is regressed on."""

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        needed = max(30, 3 * self.width)
        usable, target = self.begin(cases, needed)
        self.require(target.isfinite() & cases.observed[:, cases.issue, None].isfinite(), cases, needed)
        sample = thinned(usable, 20_000)
        assert sample.target is not None
        every = max(1, len(cases.lead) // 3)
        self.of_observed.fit(sample.target[..., ::every].flatten(1))
        self.of_model.fit(sample.raw[:, :, ::every].flatten(1))

        cases = thinned(cases, 20_000)  # with every lead of `raw`, since the terms of one lead read those before it
        assert cases.target is not None
        normal, truth = self._normal(cases), self.of_observed(cases.target).mT
        forecast = normal.forecast.mT
        parts = [least_squares(x, (truth - forecast)[:, leads], self.ridge) for leads, x in self._blocks(normal)]
        self.coefficients = torch.cat(parts, dim=1)
        last = normal.observed[:, None, :, -1].expand_as(truth)
        self.gauged = _with_spread(truth, self._corrected(normal, self.coefficients).mT, last, normal.spread.mT)
        self.ungauged = _with_spread(truth, forecast, torch.zeros_like(last), normal.spread.mT)

    def forward(self, cases: Cases) -> Distribution:
        cases, coefficients = self.as_trained(cases), self.pick(self.coefficients, cases)
        normal_scores = ndtri(cases.raw.new_tensor(FINE_LEVELS))
        size = len(cases.raw) * (10 * self.history_steps(cases.step_hours) + len(cases.lead) * len(FINE_LEVELS))
        parts = []
        for issues in blocks(len(cases.issue), size):
            normal = self._normal(cases.select(issues), cases.basin)
            last = normal.observed[..., -1:]
            fit = self.pick(self.gauged, cases)[:, None].where(
                last.isfinite()[..., None], self.pick(self.ungauged, cases)[:, None]
            )
            corrected = self._corrected(normal, coefficients).where(last.isfinite(), normal.forecast)
            mean = fit[..., 0] + fit[..., 1] * corrected + fit[..., 2] * last.nan_to_num()
            # Checkpoints of format 1 have no factor on the spread, and the sum over none is zero.
            deviation = fit[..., 3].hypot(fit[..., 4:].sum(-1) * normal.spread)
            parts.append(self.of_observed.inverse(mean[..., None] + deviation[..., None] * normal_scores, cases.basin))
        return Quantiles(torch.cat(parts, dim=1), FINE_LEVELS)

    def _normal(self, cases: Cases, basin: Tensor | None = None) -> Normal:
        steps = self.history_steps(cases.step_hours)
        forecast, spread = mean_and_spread(self.of_model(cases.raw, basin))
        simulated = self.of_model(model_history(cases, steps, filled(cases.raw.nanmean(3))[..., 0]), basin)
        observed = self.of_observed(cases.history(cases.observed, steps), basin)
        observed = (simulated + filled(observed - simulated)).where(observed[..., -1:].isfinite(), torch.nan)
        return Normal(forecast, spread, observed, simulated, cases.lead)

    def _blocks(self, normal: Normal) -> Iterator[tuple[slice, Tensor]]:
        for leads in blocks(len(normal.lead), normal.forecast[..., 0].numel() * self.width):
            yield leads, self.terms(normal, leads)

    def _corrected(self, normal: Normal, coefficients: Tensor) -> Tensor:
        errors = [(x @ coefficients[:, leads, :, None])[..., 0] for leads, x in self._blocks(normal)]
        return normal.forecast + torch.cat(errors, dim=1).mT


def posterior(
    truth: Float[Tensor, "*batch case"], forecast: Float[Tensor, "*batch case"], last: Float[Tensor, "*batch case"]
) -> Float[Tensor, "*batch 4"]:
    """The processor: the intercept of the flow's mean, its slopes on `forecast` and `last`, and its deviation.

    The prior is a Markov step from the last observation; the likelihood is linear in the true flow and in that
    observation. Both are normal, so the posterior is too.
    """
    truth = truth.where((forecast + last).isfinite(), torch.nan)

    def line(y: Tensor, *terms: Tensor) -> tuple[Tensor, ...]:
        x = torch.stack([torch.ones_like(y), *terms], dim=-1)
        coefficients = least_squares(x, y).to(y)
        variance = (y - (x @ coefficients[..., None])[..., 0]).square().nanmean(-1)
        return *coefficients.unbind(-1), variance.clamp(min=1e-10)

    level, memory, prior_variance = line(truth, last)
    bias, response, echo, noise = line(forecast, truth, last)
    gain = response * prior_variance / (response**2 * prior_variance + noise)
    prior_share = noise / (response**2 * prior_variance + noise)
    deviation = (prior_share * prior_variance).sqrt()
    return torch.stack([prior_share * level - gain * bias, gain, prior_share * memory - gain * echo, deviation], -1)


def _with_spread(truth: Tensor, forecast: Tensor, last: Tensor, spread: Tensor) -> Float[Tensor, "*batch 5"]:
    """The `posterior` with its variance split, by maximum likelihood: its own deviation, and a factor on `spread`.

    After a fit to single runs that factor is the slope on the forecast, as in the paper.
    """
    intercept, gain, memory, deviation = posterior(truth, forecast, last)[..., None].unbind(-2)
    squares = (truth - intercept - gain * forecast - memory * last).square()
    usual = spread.square().where(squares.isfinite(), torch.nan).nanmean(-1, keepdim=True)
    relative = spread.square().where(squares.isfinite(), torch.nan) / usual.clamp(min=1e-10)
    scales, misfits = [], []
    for tried in SPREAD_SHARES:
        shape = 1 - tried + tried * relative
        scales.append((squares / shape).nanmean(-1, keepdim=True).clamp(min=1e-10))
        misfits.append(scales[-1].log() + shape.log().nanmean(-1, keepdim=True))
    best = torch.cat(misfits, -1).argmin(-1, keepdim=True)
    share, variance = truth.new_tensor(SPREAD_SHARES)[best], torch.cat(scales, -1).gather(-1, best)
    own = ((1 - share) * variance).sqrt().where(usual > 1e-10, deviation)
    factor = (share * variance / usual).sqrt().where(usual > 1e-10, gain.abs())
    return torch.cat([intercept, gain, memory, own, factor], -1)
