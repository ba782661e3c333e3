"""This module fits the pseudo-discharge, on which the chain runs where a gauge has only water levels."""

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.data import datum, levels, records
from hydroprob.data.levels import LevelCurve
from hydroprob.data.tensors import RecordTensors, from_record, pet_source
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.hbv import HBV
from hydroprob.hydrology.base import Hydrology

CANDIDATES, BEST = 256, 8  # random sets of HBV's parameters, and how many of them make the first guess of the flow
# The stage of zero flow lies below the lowest water level by at least this share of that level's distance from the
# mean. The keys are the curve's exponent.
MARGINS = {2: 0.25, 1: 1.0}
_EXTREME = 0.002  # the share of the water levels at either end that may be false


def with_pseudo_discharge(
    record: xr.Dataset, training: slice, forecasts: xr.Dataset | None, hydrology: Hydrology
) -> tuple[xr.Dataset, LevelCurve, str]:
    """The record with the pseudo-discharge as the `discharge` of its training period, the curve, and the unit."""
    level, step_hours = record["level"].values[:, training].astype(float), record.attrs["step_hours"]
    unit, exponent, modelled = "mm/d", 2, None
    guess: np.ndarray | None
    if not hydrology.has_model:  # The height above the stage of zero flow then serves as the flow.
        record = record.drop_vars("simulated", errors="ignore")
        guess, exponent, modelled = None, 1, level
    elif hydrology.uses_weather:
        record = record.drop_vars("simulated", errors="ignore")
        guess = _first_guess(record, training)
    else:
        given = [forecasts[name] for name in ("level", "discharge") if forecasts is not None and name in forecasts]
        given = [each.sel(issue_time=slice(*record["time"].values[training][[0, -1]])) for each in given[:1]]
        simulated = record["simulated"].isel(time=training) if "simulated" in record else None
        if not (given := given + ([] if simulated is None else [simulated])) or not given[0].size:
            raise InputError(
                "hydrology=external needs the other model's levels or flows within periods.train; give "
                "forecasts.path=..., or a column `simulated`"
            )
        if len({each.attrs["units"] == "m" for each in given}) > 1:
            raise InputError("the other model's forecasts and its simulation must both be levels, or both be flows")
        exponent, modelled = 1 if given[0].attrs["units"] == "m" else 2, given[0].values.reshape(len(level), -1)
        if exponent == 2:
            unit = given[-1].attrs["units"]
            modelled = given[-1].values.reshape(len(level), -1)
        guess = None if simulated is None else simulated.values

    zero_stages, depths = np.zeros(len(level)), np.ones(len(level))
    for basin in np.flatnonzero(np.fmax.reduce(level, 1) > np.fmin.reduce(level, 1)).tolist():
        zero_stage = np.inf
        if guess is not None and np.isfinite(guess[basin] + level[basin]).any():
            level[basin], zero_stage = _on_last_datum(level[basin], guess[basin], exponent, step_hours)
        model = (modelled if modelled is not None else guess)[basin]  # type: ignore[index]
        place = f"{records.source_of(record)}, basin {record['basin'].values[basin]}"
        zero_stages[basin], depths[basin] = _zero_stage_and_depth(level[basin], zero_stage, model, exponent, place)
    curve = LevelCurve(zero_stages.astype(np.float32), depths.astype(np.float32), np.full(len(level), exponent))
    flow = np.full(record["level"].shape, np.nan, np.float32)
    flow[:, training] = curve.flow(level)
    record = record.assign(discharge=(("basin", "time"), flow, {"units": unit})).assign_attrs(target="level")
    return levels.model_as_flow(record, curve, unit), curve, unit


@torch.no_grad()
def _first_guess(record: xr.Dataset, training: slice) -> np.ndarray:
    """Return a first guess of the flow [basin, training step], in mm/d.

    It is the mean of the random HBV parameter sets whose square root of flow correlates best with the water level in
    the median year.
    """
    step_hours, pet = record.attrs["step_hours"], pet_source(record)
    model, year = HBV(step_hours), round(YEAR * 24 / step_hours)
    weather = record.drop_vars("discharge", errors="ignore").isel(time=training)
    forcing = from_record(weather, [0] * record.sizes["basin"], "mm/d", pet, torch.device("cpu"), "training").forcing
    assert forcing is not None
    sets = model.from_unit(torch.rand(CANDIDATES, len(model.names), generator=torch.Generator().manual_seed(0)))
    guesses = []
    for own, level in zip(forcing, torch.tensor(weather["level"].values), strict=True):
        bridged = own.where(own.isfinite(), own.nanmean(0)).nan_to_num()
        flows = model(bridged, sets, model(bridged[:year], sets)[1])[0] * (24 / step_hours)
        known = level.isfinite() & own.isfinite().all(-1)
        years = known.nonzero()[:, 0].tensor_split(max(1, round(int(known.sum()) / year)))
        fits = torch.stack([_correlation(flows[:, steps].sqrt(), level[steps]) for steps in years]).median(0).values
        guesses.append(flows[fits.topk(BEST).indices].mean(0).where(own.isfinite().all(-1), torch.nan))
    return torch.stack(guesses).numpy()


