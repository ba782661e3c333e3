"""This module forecasts the volume in a window from the observed flow, the traces, and the outlook beyond the leads."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor
from torch.special import ndtr, ndtri

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import steps
from hydroprob.data.periods import label
from hydroprob.data.tensors import RecordTensors
from hydroprob.data.volumes import LONGEST_DAYS, VolumeWindow, volume_factor, volume_unit, volume_windows
from hydroprob.distributions import Quantiles
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import ModelState
from hydroprob.model.notes import Note
from hydroprob.options import number_between
from hydroprob.postprocess.base import LEVELS
from hydroprob.products.outlook import outlook, sums

CORRELATION = 0.4  # between the volume within the leads and that beyond, as normal scores
_SAMPLES, _STRIDE = 233, 144  # a Fibonacci lattice, over which the two are added


@dataclass(frozen=True)
class Volumes:
    """Holds the volumes that a request asks for, and adds them to a forecast."""

    windows: list[VolumeWindow]
    unit: str | None
    thresholds: list[float]  # one per window, in `unit`; NaN where there is none

    @classmethod
    def checked(cls, windows: Any, unit: str | None, above: Any, step_hours: float) -> Self:
        """Validate the keys `volumes`, `volume_units` and `volume_above`, and build the object from them."""
        found = volume_windows(windows, step_hours)
        stated = list(above) if isinstance(above, list | tuple | np.ndarray) else [above] * len(found)
        if len(stated) != len(found) or not found:
            raise InputError(
                "volume_units and volume_above go with volumes=[...], the latter with one value per window"
            )
        if above is not None and unit is None:
            raise InputError(f"volume_above={above} needs its unit; give volume_units=hm3, m3, acre-ft, mm or another")
        thresholds = [np.nan if each is None else number_between("volume_above", each, 0, 1e30) for each in stated]
        return cls(found, unit and volume_unit(unit, ""), thresholds)

    def add_volumes(
        self, forecast: xr.Dataset, checkpoint: Checkpoint, series: RecordTensors, lead_forcing: LeadForcing,
        start: ModelState | None,
    ) -> tuple[xr.Dataset, list[Note]]:  # fmt: skip
        """Return the forecast with its volumes, and notes on them.

        `forecast` must have traces. The flagged flows must already be removed from `series`.
        """
        flow_unit, area = forecast["discharge"].attrs["units"], series.attributes["area"].cpu().numpy()
        unit = self.unit or volume_unit(None, flow_unit)
        per_flow_day, per_own_day = (volume_factor(each, unit, area) for each in (flow_unit, series.unit))
        first, last = self._leads(series, lead_forcing)
        levels, parts = series.observed.new_tensor(forecast["quantile"].values), []
        for basins in series.pieces(checkpoint.chain.hydrology.values_per_step() + 4 * _SAMPLES * len(self.windows)):
            some, own_start = series.of_basins(basins), start and start.of_basins(basins)
            to_volume = levels.new_tensor(per_own_day[basins])[:, None, None, None]
            to_own = levels.new_tensor((per_flow_day / per_own_day)[basins])[:, None, None, None]
            traces = levels.new_tensor(forecast["discharge"].values[basins]) * to_own
            found = _quantiles(checkpoint, some, lead_forcing, own_start, traces, first, last)
            volume = Quantiles(found * to_volume * (series.step_hours / 24), LEVELS)
            parts.append((volume.quantile(levels), 1 - volume.cdf(levels.new_tensor(self.thresholds))))
        quantiles, chances = (torch.cat(each).cpu().numpy() for each in zip(*parts, strict=True))

        case, step = ("basin", "issue_time", "window"), steps.duration(series.step_hours).astype("m8[ns]")
        stamps = [lead_forcing.issue_time[:, None] + each.cpu().numpy() * step for each in (first, last)]
        stamps = [np.where(last.cpu().numpy() > 0, each, np.datetime64("NaT", "ns")) for each in stamps]
        result = forecast.assign_coords(
            window=[each.name for each in self.windows],
            window_start=(case[1:], stamps[0]), window_end=(case[1:], stamps[1]),
        ).assign(
            volume_quantile=((*case, "quantile"), quantiles, {"units": unit}),
            volume_per_flow_day=("basin", per_flow_day.copy(), {"units": unit}),
        )  # fmt: skip
        if not np.isnan(self.thresholds).all():
            result["volume_threshold"] = "window", self.thresholds, {"units": unit}
            result["volume_probability"] = case, np.where(np.isnan(self.thresholds), np.nan, chances), {"units": "1"}
        return result, self._notes(result, series, lead_forcing, first, last)

    def _leads(self, series: RecordTensors, lead_forcing: LeadForcing) -> tuple[Tensor, Tensor]:
        """Return the first and last lead [issue, window]; 1 and 0 where a window has ended or ends too far ahead."""
        if lead_forcing.lead.tolist() != list(range(1, len(lead_forcing.lead) + 1)):
            raise InputError("volumes need a forecast for every step of the leads; average the forecasts to one step")
        ends = [each.leads(lead_forcing.issue_time, series.step_hours) for each in self.windows]
        first, last = torch.tensor(np.array(ends), device=lead_forcing.lead.device).permute(1, 2, 0)
        within = (last >= first.clamp(min=1)) & (last <= series.steps(LONGEST_DAYS))
        if not (served := within.any(0)).all():
            issued = " to ".join(dict.fromkeys(map(label, lead_forcing.issue_time[[0, -1]])))
            raise InputError(
                f"volumes: the window {self.windows[int(served.int().argmin())].name} must hold a step and end within "
                f"a year after the issue time, {issued}; choose other dates"
            )
        return first.where(within, 1), last.where(within, 0)

    def _notes(
        self, result: xr.Dataset, series: RecordTensors, lead_forcing: LeadForcing, first: Tensor, last: Tensor
    ) -> list[Note]:
        notes, leads = [], len(lead_forcing.lead)
        if (last > leads).any() and lead_forcing.kind != "climatology":
            what = "flow" if series.forcing is None else "weather"
            text = f"after lead {leads}, volumes go on with the {what} of the same dates in the training years"
            notes.append(Note(text, kind="volumes"))
        if len(lead_forcing.issue) > 1:
            return notes
        findings, issue = [], int(lead_forcing.issue[0])
        for at, window in enumerate(self.windows):
            if (since := issue + int(first[0, at])) <= issue:
                lacking = (issue + 1 - since - series.observed[:, max(since, 0) : issue + 1].isfinite().sum(1)).tolist()
                lost = np.isnan(result["volume_quantile"].values[:, 0, at, 0])
                fates = [
                    "so it has no volume" if each else "so the simulated flow is used in their place" for each in lost
                ]
                text = f"steps of the window {window.name} have passed with no observed flow in the record"
                findings += [(basin, f"{count} {text}, {fates[basin]}") for basin, count in enumerate(lacking) if count]
        return notes + [Note(text, series.ids[row], "volumes") for row, text in findings]


def _quantiles(
    checkpoint: Checkpoint, series: RecordTensors, lead_forcing: LeadForcing, start: ModelState | None,
    traces: Tensor, first: Tensor, last: Tensor,
) -> Tensor:  # fmt: skip
    """Return volume quantiles [basin, issue, window, level] at `LEVELS`, in the series' unit times steps."""
    hydrology, lead, issue = checkpoint.chain.hydrology, lead_forcing.lead, lead_forcing.issue[:, None]
    within = ((lead >= first[..., None]) & (lead <= last[..., None])).to(traces) @ traces
    levels, has_begun, goes_on = traces.new_tensor(LEVELS), (first < 1).any(), (last > len(lead)).any()
    quantiles = _sample_quantiles(within, levels)
    run = hydrology.run(series, start) if has_begun or goes_on else None
    if run is not None and goes_on:
        began = np.datetime64(checkpoint.metadata.period[0], "ns")
        beyond = outlook(hydrology, run, lead_forcing, began, first.clamp(min=len(lead) + 1), last)
        sample = torch.arange(_SAMPLES, device=lead.device)
        far, other = (ndtri((each + 0.5) / _SAMPLES) for each in (sample, sample * _STRIDE % _SAMPLES))
        near = ndtr(CORRELATION * far + (1 - CORRELATION**2) ** 0.5 * other)
        total = _sample_quantiles(Quantiles(quantiles, LEVELS).quantile(near) + beyond.at(far), levels)
        quantiles = total.where((last > len(lead))[..., None], quantiles)
    if run is not None and has_begun:
        flow = (
            series.observed
            if run.simulated is None
            else series.observed.where(series.observed.isfinite(), run.simulated)
        )
        ends = issue + first, issue.expand_as(first)
        is_whole = sums(flow.isfinite().to(flow), *ends) >= 1 - first
        quantiles = quantiles + sums(flow, *ends).where(is_whole, torch.nan)[..., None]
    return quantiles.where((last > 0)[..., None], torch.nan)


