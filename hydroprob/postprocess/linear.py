"""This module implements linear quantile regression on the forecast, the recent flow and the season."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.distributions import Distribution, Quantiles
from hydroprob.durations import YEAR
from hydroprob.method import Trainer
from hydroprob.numerics.regression import quantile_regression
from hydroprob.postprocess.base import LEVELS, Cases
from hydroprob.postprocess.per_lead import PerLead, blocks, filled, mean_and_spread, model_history, thinned

GAUGE_TERMS = 9  # the number of terms, at the end, that come from observations
WEEKS = 4  # the weeks of observations from which the weekly cycle is estimated


class Linear(PerLead):
    """A fit on square roots of flow. A second fit, without observations, is used when the last one is missing."""

    title = "the linear fit"
    gauged: Tensor
    ungauged: Tensor
    seasonal: Tensor

    def __init__(self) -> None:
        super().__init__("gauged", "ungauged", "seasonal")

    def history_steps(self, step_hours: float) -> int:
        return WEEKS * week_steps(step_hours)

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        target = self.begin(cases, needed=100)[1]
        self.require(target.isfinite() & cases.observed[:, cases.issue, None].isfinite(), cases, 100)
        cases = thinned(cases, 4000)
        assert cases.target is not None
        self.seasonal = covers_the_year(cases)
        gauged, ungauged = [], []
        for leads in blocks(len(cases.lead), 20 * cases.target[..., 0].numel()):
            x = terms(cases, self.seasonal, leads)
            gauged.append(fit_lines(x, cases.target[..., leads]))
            ungauged.append(fit_lines(x[..., :-GAUGE_TERMS], cases.target[..., leads]))
        self.gauged, self.ungauged = torch.cat(gauged, dim=1), torch.cat(ungauged, dim=1)

    def forward(self, cases: Cases) -> Distribution:
        x = terms(self.as_trained(cases), self.seasonal)
        gauged = predict(x, self.pick(self.gauged, cases))
        ungauged = predict(x[..., :-GAUGE_TERMS], self.pick(self.ungauged, cases))
        return Quantiles(gauged.where(gauged.isfinite(), ungauged), LEVELS)


def week_steps(step_hours: float) -> int:
    return max(2, round(7 * 24 / step_hours))


def covers_the_year(cases: Cases) -> Tensor:
    """Whether most months have issue times. Seasonal terms fitted to fewer would extrapolate badly."""
    months = (cases.days[cases.issue] % YEAR / YEAR * 12).long().unique()
    return torch.tensor(len(months) >= 10, device=months.device)


def terms(
    cases: Cases, seasonal: Tensor, leads: slice | Tensor = slice(None)
) -> Float[Tensor, "basin issue lead term"]:
    """Return the predictors of the regression.

    - The members' mean at this lead and the one before, their spread, and the season.
    - For both the model and the observations: the last two values, the last week's mean, and the latest values at the
      same time of day and at the same time of the week.
    - The mean weekly cycle of the recent observations.

    The same-time values and the weekly cycle capture the cycles of snowmelt and of power stations. If the last
    observation is missing, the terms from observations are NaN.
    """
    week, day = week_steps(cases.step_hours), cases.steps_per_day
    mean, spread = mean_and_spread(cases.raw.clamp(min=0).sqrt())
    model = model_history(cases, week, filled(mean)[..., 0].square()).clamp(min=0).sqrt()
    observed = cases.history(cases.observed, WEEKS * week).clamp(min=0).sqrt()
    observed = filled(observed).where(observed[..., -1:].isfinite(), torch.nan)
    before = filled(torch.cat([model[..., -1:], mean], dim=2))[..., :-1]
    angle = (cases.valid_days[:, leads] % YEAR * (2 * torch.pi / YEAR)).to(mean)
    ahead = cases.lead[leads].round().long()

    columns = [torch.ones_like(angle), mean[..., leads], before[..., leads], spread[..., leads]]
    columns += [angle.sin() * seasonal, angle.cos() * seasonal]
    for series in (model, observed):
        columns += [series[..., -1:], series[..., -2:-1], series[..., -week:].mean(2, keepdim=True)]
        columns += [series[..., (ahead - 1) % cycle - cycle] for cycle in (day, week)]
    usual = observed.unflatten(2, (WEEKS, week)).mean(2)
    columns += [usual[..., (ahead - 1) % week], usual[..., -1:], usual[..., -2:-1], usual.mean(2, keepdim=True)]
    return torch.stack(torch.broadcast_tensors(*columns), dim=-1)


def fit_lines(
    x: Float[Tensor, "*batch case lead term"], target: Float[Tensor, "*batch case lead"]
) -> Float[Tensor, "*batch lead level term"]:
    return quantile_regression(x.transpose(-2, -3), target.clamp(min=0).sqrt().mT, x.new_tensor(LEVELS))


def predict(
    x: Float[Tensor, "basin issue lead term"], coefficients: Float[Tensor, "#basin lead level term"]
) -> Float[Tensor, "basin issue lead level"]:
    return (x.transpose(1, 2) @ coefficients.mT).transpose(1, 2).clamp(min=0).square()
