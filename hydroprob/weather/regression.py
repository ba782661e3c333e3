"""This module corrects temperature by linear regression and precipitation by logistic regression.

The method is that of Verkade (2015), appendix A.
"""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.durations import YEAR
from hydroprob.numerics.regression import least_squares
from hydroprob.options import whole_number
from hydroprob.transforms import interpolate, sample_quantiles
from hydroprob.weather.base import VARIABLES, Preprocessor, check_leads, paired, require
from hydroprob.weather.shuffle import SchaakeShuffle

# The thresholds are the dry limit and these quantiles of the wet steps.
WET_LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.94, 0.97, 0.985)
LEAST_PAIRS = 30


class WeatherRegression(Preprocessor):
    """A distribution per basin and lead, given the ensemble mean; its quantiles are put in order by a Schaake shuffle.

    `harmonics` adds that many waves of the annual cycle to both regressions; Verkade has none. A forecast with fewer
    than `least_members` members comes back with that many, so a single forecast becomes an ensemble.
    """

    linear: Tensor  # [basin, lead, term]
    sigma: Tensor  # [basin, lead]
    logistic: Tensor  # [basin, lead, threshold, term]
    thresholds: Tensor  # [basin, threshold], mm/d; below the first it is dry
    tail: Tensor  # [basin]: the mean excess over the last threshold

    def __init__(self, harmonics: int = 1, least_members: int = 11) -> None:
        super().__init__()
        self.harmonics = whole_number("preprocessor.harmonics", harmonics, 0)
        self.least_members = whole_number("preprocessor.least_members", least_members, 1)
        self.shuffle = SchaakeShuffle()
        self.declare("linear", "sigma", "logistic", "thresholds", "tail")

    @torch.no_grad()
    def fit(self, forecast: Tensor, observed: Tensor, valid_days: Tensor) -> None:
        rain, temperature = (paired(forecast[..., index], observed[..., index])[1].mT for index in range(2))
        for name, truth in zip(VARIABLES, (rain, temperature), strict=True):
            require(truth.isfinite().sum(2), LEAST_PAIRS, f"{name} per lead", "preprocessor=quantile_mapping")
        if self.harmonics:  # harmonics fitted to a part of the year are unreliable in the rest
            sixth = (valid_days.T % YEAR * (6 / YEAR)).long()
            count = ((rain + temperature).isfinite()[..., None] * torch.nn.functional.one_hot(sixth, 6)).sum((1, 2))
            require(count, 3 * self.harmonics, "every sixth of the year", "preprocessor.harmonics=0")
        rain_terms, temperature_terms = self._terms(forecast, valid_days)

        self.linear = least_squares(temperature_terms, temperature)
        errors = temperature - (temperature_terms @ self.linear[..., None].to(forecast.dtype))[..., 0]
        degrees = (errors.isfinite().sum(2) - self.linear.shape[2]).clamp(min=1)
        self.sigma = (errors.square().nansum(2) / degrees).sqrt()

        amounts = rain.flatten(1)
        wet = sample_quantiles(amounts.where(amounts > 0, torch.nan), amounts.new_tensor(WET_LEVELS))
        # Gauges round. A threshold on a rounded value would put all of that value's cases below it, and lose water.
        limits = zip(torch.nn.functional.pad(wet, (1, 0)), amounts, strict=True)
        self.thresholds = torch.stack([_between_values(*each) for each in limits])
        excess = amounts - self.thresholds[:, -1:]
        self.tail = excess.where(excess > 0, torch.nan).nanmean(1).nan_to_num()
        basins = zip(rain_terms, rain, self.thresholds, strict=True)  # one at a time, to bound memory
        self.logistic = torch.stack([logistic_regression(*each) for each in basins]).float()
        self.shuffle.fit(observed, valid_days)

    def forward(self, forecast: Tensor, valid_days: Tensor, basin: Tensor) -> Tensor:
        leads, given = forecast.shape[2:4]
        check_leads(leads, self.linear.shape[1])
        members = torch.arange(max(given, self.least_members), device=forecast.device)
        levels = (members.to(forecast.dtype) + 0.5) / len(members)
        rain_terms, temperature_terms = self._terms(forecast, valid_days)

        mean = temperature_terms @ self.linear[basin, :leads, :, None].to(forecast.dtype)
        temperature = mean + self.sigma[basin, :leads, None, None] * torch.special.ndtri(levels)
        # Separate fits can cross; sorting makes them a distribution.
        logits = (rain_terms @ self.logistic[basin, :leads].mT.to(forecast.dtype)).sort(dim=3).values
        rain = self._amounts(logits, levels, basin).where(rain_terms[..., :1].isfinite(), torch.nan)

        values = torch.stack([rain, temperature], dim=3).transpose(1, 2)
        corrected = self.shuffle(values, valid_days, basin).mT
        return corrected.where((basin >= 0).view(-1, 1, 1, 1, 1), forecast[:, :, :, members % given])

    def _terms(self, forecast: Tensor, valid_days: Tensor) -> tuple[Tensor, Tensor]:
        """For each variable [basin, lead, issue, term]: the predictor, one, and the waves."""
        rain, temperature = forecast.nanmean(3).transpose(1, 2).split(1, dim=3)
        angle = (valid_days.T % YEAR * (2 * math.pi / YEAR)).to(forecast.dtype)
        waves = [wave(angle * n) for n in range(1, self.harmonics + 1) for wave in (torch.cos, torch.sin)]
        shared = torch.stack([torch.ones_like(angle), *waves], dim=2).expand(len(forecast), -1, -1, -1)
        return torch.cat([rain.clamp(min=0) ** (1 / 3), shared], dim=3), torch.cat([temperature, shared], dim=3)

    def _amounts(self, logits: Tensor, levels: Tensor, basin: Tensor) -> Tensor:
        """Quantiles of precipitation: exponential between the thresholds, and past the last."""
        # The wettest member stands at the mean of its share of such a tail, not at its median, which would lose water.
        rarity = torch.cat([-(-levels[:-1]).log1p(), levels.new_full((1,), 1 + math.log(len(levels)))])
        rarity, known = rarity.expand(*logits.shape[:3], -1), torch.nn.functional.softplus(logits)
        thresholds = self.thresholds[basin, None, None].to(logits.dtype).expand_as(logits)
        within = interpolate(rarity.clamp(known[..., :1], known[..., -1:]), known, thresholds)
        return (
            within * (rarity > known[..., :1])
            + (rarity - known[..., -1:]).clamp(min=0) * self.tail[basin, None, None, None]
        )


