"""What the training years say of each basin, whatever the model: its flow, its weather and its place."""

from typing import Any

import numpy as np
import torch
import xarray as xr

from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.climate import flow_climate
from hydroprob.data.tensors import RecordTensors, calendar

FLOWS = {"flow_quantile": "probability", "annual_maximum": "year", "annual_minimum": "year"}


def of_weather(training: RecordTensors) -> BasinStats:
    """The training period's weather, its first day, and its means."""
    if training.forcing is None:
        return BasinStats()
    month = calendar(training.days, "month")
    monthly = torch.stack([training.forcing[:, month == each].nanmean(1) for each in range(1, 13)], dim=1)
    mean = training.forcing.nanmean(1, keepdim=True)
    return BasinStats(
        weather=training.forcing.clone(),
        weather_first_day=training.days[:1].repeat(len(mean)),
        weather_by_month=monthly.where(~monthly.isnan(), mean),
        mean_precipitation=mean[:, 0, 0].clamp(min=1e-3),
    )


def of_flow(training: RecordTensors) -> tuple[BasinStats, dict[str, Any]]:
    """The mean flow, which scales all flows, the flow's climate, and that climate's axes."""
    flow = training.observed
    record = xr.Dataset({"discharge": (("basin", "time"), flow.cpu().numpy())}, {"time": training.time})
    climate = flow_climate(record)
    stats = BasinStats({name: flow.new_tensor(climate[name].values) for name in (*FLOWS, "peak_hours")})
    stats |= {name: training.attributes[name] for name in ("area", "latitude")}
    axes = {name: climate[name].values.tolist() for name in ("probability", "year")} | climate.attrs
    return stats | {"scale": flow.nanmean(1).clamp(min=1e-6)}, axes


def climate(series: RecordTensors, axes: dict[str, Any], factor: np.ndarray, unit: str) -> xr.Dataset:
    """What `data.climate.flow_climate` gave for the training years, in `unit`."""
    stats = {name: series.stats[name].cpu().numpy().astype(float) for name in (*FLOWS, "peak_hours")}
    variables: dict[str, Any] = {
        name: (("basin", axis), stats[name] * factor[:, None], {"units": unit}) for name, axis in FLOWS.items()
    }
    years = axes["year"][0] + np.arange(stats["annual_maximum"].shape[1])
    coords = {"basin": series.ids, "probability": axes["probability"], "year": years}
    return xr.Dataset(variables | {"peak_hours": ("basin", stats["peak_hours"])}, coords, {"period": axes["period"]})


def joined(parts: list[BasinStats]) -> BasinStats:
    """One after the other. Where their periods differ in length, the shorter are filled up with NaN."""
    result = BasinStats()
    for name in parts[0]:
        values = [part[name].cpu() for part in parts]
        if len({each.shape[1:] for each in values}) > 1:
            rows = [row for each in values for row in each]
            values = [torch.nn.utils.rnn.pad_sequence(rows, batch_first=True, padding_value=torch.nan)]
        result[name] = torch.cat(values)
    return result
