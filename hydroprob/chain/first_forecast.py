"""A model for a river's first forecast: the pretrained networks as they are, and HBV fitted to what flow there is."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
import xarray as xr

from hydroprob.calibration.prior import FEWEST_DAYS
from hydroprob.calibration.problem import Problem
from hydroprob.chain import pretrained
from hydroprob.chain.checkpoint import Checkpoint, Metadata
from hydroprob.chain.weights import Weights
from hydroprob.data import checks, gaps, periods, records, steps, summaries
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors, from_record
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.forcing.base import DEFAULT_LEADS
from hydroprob.hydrology.hbv import HBVHydrology, with_warm_up
from hydroprob.io.names import listed
from hydroprob.postprocess.recurrent.model import Pretrained
from hydroprob.postprocess.recurrent.signatures import signatures

MOST_YEARS = 30
FEWEST_WEATHER_DAYS = 330  # of the year that is needed
UNFITTED_DAYS = 5  # the latest flows are not fitted to, so that a false one cannot vouch for itself
CLIMATE_DAYS = 3 * 365  # with less flow than this, the simulation fills in the river's usual and extreme flows


@torch.no_grad()
def adapted(record: xr.Dataset, issue_time: Any, weights: Weights, config: dict[str, Any]) -> Checkpoint:
    """From the record up to `issue_time`. `config` has the keys of conf/train.yaml."""
    record = known(record, issue_time)
    record = checks.without(record, checks.judge(record, config["trust"])) if config["checks"] else record
    record = gaps.filled(record)
    config = config | {"hydrology": config["hydrology"] | {"folds": 1}, "leads": DEFAULT_LEADS}
    chain, config = pretrained.from_weights(weights, config, None)
    hydrology, postprocessor = chain.hydrology, chain.postprocessor
    assert isinstance(hydrology, HBVHydrology)
    assert isinstance(postprocessor, Pretrained)

    # The weights learned with Hamon's PET.
    pet = "record" if "pet" in record and record["latitude"].isnull().any() else "hamon"
    series = from_record(record, list(range(record.sizes["basin"])), "mm/d", pet, torch.device("cpu"), "forecasting")
    series.observed[:, -UNFITTED_DAYS:] = torch.nan
    parts = [_fitted(series.of_basins(some), hydrology, weights) for some in series.pieces(hydrology.values_per_step())]
    stats = summaries.joined([part[0] for part in parts])
    postprocessor.tuned.serve(stats.pop("signatures"))

    period = [str(each) for each in series.time[[0, -1]].astype("datetime64[s]")]
    volume = "mm/d" if record["area"].isnull().any() else "m3/s"
    unit = record["discharge"].attrs["units"] if "discharge" in record else volume
    metadata = Metadata(series.ids, 24.0, "mm/d", unit, pet, period, DEFAULT_LEADS, series.source, parts[0][1])
    return Checkpoint(chain, stats, metadata, config | {"cautions": _cautions(record, weights)})


def known(record: xr.Dataset, issue_time: Any) -> xr.Dataset:
    """As much of the record as a first forecast learns from."""
    record, source = records.standardise(record), records.source_of(record)
    records.require(record, ["precipitation", "temperature"], "a forecast with no checkpoint")
    if (hours := record.attrs["step_hours"]) != 24:
        remedy = "average it with data.step_hours=24, or " if hours < 24 else ""
        raise InputError(
            f"{source}: has steps of {steps.in_words(hours)}, and a forecast with no checkpoint is daily; {remedy}"
            "run `hydroprob train` on it and give checkpoint=..."
        )
    if issue_time is not None:
        stamp = np.datetime_as_string(issue_time, "s") if isinstance(issue_time, np.datetime64) else issue_time
        record = record.sel(time=slice(periods.span(stamp, "issue_time")[1]))
    record = record.isel(time=slice(-round(MOST_YEARS * YEAR), None))
    days = (record["precipitation"].notnull() & record["temperature"].notnull()).sum("time").values
    if record.sizes["time"] < int(YEAR) or days.min() < FEWEST_WEATHER_DAYS:
        raise InputError(
            f"{source}: basin {record['basin'].values[days.argmin()]} has {days.min()} days of weather up to the issue "
            "time, and a forecast with no checkpoint needs a year; give a longer record, or checkpoint=..."
        )
    return record


def _fitted(series: RecordTensors, hydrology: HBVHydrology, weights: Weights) -> tuple[BasinStats, dict[str, Any]]:
    """The basins' stats with their `signatures`, and the axes of their flow's climate."""
    series = series.with_stats(summaries.of_weather(series))
    problem = Problem(hydrology.model, *with_warm_up(series), "balanced_nse")
    every_day = torch.ones_like(problem.observed[:1], dtype=torch.bool)
    series = series.with_stats({"parameters": weights.prior.refined(problem, series.stats.climate, every_day)})
    series = series.with_stats(hydrology.usual_states(series) | {"scale": torch.ones(len(series.ids))})
    simulated = hydrology.run(series).simulated
    assert simulated is not None
    scale = summaries.mean_flow(series.observed, simulated)

    is_short = (~series.observed.isnan()).sum(1, keepdim=True) < CLIMATE_DAYS
    stand_in = simulated * (scale / simulated.nanmean(1).clamp(min=1e-6))[:, None]
    flow = torch.where(is_short & series.observed.isnan(), stand_in, series.observed)
    facts, axes = summaries.of_flow(replace(series, observed=flow))
    series = series.with_stats(facts | {"scale": scale, "highest": flow.fmax(simulated).nan_to_num().amax(1) / scale})
    drivers = hydrology.run(series).drivers[:, :, 0]
    described = signatures(drivers, simulated / scale[:, None], series.observed / scale[:, None])
    return series.stats | {"signatures": described}, axes


def _cautions(record: xr.Dataset, weights: Weights) -> list[str]:
    """How little the forecast knew, in plain words."""
    ids = record["basin"].values
    days = record["discharge"].count("time").values if "discharge" in record else np.zeros(len(ids), int)
    flow = f"{_span(days.min())} to {_span(days.max())}" if days.min() < days.max() else _span(days.max())
    lines = [
        f"This is a first forecast, by a model that learned from {weights.learned_from['rivers']} other rivers and was "
        f"not trained here. It knew {_span(record.sizes['time'])} of weather and {flow if days.any() else 'nothing'} "
        f"of {'water levels' if record.attrs.get('target') == 'level' else 'flow'}."
    ]
    for chosen, text in (
        (days < FEWEST_DAYS + UNFITTED_DAYS, "With so little flow, the river's size is judged from its climate alone."),
        (days < CLIMATE_DAYS, "Unless they were given, the warning levels rest on simulated flow."),
    ):
        if chosen.any():
            lines.append(text if chosen.all() else f"{listed(ids[chosen].tolist(), 4)}: {text}")
    return lines


def _span(days: int) -> str:
    return f"{days / YEAR:.0f} years" if days >= 2 * int(YEAR) else f"{days} day{'s' * (int(days) != 1)}"
