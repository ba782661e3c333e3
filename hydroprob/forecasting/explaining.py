"""This module computes what a bulletin needs to answer "why?" and "what if?": the stores, and forecast variants.

A variant is the same forecast with other weather. It is run on a few representative members, and divided by their run
on today's weather. The forecast is multiplied by that ratio, so the variants keep its calibration and its allowance for
uncertain inputs.
"""

from dataclasses import replace

import numpy as np
import torch
import xarray as xr
from jaxtyping import Float
from torch import Tensor

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data.tensors import RecordTensors, calendar
from hydroprob.forecasting.output import ForecastBuilder
from hydroprob.forecasting.prepare import Prepared
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.model.batch import ChainInputs
from hydroprob.postprocess.base import LEVELS

RAIN_FACTORS = (0.0, 0.5, 1.0, 1.5, 2.0)
MEMBERS = 7
TRICKLE = 0.02  # Of the mean flow. It is added to both sides of a ratio.


@torch.no_grad()
def explain(
    checkpoint: Checkpoint, prepared: Prepared, builder: ForecastBuilder, earlier: xr.Dataset | None
) -> xr.Dataset:
    """Return these variables for one forecast of all basins. `earlier` has the `drivers` of earlier runs.

    - `discharge_by_rain` and `level_by_rain` (basin, rain_factor, lead_time, quantile), and `rain_total` in mm;
    - `discharge_as_before` and `level_as_before` (basin, lead_time): the median with the last run's weather forecast;
    - `drivers` (basin, lead_time, member, driver): what drove the representative members;
    - `snow` in mm and `soil` as a share of the field capacity, each with its `usual_` value for the month.
    """
    inputs, series = prepared.inputs, prepared.inputs.series
    own = builder.dataset()[["discharge_quantile"]].sel(quantile=list(LEVELS))
    result = xr.Dataset(coords={name: own[name].values for name in ("basin", "lead_time", "quantile")})
    if not checkpoint.chain.hydrology.has_model:
        return result
    drivers = _representative(inputs.lead_forcing.read(series, inputs.lead_forcing)[:, 0])
    usual = _forecast(checkpoint, inputs, drivers)

    def variant(changed: Tensor) -> xr.Dataset:
        flow = own["discharge_quantile"].values
        if changed is not drivers:
            ratio = ((_forecast(checkpoint, inputs, changed) + TRICKLE) / (usual + TRICKLE)).cpu().numpy()[:, None]
            trickle = TRICKLE * builder.scale[:, None, None, None]
            flow = np.sort(((flow + trickle) * ratio - trickle).clip(min=0), axis=-1)
        return prepared.quantities.with_levels(own.copy(data={"discharge_quantile": flow})).isel(issue_time=0)

    stored = drivers[:, :, torch.arange(MEMBERS, device=drivers.device) * drivers.shape[2] // MEMBERS].cpu().numpy()
    result["drivers"] = ("basin", "lead_time", "member", "driver"), stored
    if (former := of_last_run(earlier, result["drivers"], inputs.lead_forcing.issue_time[0])) is not None:
        former = former[:, :, (np.arange(drivers.shape[2]) * 2 + 1) * MEMBERS // (2 * drivers.shape[2])]
        as_before = drivers.new_tensor(former)
        for name, each in variant(as_before.where(as_before.isfinite(), drivers)).items():
            medians = np.where(np.isnan(former[:, :, 0, 0]), np.nan, each.sel(quantile=0.5).values)
            result[str(name).replace("_quantile", "_as_before")] = ("basin", "lead_time"), medians, each.attrs
    if series.forcing is not None:
        variants = [variant(drivers if by == 1 else drivers * drivers.new_tensor([by, 1, 1])) for by in RAIN_FACTORS]
        for name, each in variants[0].items():
            values = np.stack([found[name].values for found in variants], axis=1)
            dims = ("basin", "rain_factor", "lead_time", "quantile")
            result[str(name).replace("_quantile", "_by_rain")] = dims, _rising(values), each.attrs
        result["rain_total"] = "basin", drivers[..., 0].sum(1).nanmean(1).cpu().numpy(), {"units": "mm"}
        result = result.assign_coords(rain_factor=list(RAIN_FACTORS))
    hydrology = checkpoint.chain.hydrology
    if isinstance(hydrology, HBVHydrology) and not checkpoint.forecasts_level:
        return result.assign(_stores(hydrology, inputs))
    return result


def _representative(drivers: Float[Tensor, "basin lead member driver"]) -> Float[Tensor, "basin lead few driver"]:
    """Return a few members at evenly spaced ranks of their total rain or flow, lowest first."""
    totals, few = drivers[..., 0].sum(1), min(MEMBERS, drivers.shape[2])
    shares = (torch.arange(few, device=drivers.device) + 0.5) / few
    ranks = (shares * totals.isfinite().sum(1, keepdim=True)).long()
    return drivers.take_along_dim(totals.argsort(dim=1, stable=True).gather(1, ranks)[:, None, :, None], dim=2)


def _forecast(checkpoint: Checkpoint, inputs: ChainInputs, drivers: Tensor) -> Float[Tensor, "basin lead level"]:
    row_of = {basin: row for row, basin in enumerate(inputs.series.ids)}

    def read(series: RecordTensors, _: object) -> Tensor:
        return drivers[[row_of[basin] for basin in series.ids], None]

    lead_forcing = replace(inputs.lead_forcing, read=read, members=drivers.shape[2], is_changed=True)
    plain = replace(inputs, lead_forcing=lead_forcing, doubts=(), online_state=None, is_one_forecast=False)
    quantiles = drivers.new_full((*drivers.shape[:2], len(LEVELS)), torch.nan)
    for batch in checkpoint.chain(plain, before="online"):
        quantiles[list(batch.rows)] = batch.quantiles[:, 0]
    return quantiles


def of_last_run(earlier: xr.Dataset | None, today: xr.DataArray, issue_time: np.datetime64) -> np.ndarray | None:
    """Return the previous run's values of the variable `today` on today's leads, with NaN beyond its last lead."""
    if earlier is None or today.name not in earlier:
        return None
    if earlier[today.name].sizes.get("driver") != today.sizes.get("driver"):
        return None
    times = earlier["driver_time"].values
    if not (times < issue_time).any():
        return None
    last = times[times < issue_time].max()
    wanted = {"basin": today["basin"].values, "lead_time": today["lead_time"].values + (issue_time - last)}
    former = earlier[today.name].sel(driver_time=last).reindex(wanted).transpose(*today.dims).values
    return None if np.isnan(former).all() else former


def _rising(values: np.ndarray) -> np.ndarray:
    """Make `values[basin, rain_factor, ...]` non-decreasing in the rain factor, without changing those at factor 1."""
    middle = RAIN_FACTORS.index(1)
    drier = np.minimum.accumulate(values[:, middle::-1], axis=1)[:, :0:-1]
    return np.concatenate([drier, np.maximum.accumulate(values[:, middle:], axis=1)], axis=1)


def _stores(hydrology: HBVHydrology, inputs: ChainInputs) -> dict[str, tuple[str, np.ndarray]]:
    series, issue, parts = inputs.series, int(inputs.lead_forcing.issue[0]), []
    month = calendar(series.days[issue], "month") - 1
    for basins in series.pieces(hydrology.values_per_step()):
        some = series.of_basins(basins)
        now = hydrology.state_before(some, issue + 1, inputs.start and inputs.start.of_basins(basins))[..., :3]
        both = torch.stack([now, some.stats.usual_stores[:, month].flatten(1, 2)[..., :3]])
        capacity = hydrology.model.coefficients(some.stats.parameters.flatten(1, 2)).field_capacity
        parts.append(torch.cat([both[..., :2].sum(-1), both[..., 2] / capacity]).mean(-1))
    found = dict(zip(("snow", "usual_snow", "soil", "usual_soil"), torch.cat(parts, dim=1).cpu().numpy(), strict=True))
    return {name: ("basin", each) for name, each in found.items() if series.has_temperature or "snow" not in name}