def _sample_quantiles(samples: Tensor, levels: Tensor) -> Tensor:
    """Return the quantiles of equally likely `samples[..., n]`, some of which may be missing."""
    count, ordered = samples.isfinite().sum(-1, keepdim=True), samples.sort(-1).values
    place = (levels * count - 0.5).minimum(count - 1).clamp(min=0)
    return torch.lerp(ordered.gather(-1, place.floor().long()), ordered.gather(-1, place.ceil().long()), place.frac())


def table(forecast: xr.Dataset) -> pd.DataFrame:
    """Return a table with a row per basin and window, a column per quantile, and any exceedance probability."""
    quantiles = forecast["volume_quantile"]
    rows, unit = quantiles.isel(quantile=0, drop=True).to_dataframe().reset_index(), quantiles.attrs["units"]
    values = quantiles.values.reshape(len(rows), -1).T
    columns = {f"q{level:g} ({unit})": each for level, each in zip(forecast["quantile"].values, values, strict=True)}
    if "volume_probability" in forecast:
        columns[f"above ({unit})"] = np.resize(forecast["volume_threshold"].values, len(rows))
        columns["probability"] = forecast["volume_probability"].values.ravel()
    return rows[["basin", "issue_time", "window", "window_start", "window_end"]].assign(**columns)
