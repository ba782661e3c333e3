"""This module summarises each basin's flow, weather and location in the training years, whatever the model."""

from typing import Any

import numpy as np
import torch
import xarray as xr

from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.climate import flow_climate
from hydroprob.data.tensors import RecordTensors, calendar

PRIOR_DAYS = 10  # the simulation's own mean counts as this many days of observed flow
FLOWS = {"flow_quantile": "probability", "annual_maximum": "year", "annual_minimum": "year"}


def of_weather(training: RecordTensors) -> BasinStats:
    """Return the training period's weather, its first day, and its means."""
    if training.forcing is None:
        return BasinStats()
    month = calendar(training.days, "month")
    monthly = torch.stack([training.forcing[:, month == each].nanmean(1) for each in range(1, 13)], dim=1)
    mean = training.forcing.nanmean(1, keepdim=True)
    stats = BasinStats(
        weather=training.forcing.clone(),
        weather_first_day=training.days[:1].repeat(len(mean)),
        weather_by_month=monthly.where(~monthly.isnan(), mean),
        mean_precipitation=mean[:, 0, 0].clamp(min=1e-3),
    )
    return stats | {"climate": _climate_descriptors(stats, training.steps(1))}


def _climate_descriptors(stats: BasinStats, per_day: int) -> torch.Tensor:
    days = stats.weather[:, : stats.weather.shape[1] // per_day * per_day].unflatten(1, (-1, per_day)).mean(2)
    precipitation, temperature, pet = days.unbind(-1)
    wet, warm, _ = (stats.weather_by_month - stats.weather_by_month.mean(1, keepdim=True)).unbind(-1)
    mean, known = stats.mean_precipitation, precipitation * 0
    descriptors = [
        (mean * per_day).log(),
        (pet.nanmean(1) / mean + 0.01).log(),  # aridity
        temperature.nanmean(1),
        warm.std(1),
        (precipitation * (temperature < 0)).nanmean(1) / mean,  # the share of snow
        (wet * warm).mean(1) / mean / (warm.std(1) + 0.1),  # whether the rain comes in summer
        wet.std(1) / mean,
        (known + (precipitation * per_day < 1)).nanmean(1),  # dry days
        precipitation.square().nanmean(1).sqrt() / mean,
    ]
    return torch.stack(descriptors, dim=1)


def mean_flow(observed: torch.Tensor, simulated: torch.Tensor, steps_per_day: int = 1) -> torch.Tensor:
    """Return the mean flow [basin]: the simulation's mean, times observed / simulated where both are known.

    Both inputs are [basin, time]. So a few months of observations give the long-term mean, not that of their season.
    """
    both, usual = (observed + simulated).isfinite(), simulated.nanmean(1)
    totals = [flow.where(both, 0).sum(1) + PRIOR_DAYS * steps_per_day * usual for flow in (observed, simulated)]
    return (usual * totals[0] / totals[1].clamp(min=1e-6)).clamp(min=1e-3)


def of_flow(training: RecordTensors) -> tuple[BasinStats, dict[str, Any]]:
    """Return the statistics of the flow (its mean, which scales all flows, and its climate) and the climate's axes."""
    flow = training.observed
    record = xr.Dataset({"discharge": (("basin", "time"), flow.cpu().numpy())}, {"time": training.time})
    climate = flow_climate(record)
    stats = BasinStats({name: flow.new_tensor(climate[name].values) for name in (*FLOWS, "peak_hours")})
    stats |= {name: training.attributes[name] for name in ("area", "latitude")}
    axes = {name: climate[name].values.tolist() for name in ("probability", "year")} | climate.attrs
    return stats | {"scale": flow.nanmean(1).clamp(min=1e-6), "flow": flow.clone()}, axes


def climate(series: RecordTensors, axes: dict[str, Any], factor: np.ndarray, unit: str) -> xr.Dataset:
    """Return what `data.climate.flow_climate` gave for the training years, in `unit`."""
    stats = {name: series.stats[name].cpu().numpy().astype(float) for name in (*FLOWS, "peak_hours")}
    variables: dict[str, Any] = {
        name: (("basin", axis), stats[name] * factor[:, None], {"units": unit}) for name, axis in FLOWS.items()
    }
    years = axes["year"][0] + np.arange(stats["annual_maximum"].shape[1])
    coords = {"basin": series.ids, "probability": axes["probability"], "year": years}
    return xr.Dataset(variables | {"peak_hours": ("basin", stats["peak_hours"])}, coords, {"period": axes["period"]})


def joined(parts: list[BasinStats]) -> BasinStats:
    """Concatenate the statistics of different basins. Shorter periods are padded with NaN."""
    result = BasinStats()
    for name in parts[0]:
        values = [part[name].cpu() for part in parts]
        if len({each.shape[1:] for each in values}) > 1:
            rows = [row for each in values for row in each]
            values = [torch.nn.utils.rnn.pad_sequence(rows, batch_first=True, padding_value=torch.nan)]
        result[name] = torch.cat(values)
    return result
