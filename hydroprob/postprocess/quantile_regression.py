"""This module implements quantile regression of observed on forecast flow, in the four forms of Verkade (2015)."""

import torch
from torch import Tensor

from hydroprob import transforms
from hydroprob.distributions import Distribution, Quantiles
from hydroprob.errors import InputError
from hydroprob.method import Trainer
from hydroprob.numerics.regression import quantile_regression
from hydroprob.postprocess.base import LEVELS, Cases
from hydroprob.postprocess.per_lead import PerLead, thinned

_MOST_CASES = 8000  # per basin and lead; at an hourly step, further cases are nearly duplicates


class QuantileRegression(PerLead):
    """Each quantile is a line in the forecast, or in the mean of an ensemble.

    With `non_crossing` the lines keep their order over the range of the training; elsewhere, and without it, they are
    rearranged. With a `transform` both flows are transformed first. The lines bend at the forecast's quantiles
    `breaks`, and stay joined there.
    """

    title = "quantile regression"
    coefficients: Tensor
    knots: Tensor

    def __init__(self, non_crossing: bool = False, transform: str | None = None, breaks: list[float] | None = None):
        super().__init__("coefficients", "knots")
        breaks = [] if breaks is None else breaks
        if not isinstance(breaks, list) or not all(isinstance(each, float) and 0 < each < 1 for each in breaks):
            raise InputError(f"postprocessor.breaks={breaks} must list probabilities, such as [0.2,0.8]")
        self.non_crossing, self.breaks = non_crossing, sorted(breaks)
        self.of_observed = None if transform is None else transforms.make(transform)
        self.of_model = None if transform is None else transforms.make(transform)

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        cases = thinned(self.begin(cases, needed=50 * (1 + len(self.breaks)))[0], _MOST_CASES)
        assert cases.target is not None
        forecast, target = cases.raw.nanmean(3), cases.target
        if self.of_model is not None and self.of_observed is not None:
            forecast = self.of_model.fit(forecast.flatten(1))(forecast)
            target = self.of_observed.fit(target.flatten(1))(target)
        corners = forecast.nanquantile(forecast.new_tensor([0, *self.breaks, 1]), dim=1).permute(1, 2, 0)
        self.knots = corners[..., 1:-1].contiguous()
        ordered_at = _terms(corners, self.knots) if self.non_crossing else None
        levels = forecast.new_tensor(LEVELS)
        self.coefficients = quantile_regression(_terms(forecast.mT, self.knots), target.mT, levels, ordered_at)

    def forward(self, cases: Cases) -> Distribution:
        return Quantiles(self.quantiles(cases.raw.nanmean(3, keepdim=True), cases)[..., 0, :], LEVELS)

    def quantiles(self, members: Tensor, cases: Cases) -> Tensor:
        """The quantiles of each member, as [basin, issue, lead, member, level]."""
        coefficients, knots = self.pick(self.coefficients, cases), self.pick(self.knots, cases)
        if self.of_model is not None:
            members = self.of_model(members, cases.basin)
        values = _terms(members, knots[:, None]) @ coefficients[:, None].mT
        return values if self.of_observed is None else self.of_observed.inverse(values, cases.basin)


def _terms(forecast: Tensor, knots: Tensor) -> Tensor:
    """From `forecast[..., n]` and `knots[..., k]` to [..., n, 2 + k]."""
    x = forecast[..., None]
    return torch.cat([torch.ones_like(x), x, (x - knots[..., None, :]).clamp(min=0)], dim=-1)
