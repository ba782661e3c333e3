"""This module gives raw forecasts without a hydrological model, from past observations alone."""

from dataclasses import replace

import torch
import xarray as xr
from torch import Tensor

from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import DEFAULT_LEADS, LeadForcing
from hydroprob.hydrology.base import Hydrology, ModelState, Run
from hydroprob.method import Trainer
from hydroprob.nn.series import last_known
from hydroprob.postprocess.base import Cases

PERSISTENCE_DAYS = 30  # An older observation gives way to the mean flow.


def _persistence(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    latest = last_known(series.observed, series.steps(PERSISTENCE_DAYS))[0][:, lead_forcing.issue]
    flow = latest.where(latest.isfinite(), series.stats.scale[:, None])
    return flow[:, :, None, None, None].expand(-1, -1, len(lead_forcing.lead), 1, 1)


class NoModel(Hydrology):
    """The raw forecast is the last observation, and all skill comes from the post-processor."""

    uses_weather = False
    has_model = False

    def fit(self, series: RecordTensors, trainer: Trainer) -> BasinStats:
        return BasinStats()

    def history_steps(self, step_hours: float) -> int:
        return round(PERSISTENCE_DAYS * 24 / step_hours)

    def run(self, series: RecordTensors, start: ModelState | None = None, held_out: bool = False) -> Run:
        return Run(series, None)

    def lead_forcing(
        self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int | None
    ) -> LeadForcing:
        issue = torch.arange(len(series.time), device=series.observed.device)[issues]
        lead = torch.arange(1, (leads or DEFAULT_LEADS) + 1).to(series.observed)
        return LeadForcing("none", issue, series.time[issues], lead, 1, _persistence)

    def cases(self, run: Run, lead_forcing: LeadForcing) -> Cases:
        raw = _persistence(run.series, lead_forcing)[..., 0] / run.series.stats.scale[:, None, None, None]
        return replace(run.cases(lead_forcing, raw), has_model=False)
