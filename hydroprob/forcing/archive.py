"""This module aligns another model's flow forecasts with the time axis of a record."""

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data import steps, units
from hydroprob.data.periods import label
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError, warn
from hydroprob.forcing.base import LeadForcing


class Archive:
    """Reads forecasts from `io.read_forecasts` up to `horizon` steps ahead. Values are loaded only when needed."""

    def __init__(self, forecasts: xr.Dataset, series: RecordTensors, horizon: int | None) -> None:
        self.source, self.step = forecasts.attrs.get("source", "the forecasts"), steps.duration(series.step_hours)
        if "discharge" not in forecasts:
            raise InputError(f"{self.source}: holds quantiles only; give the model's own members or single values")
        flow = forecasts["discharge"].sortby("lead_time")
        ahead = flow["lead_time"].values / self.step
        wanted = (ahead > 0) & (ahead <= (horizon or np.inf))  # at lead 0 the observation is better
        if not wanted.any():
            raise InputError(
                f"{self.source}: has no lead from 1 to {horizon or 'any number of'} steps of "
                f"{steps.in_words(series.step_hours)}; raise leads=, or give other forecasts"
            )
        self.flow, self.lead = flow.isel(lead_time=wanted), ahead[wanted]
        self.step_hours = float(forecasts.attrs.get("step_hours", series.step_hours))
        self._check_step(self.step_hours, series)

    def _check_step(self, step_hours: float, series: RecordTensors) -> None:
        record_step = steps.in_words(series.step_hours)
        if step_hours not in (0, series.step_hours) or (step_hours == 0 and (np.diff(self.lead) < 1 - 1e-6).any()):
            kind = f"means over {steps.in_words(step_hours)}" if step_hours else "values at shorter intervals"
            raise InputError(
                f"{self.source}: has {kind}, but {series.source} is used in steps of {record_step}; average the "
                "forecasts to that step, or train with a record that is as fine as they are"
            )
        if step_hours == 0 and series.step_hours > 1:
            warn(
                f"{self.source}: has instantaneous values, so those of {series.source} count as readings at their "
                f"stamps; if they are means over {record_step}, they tell the future: set forecasts.stamps=start or end"
            )

    def lead_forcing(self, series: RecordTensors, issues: slice) -> LeadForcing:
        offered, (first, last) = np.sort(self.flow["issue_time"].values), series.time[issues][[0, -1]]
        chosen = offered[(offered >= first) & (offered < last + self.step)]
        if not len(chosen):
            wanted = label(first) if first == last else f"from {label(first)} to {label(last)}"
            raise InputError(
                f"{self.source}: has no forecast with issue time {wanted} (the last observed step); its issue times "
                f"run from {label(offered[0])} to {label(offered[-1])}. Choose another file, period or issue_time"
            )
        if first == last:
            chosen = chosen[-1:]
        elif ((chosen[:, None] + self.flow["lead_time"].values - first) % self.step).all():
            raise InputError(
                f"{self.source}: its steps start at times such as {label(chosen[0] + self.flow['lead_time'].values[0])}"
                f", but those of {series.source} at {label(first)}; check both time zones, or average the record over "
                "the forecasts' steps"
            )
        issue = torch.tensor((chosen - series.time[0]) // self.step, device=series.observed.device)
        lead = series.observed.new_tensor(self.lead)
        return LeadForcing("file", issue, chosen, lead, self.flow.sizes["member"], self.read, self.step_hours == 0)

    def read(self, series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
        chosen = self.flow.sel(basin=series.ids, issue_time=lead_forcing.issue_time)
        values = chosen.transpose("basin", "issue_time", "lead_time", "member").values
        area = series.attributes["area"].cpu().numpy()
        factor = units.flow_factor(self.flow.attrs["units"], series.unit, area, series.step_hours, self.source)
        flow = series.observed.new_tensor(values * factor.reshape(-1, 1, 1, 1))
        return flow.clamp(min=0).where(flow.isfinite(), torch.nan)[..., None]
