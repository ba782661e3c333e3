"""This module takes raw forecasts from an external model's simulation, its archived forecasts, or both."""

import torch
import xarray as xr
from torch import Tensor

from hydroprob import ranks
from hydroprob.data import steps
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError, warn
from hydroprob.forcing.archive import Archive
from hydroprob.forcing.base import DEFAULT_LEADS, LeadForcing, over_leads
from hydroprob.hydrology.base import Hydrology, ModelState, Run
from hydroprob.method import Trainer
from hydroprob.postprocess.base import Cases


def _simulation(series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
    assert series.simulated is not None
    return over_leads(series.simulated, lead_forcing.issue, len(lead_forcing.lead))[..., None, None]


class External(Hydrology):
    """It fits nothing, and only remembers what the training was given."""

    uses_weather = False
    had_simulation: Tensor
    had_ensemble: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("had_simulation", torch.tensor(False))
        self.register_buffer("had_ensemble", torch.tensor(False))

    def fit(self, series: RecordTensors, trainer: Trainer) -> BasinStats:
        self.take_as_given(series)
        return BasinStats()

    def take_as_given(self, series: RecordTensors) -> None:
        self.had_simulation.fill_(
            series.simulated is not None and any(ranks.collect(bool(series.simulated.isfinite().any())))
        )

    def prepare(self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int | None) -> None:
        self.had_ensemble.fill_(self.lead_forcing(series, source, issues, leads).members > 1)

    def on_step(self, record: xr.Dataset, step_hours: float) -> xr.Dataset:
        return steps.coarsen(record, step_hours) if step_hours > record.attrs["step_hours"] else record

    def run(self, series: RecordTensors, start: ModelState | None = None, held_out: bool = False) -> Run:
        if self.had_simulation and series.simulated is None:
            raise InputError(
                f"{series.source}: has no column `simulated`, but the model was trained with one; add it, or name it "
                "with data.columns.simulated=..."
            )
        return Run(series, series.simulated if self.had_simulation else None)

    def lead_forcing(
        self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int | None
    ) -> LeadForcing:
        if isinstance(source, xr.Dataset):
            lead_forcing = Archive(source, series, leads).lead_forcing(series, issues)
        elif series.simulated is None or series.simulated.isnan().all():
            raise InputError(
                f"{series.source}: has no simulated flow in this period, which hydrology=external needs; give a column "
                "`simulated` (or name it with data.columns.simulated=...), "
                "or the model's forecasts as forecasts.path=... (with fit_on=auto)"
            )
        else:
            issue = torch.arange(len(series.time), device=series.observed.device)[issues]
            lead = torch.arange(1, (leads or DEFAULT_LEADS) + 1).to(series.observed)
            lead_forcing = LeadForcing("observed", issue, series.time[issues], lead, 1, _simulation)
        if self.had_ensemble and lead_forcing.kind == "file" and lead_forcing.members == 1:
            warn("the model was trained on ensembles and is given single forecasts, so its intervals may be too narrow")
        return lead_forcing

    def observations(self, series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
        """Return the observed flow, or NaN where a valid time falls between the record's time stamps."""
        offset = (lead_forcing.issue_time - series.time[0]) / steps.duration(series.step_hours)
        position = torch.tensor(offset, device=lead_forcing.lead.device)[:, None] + lead_forcing.lead.double()
        step = position.round().long()
        usable = ((position - step).abs() < 1e-3) & (step < len(series.time))
        return series.observed[:, step.clamp(max=len(series.time) - 1)].where(usable, torch.nan)

    def cases(self, run: Run, lead_forcing: LeadForcing) -> Cases:
        raw = lead_forcing.read(run.series, lead_forcing)[..., 0]
        return run.cases(lead_forcing, raw / run.series.stats.scale[:, None, None, None])
