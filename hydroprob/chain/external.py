"""Anyone's model: its simulation in the record, its archived forecasts, or both."""

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.chain.base import Hydrology, Outlook, Run, over_leads
from hydroprob.chain.catchment import DEFAULT_LEADS
from hydroprob.chain.series import Series, Sites
from hydroprob.data import steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.method import Trainer
from hydroprob.postprocess.base import Cases


def _simulation(series: Series, outlook: Outlook) -> Tensor:
    assert series.simulated is not None
    return over_leads(series.simulated, outlook.issue, len(outlook.lead))[..., None, None]


class External(Hydrology):
    uses_weather = False
    had_simulation: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("had_simulation", torch.tensor(False))

    def fit(self, series: Series, trainer: Trainer) -> Sites:
        self.had_simulation.fill_(series.simulated is not None)
        return {}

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
        device, step = series.observed.device, steps.duration(series.step_hours)
        if isinstance(source, str):
            if series.simulated is None:
                raise InputError(
                    f"{series.source}: hydrology=external needs the model's flow; give a column `simulated` (or name it "
                    "with data.columns.simulated=...), or its forecasts as forecasts.path=..."
                )
            issue, lead = torch.arange(len(series.time), device=device)[issues], torch.arange(leads or DEFAULT_LEADS)
            return Outlook("observed", issue, series.time[issues], lead.to(series.observed) + 1, 1, _simulation)

        name = source.attrs.get("source", "the forecasts")
        if "discharge" not in source:
            raise InputError(f"{name}: holds no members or single values to correct; give the model's own forecasts")
        flow = source["discharge"].sortby("lead_time").isel(lead_time=slice(leads))
        offered, (first, last) = np.sort(flow["issue_time"].values), series.time[issues][[0, -1]]
        chosen = offered[(offered >= first) & (offered < last + step)]
        if not len(chosen):
            raise InputError(
                f"{name}: has no forecast issued from {label(first)} to {label(last)}; its issue times run from "
                f"{label(offered[0])} to {label(offered[-1])}. Choose another file, period or issue_time"
            )

        def read(some: Series, outlook: Outlook) -> Tensor:
            values = flow.sel(basin=some.ids, issue_time=outlook.issue_time).transpose("basin", "issue_time", "lead_time", "member")
            area = some.attributes["area"].cpu().numpy()
            factor = units.flow_factor(flow.attrs["units"], some.unit, area, some.step_hours, name)
            return some.observed.new_tensor(values.values * factor.reshape(-1, 1, 1, 1)).clamp(min=0)[..., None]

        issue = torch.tensor((chosen - series.time[0]) // step, device=device)
        lead = series.observed.new_tensor(flow["lead_time"].values / step)
        return Outlook("file", issue, chosen, lead, flow.sizes["member"], read)

    def observations(self, series: Series, outlook: Outlook) -> Tensor:
        """Where a valid time falls between the record's stamps there is none."""
        offset = (outlook.issue_time - series.time[0]) / steps.duration(series.step_hours)
        position = torch.tensor(offset, device=outlook.lead.device)[:, None] + outlook.lead.double()
        step = position.round().long()
        usable = ((position - step).abs() < 1e-3) & (step < len(series.time))
        return series.observed[:, step.clamp(max=len(series.time) - 1)].where(usable, torch.nan)

    def cases(self, run: Run, outlook: Outlook) -> Cases:
        series, scale = run.series, run.series.site["scale"][:, None]
        return Cases(
            raw=outlook.read(series, outlook)[..., 0] / scale[..., None, None],
            observed=series.observed / scale,
            issue=outlook.issue,
            lead=outlook.lead,
            days=series.days,
            step_hours=series.step_hours,
            basin=series.basin,
            simulated=None if run.simulated is None else run.simulated / scale,
        )
