"""This module converts the chain's tensors into the labelled forecasts that users get."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from torch import Tensor

from hydroprob.data import limits, steps, units
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Simulated
from hydroprob.model.batch import ForecastBatch

DEFAULT_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 0.95, 0.975, 0.99)
PERFECT_WEATHER = (
    "The leads are driven by the weather that was observed, which is a perfect weather forecast. "
    "Real forecasts will be less skilful."
)


def checked_levels(quantiles: Sequence[float] | float | None) -> list[float]:
    """Validate the requested quantile levels, and return them sorted. None gives `DEFAULT_LEVELS`."""
    given: Any = DEFAULT_LEVELS if quantiles is None else np.ravel(quantiles).tolist()
    if not given or not all(isinstance(each, float) and 0 < each < 1 for each in given):
        raise InputError(
            f"quantiles={quantiles} must be quantile levels between 0 and 1, as in quantiles=0.05,0.5,0.95"
        )
    return sorted(set(given))


class ForecastBuilder:
    """Collects forecasts batch by batch at the quantile levels `levels`, and converts them to the flow unit `unit`."""

    def __init__(self, series: RecordTensors, lead_forcing: LeadForcing, levels: Sequence[float], unit: str) -> None:
        self.series, self.lead_forcing, self.levels = series, lead_forcing, levels
        self.unit = units.canonical_flow(unit, series.step_hours, "units")
        area = series.attributes["area"].cpu().numpy()
        factor = units.flow_factor(series.unit, self.unit, area, series.step_hours, f"{series.source}, units={unit}")
        self.factor = np.broadcast_to(factor, len(series.ids)).astype(np.float32)
        self.scale = series.stats.scale.cpu().numpy() * self.factor
        self.arrays: dict[str, np.ndarray] = {}
        self.distribution = "quantiles"

    def add_batch(self, batch: ForecastBatch) -> None:
        """Add a batch that has passed through the chain."""
        quantiles = batch.quantiles_at(batch.quantiles.new_tensor(self.levels))
        self.distribution = "members" if batch.keeps_members else "quantiles"
        self.add(batch.rows, batch.issues, discharge_quantile=quantiles, discharge=batch.traces, raw=batch.cases.raw)

    def add(self, rows: Sequence[int] | slice, issues: slice, **flows: Tensor | None) -> None:
        """Add flows [basin, issue, lead, ...] in multiples of the mean flow, each under its variable's name."""
        for name, values in flows.items():
            if values is not None:
                array = self._array(name, (len(self.lead_forcing.issue), *values.shape[2:]))
                array[rows, issues] = values.cpu().numpy() * self.scale[rows, None, None, None]

    def add_simulation(self, simulated: Simulated) -> None:
        """Add the model's run on observed weather."""
        if simulated.flow is not None:
            self.arrays["simulated"] = simulated.flow * self.factor[:, None]
        if simulated.snowpack is not None:
            self.arrays["snowpack"] = simulated.snowpack

    def _array(self, name: str, shape: Sequence[int]) -> np.ndarray:
        if name not in self.arrays:
            shape = (len(self.series.ids), *shape)
            remedy = "choose fewer basins, quantiles or traces, or a shorter period"
            limits.check("values in memory", int(np.prod(shape)), f"the forecasts' {name}", remedy)
            self.arrays[name] = np.full(shape, np.nan, np.float32)
        return self.arrays[name]

    def dataset(self, **attrs: Any) -> xr.Dataset:
        """Return all that was added as a Dataset, with `attrs` among its attributes."""
        series, case = self.series, ("basin", "issue_time", "lead_time")
        dims = {
            "discharge_quantile": (*case, "quantile"),
            "discharge": (*case, "member"),
            "raw": (*case, "raw_member"),
            "simulated": ("basin", "time"),
            "snowpack": ("basin", "time"),
        }
        seconds = np.round(self.lead_forcing.lead.cpu().double().numpy() * series.step_hours * 60) * 60
        result = xr.Dataset(
            {k: (dims[k], v, {"units": "mm" if k == "snowpack" else self.unit}) for k, v in self.arrays.items()},
            {
                "basin": series.ids,
                "issue_time": self.lead_forcing.issue_time,
                "lead_time": seconds.astype("timedelta64[s]").astype("timedelta64[ns]"),
                "quantile": list(self.levels),
            },
            {
                "step_hours": 0.0 if self.lead_forcing.instantaneous else series.step_hours,
                "weather": self.lead_forcing.kind,
                "distribution": self.distribution,
                **attrs,
            },
        )
        more = {name: np.arange(size) for name, size in result.sizes.items() if name in ("member", "raw_member")}
        result = result.assign_coords(more | ({"time": series.time} if "time" in result.dims else {}))
        return result.assign_coords(
            reference_time=result["issue_time"] + steps.duration(result.attrs["step_hours"]),
            valid_time=result["issue_time"] + result["lead_time"],
        )


def table(forecast: xr.Dataset) -> pd.DataFrame:
    """Return a table with a row per basin and lead, and a column per quantile. Water levels come after flows."""
    names = [name for name in ("discharge_quantile", "level_quantile") if name in forecast]
    rows = forecast[names[0]].isel(quantile=0, drop=True).to_dataframe().reset_index()
    rows["lead_hours"] = rows["lead_time"].dt.total_seconds() / 3600
    columns = {
        f"{'level ' * (name == 'level_quantile')}q{level:g} ({forecast[name].attrs['units']})": values
        for name in names
        for level, values in zip(
            forecast["quantile"].values, forecast[name].values.reshape(len(rows), -1).T, strict=True
        )
    }
    rows = rows[["basin", "issue_time", "reference_time", "lead_hours", "valid_time"]].assign(**columns)
    if "overrides" in forecast.attrs:
        changes = pd.DataFrame(json.loads(forecast.attrs["overrides"])).groupby("basin")["text"].agg("; ".join)
        rows["override"] = rows["basin"].map(changes).fillna("")
    return rows.assign(scenario=forecast.attrs["scenario"]) if "scenario" in forecast.attrs else rows
