"""This stage handles the scenario in which gauge and rain are both right, and an unexplained flow persists."""

from types import MappingProxyType

import torch

from hydroprob.model.batch import ForecastBatch
from hydroprob.model.scenarios import IS_STEADY
from hydroprob.model.stage import Stage


class SteadyFlow(Stage):
    """Keeps the forecast from falling below the last flow, as under a release from a dam or behind an ice jam.

    The model knows only rain and melt, so by itself it would let any such flow recede.
    """

    constants = MappingProxyType({"daily_change": 0.1})  # The standard deviation of the flow's logarithm after a day.

    def _applies_to(self, batch: ForecastBatch) -> bool:
        return IS_STEADY in batch.inputs.by_basin

    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        cases = batch.cases
        last_flow = cases.observed[:, cases.issue].nan_to_num() * batch.inputs.by_basin[IS_STEADY][:, None]
        deviation = self.constants["daily_change"] * (cases.lead * (cases.step_hours / 24)).sqrt()
        factors = (deviation[:, None] * torch.special.ndtri(batch.levels)).exp()
        return batch.with_quantiles(torch.maximum(batch.quantiles, last_flow[..., None, None] * factors))