def _correlation(roots: torch.Tensor, level: torch.Tensor) -> torch.Tensor:
    if len(level) < 2:
        return roots.new_zeros(len(roots))
    level = level.clamp(*level.quantile(level.new_tensor([0.01, 0.99])))
    return torch.cosine_similarity(roots - roots.mean(1, keepdim=True), level - level.mean(), dim=-1)


def _on_last_datum(level: np.ndarray, model: np.ndarray, exponent: int, step_hours: float) -> tuple[np.ndarray, float]:
    """Return the water levels [time] above the gauge's last datum, and the model's stage of zero flow."""
    expected = model
    if exponent > 1:
        both = pd.DataFrame({"level": level, "root": model.clip(0) ** (1 / exponent)}).dropna()
        years = both.groupby(np.arange(len(both)) * step_hours // (24 * YEAR))
        spans = years.quantile(0.95) - years.quantile(0.05)
        expected = model.clip(0) ** (1 / exponent) * np.nan_to_num((spans["level"] / spans["root"]).median(), posinf=0)
    residual = level - expected
    start = np.median(residual[np.isfinite(residual)][: round(2 * datum.BEFORE_DAYS * 24 / step_hours)])
    relative_flow = model / max(np.nanmean(model), 1e-6) if exponent > 1 else np.ones_like(model)
    deviation = datum.at_flows(datum.usual_deviation(residual, step_hours), relative_flow, exponent)
    offset, shifts = datum.follow(level, expected, deviation, -np.inf, step_hours, start)
    level = level - offset + offset[-1]
    for shift in shifts:
        level[shift.first : shift.noticed] = np.nan
    return level, offset[-1] if exponent > 1 else np.inf


def _zero_stage_and_depth(
    level: np.ndarray, zero_stage: float, model: np.ndarray, exponent: int, place: str
) -> tuple[float, float]:
    """A stage of zero flow of at most `zero_stage`, and the depth that gives the `model`'s mean flow, or 1."""
    lowest, highest = np.nanquantile(level, [_EXTREME, 1 - _EXTREME])
    level, mean_flow = level.clip(lowest, highest), max(np.nanmean(model), 1e-3) if exponent > 1 else 1
    if exponent == 1:
        if abs(apart := np.nanmedian(model) - np.nanmedian(level)) > 2 * (highest - lowest):
            raise InputError(
                f"{place}: the model's levels lie {apart:+.4g} m from the gauge's; give both in one unit and datum"
            )
        lowest = min(lowest, np.nanquantile(model, _EXTREME))
    zero_stage = min(zero_stage, lowest - MARGINS[exponent] * max(np.nanmean(level) - lowest, datum.LEAST_DEVIATION))
    return zero_stage, (np.nanmean((level - zero_stage) ** exponent) / mean_flow) ** (1 / exponent)


@torch.no_grad()
def with_residuals(series: RecordTensors, hydrology: Hydrology) -> RecordTensors:
    """With `target=level`, add the median and the deviation of the observed minus the simulated water level."""
    if "level_foot" not in series.stats:
        return series
    found = []
    for basins in series.pieces(hydrology.values_per_step()):
        some = series.of_basins(basins)
        curve, simulated = LevelCurve.of(some.stats), hydrology.run(some).simulated
        simulated = torch.full_like(some.observed, torch.nan) if simulated is None else simulated
        for residual in curve.level(some.observed.cpu().numpy()) - curve.level(simulated.cpu().numpy()):
            known = residual[np.isfinite(residual)]
            found.append([np.median(known), datum.usual_deviation(known, series.step_hours)] if len(known) else [0, 0])
    bias, deviation = series.observed.new_tensor(found).T
    return series.with_stats({"level_bias": bias, "level_deviation": deviation})