def _between_values(thresholds: Tensor, amounts: Tensor) -> Tensor:
    """Each threshold, moved to halfway between the observed amounts on either side of it."""
    values = amounts[amounts.isfinite()].unique()
    above = torch.searchsorted(values, thresholds, right=True)
    return (values[(above - 1).clamp(min=0)] + values[above.clamp(max=len(values) - 1)]) / 2


def logistic_regression(
    x: Float[Tensor, "lead case term"], y: Float[Tensor, "lead case"], thresholds: Float[Tensor, " threshold"],
    ridge: float = 0.05,
) -> Float[Tensor, "lead threshold term"]:  # fmt: skip
    """The most likely coefficients of P(y <= threshold), from the cases without NaN.

    The small `ridge` keeps them finite where a threshold separates the cases perfectly.
    """
    known = (y + x.sum(2)).isfinite()
    x = x.where(known[..., None], 0).double()
    below = (y[:, None] <= thresholds[:, None]).double()
    products = (x[..., None] * x[..., None, :]).flatten(2)
    terms = x.shape[2]
    penalty = ridge * torch.eye(terms).to(x)
    coefficients = x.new_zeros(len(x), len(thresholds), terms)
    for _ in range(50):
        probability = (coefficients @ x.mT).sigmoid()
        curvature = ((probability * (1 - probability)) @ products).unflatten(2, (terms, terms)) + penalty
        step = torch.linalg.solve(curvature, (below - probability) @ x - ridge * coefficients)
        size = step.norm(dim=2, keepdim=True)
        coefficients += step / (size / 2).clamp(min=1)  # a full Newton step can overshoot
        if size.max() < 1e-6:
            break
    return coefficients
