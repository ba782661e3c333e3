"""Anyone's model: its simulation in the record, its archived forecasts, or both."""

import torch
import xarray as xr
from torch import Tensor

from hydroprob import ranks
from hydroprob.chain.archive import Archive
from hydroprob.chain.base import Hydrology, Outlook, Run, over_leads
from hydroprob.chain.catchment import DEFAULT_LEADS
from hydroprob.chain.series import Series, Sites
from hydroprob.data import steps
from hydroprob.errors import InputError, warn
from hydroprob.method import Trainer
from hydroprob.postprocess.base import Cases


def _simulation(series: Series, outlook: Outlook) -> Tensor:
    assert series.simulated is not None
    return over_leads(series.simulated, outlook.issue, len(outlook.lead))[..., None, None]


class External(Hydrology):
    """It fits nothing, and only remembers what the training was given."""

    uses_weather = False
    had_simulation: Tensor
    had_ensemble: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("had_simulation", torch.tensor(False))
        self.register_buffer("had_ensemble", torch.tensor(False))

    def fit(self, series: Series, trainer: Trainer) -> Sites:
        self.had_simulation.fill_(
            series.simulated is not None and any(ranks.collect(bool(series.simulated.isfinite().any())))
        )
        return {}

    def prepare(self, series: Series, source: str | xr.Dataset, issues: slice, leads: int | None) -> None:
        self.had_ensemble.fill_(self.outlook(series, source, issues, leads).members > 1)

    def on_step(self, record: xr.Dataset, step_hours: float) -> xr.Dataset:
        return steps.coarsen(record, step_hours) if step_hours > record.attrs["step_hours"] else record

    def run(self, series: Series, start: tuple[int, Tensor] | None = None, held_out: bool = False) -> Run:
        if self.had_simulation and series.simulated is None:
            raise InputError(
                f"{series.source}: has no column `simulated`, but the model was trained with one; add it, or name it "
                "with data.columns.simulated=..."
            )
        return Run(series, series.simulated if self.had_simulation else None)

    def outlook(self, series: Series, source: str | xr.Dataset, issues: slice, leads: int | None) -> Outlook:
        if isinstance(source, xr.Dataset):
            outlook = Archive(source, series, leads).outlook(series, issues)
        elif series.simulated is None or series.simulated.isnan().all():
            raise InputError(
                f"{series.source}: has no simulated flow in this period, which hydrology=external needs; give a column "
                "`simulated` (or name it with data.columns.simulated=...), "
                "or the model's forecasts as forecasts.path=... (with fit_on=auto)"
            )
        else:
            issue = torch.arange(len(series.time), device=series.observed.device)[issues]
            lead = torch.arange(1, (leads or DEFAULT_LEADS) + 1).to(series.observed)
            outlook = Outlook("observed", issue, series.time[issues], lead, 1, _simulation)
        if self.had_ensemble and outlook.kind == "file" and outlook.members == 1:
            warn("the model was trained on ensembles and is given single forecasts, so its intervals may be too narrow")
        return outlook

    def observations(self, series: Series, outlook: Outlook) -> Tensor:
        """Where a valid time falls between the record's stamps there is none."""
        offset = (outlook.issue_time - series.time[0]) / steps.duration(series.step_hours)
        position = torch.tensor(offset, device=outlook.lead.device)[:, None] + outlook.lead.double()
        step = position.round().long()
        usable = ((position - step).abs() < 1e-3) & (step < len(series.time))
        return series.observed[:, step.clamp(max=len(series.time) - 1)].where(usable, torch.nan)

    def cases(self, run: Run, outlook: Outlook) -> Cases:
        raw = outlook.read(run.series, outlook)[..., 0]
        return run.cases(outlook, raw / run.series.site["scale"][:, None, None, None])
