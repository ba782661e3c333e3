"""This module extracts the predictors of each basin's correction from batches of forecasts."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hydroprob.model.batch import ForecastBatch
from hydroprob.model.correction.signals import GaugeSignals, Predictors, Signal
from hydroprob.model.correction.spread import MIDDLE
from hydroprob.model.links import Links


def predictors_of(links: Links, batches: Sequence[ForecastBatch]) -> list[Predictors]:
    """Return each row's predictors, still without the gauges upstream. The batches must share their basins and run."""
    run, further = batches[0].run, batches[0].inputs.further
    series, lead_forcings = run.series, [batch.inputs.lead_forcing for batch in batches]
    axes = torch.cat([each.issue for each in lead_forcings]), lead_forcings[0].lead
    median = torch.cat([batch.quantiles[..., MIDDLE] for batch in batches], dim=1)
    raw = torch.cat([_median_member(batch.cases.raw) for batch in batches], dim=1)
    observed = series.observed / series.stats.scale[:, None]
    simulated = observed * torch.nan if run.simulated is None else run.simulated / series.stats.scale[:, None]
    rain: list[Signal | None] = [None] * len(observed)
    if links.inputs and series.forcing is not None:
        ahead = torch.cat([_median_member(each.read(series, each)[..., 0]) for each in lead_forcings], dim=1)
        rain = [Signal(past, coming, *axes) for past, coming in zip(series.forcing[..., 0], ahead, strict=True)]
    return [
        Predictors(
            own=GaugeSignals(Signal(observed[row], median[row], *axes), Signal(simulated[row], raw[row], *axes)),
            rain=rain[row],
            upstream=[],
            inputs=observed.new_empty(0, observed.shape[1]) if further is None else further[row],
        )
        for row in range(len(observed))
    ]


def _median_member(members: Tensor) -> Tensor:
    return members[..., 0] if members.shape[-1] == 1 else members.nanquantile(0.5, dim=-1)
