"""Error correction in normal space, followed by the Hydrological Uncertainty Processor (Bogner et al. 2016)."""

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
from hydroprob.postprocess.per_lead import FINE_LEVELS, PerLead, blocks, filled, model_history, thinned


@dataclass(frozen=True)
class Normal:
    """Cases in normal space. Only the last observation may be missing; earlier gaps are filled."""

    forecast: Float[Tensor, "basin issue lead"]  # the mean of the members
    observed: Float[Tensor, "basin issue steps"]
    simulated: Float[Tensor, "basin issue steps"]
    lead: Float[Tensor, " lead"]


class ErrorCorrection(PerLead, ABC):
    """A linear correction of each lead, whose result the processor turns into a distribution.

    Where the last observation is missing, a second processor, fitted to the uncorrected forecast, takes over.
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
        self.gauged = posterior(truth, self._corrected(normal, self.coefficients).mT, last)
        self.ungauged = posterior(truth, forecast, torch.zeros_like(last))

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
            parts.append(self.of_observed.inverse(mean[..., None] + fit[..., 3:] * normal_scores, cases.basin))
        return Quantiles(torch.cat(parts, dim=1), FINE_LEVELS)

    def _normal(self, cases: Cases, basin: Tensor | None = None) -> Normal:
        steps = self.history_steps(cases.step_hours)
        forecast = self.of_model(cases.raw, basin).nanmean(3)
        simulated = self.of_model(model_history(cases, steps, filled(cases.raw.nanmean(3))[..., 0]), basin)
        observed = self.of_observed(cases.history(cases.observed, steps), basin)
        observed = (simulated + filled(observed - simulated)).where(observed[..., -1:].isfinite(), torch.nan)
        return Normal(forecast, observed, simulated, cases.lead)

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
