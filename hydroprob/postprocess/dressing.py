"""This module dresses each member with the model's own error (Verkade 2015)."""

from dataclasses import replace

import torch
from torch import Tensor

from hydroprob.distributions import Distribution, Mixture, Quantiles
from hydroprob.method import Trainer
from hydroprob.postprocess.base import LEVELS, Cases
from hydroprob.postprocess.quantile_regression import QuantileRegression


class Dressing(QuantileRegression):
    """A single forecast, or an ensemble's mean, dressed with its total error: of the weather and of the model."""

    title = "dressing"

    def __init__(self, transform: str | None = "sqrt") -> None:
        super().__init__(non_crossing=True, transform=transform)


class EnsembleDressing(Dressing):
    """Each member is dressed with the hydrological error alone, and their probabilities are averaged.

    That error is the simulation's. After state updating it grows with the lead, and is that of the forecasts on
    observed weather (Verkade's section 5.2.3). An archive without a simulation uses the error of its shortest lead,
    to which the weather has added least.
    """

    takes_members = True

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        if _is_updated_on_observed_weather(cases):
            super().fit(cases, trainer)
        else:
            self._fit_one_error(cases, trainer)

    def _fit_one_error(self, cases: Cases, trainer: Trainer) -> None:
        cases, target = self.begin(cases, needed=50)
        if cases.simulated is None:
            raw, target = cases.raw[:, :, :1].nanmean(3), target[..., :1]
        else:
            valid = cases.issue[:, None] + cases.lead.round().long()
            raw = cases.simulated[:, valid.clamp(max=len(cases.days) - 1)].where(valid < len(cases.days), torch.nan)
        super().fit(replace(cases, raw=raw[..., None], target=target, lead=cases.lead[: raw.shape[2]]), trainer)
        self.lead = cases.lead.clone()
        self.coefficients = self.coefficients.expand(-1, len(self.lead), -1, -1).contiguous()
        self.knots = self.knots.expand(-1, len(self.lead), -1).contiguous()

    def forward(self, cases: Cases) -> Distribution:
        return Mixture(Quantiles(self.quantiles(cases.raw, cases), LEVELS))


def _is_updated_on_observed_weather(cases: Cases) -> bool:
    """Whether the first lead has the rain that fell, and yet another flow than the simulation."""
    if cases.past is None or cases.future is None or cases.simulated is None or cases.raw.shape[3] > 1:
        return False
    within = cases.issue + 1 < len(cases.days)
    following = cases.issue[within] + 1

    def differs(ahead: Tensor, series: Tensor) -> bool:
        return bool(((ahead[:, within, 0, 0] - series[:, following]).abs() > 1e-3).any())

    flow, simulated = cases.raw, cases.simulated
    rain = cases.future[..., 0].where(flow.isfinite(), torch.nan)
    return differs(flow, simulated) and not differs(rain, cases.past[..., 0])
