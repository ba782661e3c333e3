"""A model for a river's first forecast: the pretrained networks as they are, and HBV fitted to what flow there is."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch
import xarray as xr

from hydroprob.calibration.prior import FEWEST_DAYS
from hydroprob.calibration.problem import Problem
from hydroprob.checkpoints.checkpoint import Checkpoint, Metadata
from hydroprob.checkpoints.weights import Weights
from hydroprob.data import periods, records, steps, summaries
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.quality import control, gaps, plausibility
from hydroprob.data.quality.flags import remove_flagged
from hydroprob.data.tensors import RecordTensors, from_record
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.forcing.base import DEFAULT_LEADS
from hydroprob.hydrology.hbv import HBVHydrology, with_warm_up
from hydroprob.io.names import listed
from hydroprob.model.notes import Note
from hydroprob.plan import Plan
from hydroprob.postprocess.recurrent.model import Pretrained
from hydroprob.postprocess.recurrent.signatures import signatures
from hydroprob.training import pretrained

MOST_YEARS = 30
FEWEST_WEATHER_DAYS = 330  # of the year that is needed
UNFITTED_DAYS = 5  # the latest flows are not fitted to, so that a false one cannot vouch for itself
CLIMATE_DAYS = 3 * 365  # with less flow than this, the simulation fills in the river's usual and extreme flows
# Precipitation is in inches if it comes to less than the first a year, and the runoff to over the second times it.
MOST_INCHES, RUNOFF_OVER_INCHES = 200.0, 3.0


@torch.no_grad()
def fit_without_training(record: xr.Dataset, weights: Weights, config: dict[str, Any], plan: Plan) -> Checkpoint:
    """From a record that `usable_record` has given. `config` has the keys of conf/train.yaml."""
    cautions = _plan_stages(plan, record, weights) + _cautions(record, weights)
    record = _with_plausible_rain(record) if config["checks"] else record
    record = remove_flagged(record, control.flag_record(record, config["trust"])) if config["checks"] else record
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
    found = {"cautions": [asdict(each) for each in cautions], "unserved": record.attrs["unserved"]}
    return Checkpoint(chain, stats, metadata, config | found | {"plan": plan.as_plain_values()})


def _with_plausible_rain(record: xr.Dataset) -> xr.Dataset:
    """With precipitation in mm where the water balance shows that it was in inches.

    The model then knows the true climate. Its forecasts find the rain far below that, and allow for both units.
    """
    signs = {(finding.sign, finding.basin): finding.size for finding in plausibility.findings(record)}
    rain = record["precipitation"]
    is_dry = rain.mean("time").values * YEAR < MOST_INCHES
    in_inches = is_dry & [signs.get(("runoff ratio", row), 0) > RUNOFF_OVER_INCHES for row in range(len(is_dry))]
    return record.assign(
        precipitation=rain.copy(data=rain.values * np.where(in_inches, 25.4, 1).astype(np.float32)[:, None])
    )


def _plan_stages(plan: Plan, record: xr.Dataset, weights: Weights) -> list[Note]:
    """Record what runs without a training. Returns notes on what the record offers and such a model cannot use."""
    plan.switch_on(pretrained.FEATURE, f"the weights learned from {weights.learned_from['rivers']} rivers")
    plan.switch_off("spread calibration", "it needs a training")
    notes, ids = [], record["basin"].values.tolist()
    if "downstream" in record and (below := [each for each in record["downstream"].values.tolist() if each in ids]):
        plan.switch_off("gauges upstream", "they need a training")
        text = "the gauges upstream are not used, because that needs a model from `hydroprob train`"
        notes += [Note(text, basin, "model") for basin in dict.fromkeys(below)]
    if further := record.attrs.get("further_inputs"):
        plan.switch_off("further inputs", "they need a training")
        notes.append(
            Note(f"{listed(further)} is not used, because that needs a model from `hydroprob train`", kind="model")
        )
    plan.switch_on("online calibration", "it learns wherever a state is carried from run to run")
    return notes


def usable_record(record: xr.Dataset, issue_time: Any, plan: Plan) -> xr.Dataset:
    """The steps and basins that a first forecast learns from. The attribute `unserved` says why others are left out."""
    record, source = records.standardise(record), records.source_of(record)
    records.require(record, ["precipitation", "temperature"], "a forecast with no checkpoint")
    if (hours := record.attrs["step_hours"]) != 24:
        remedy = "average it with data.step_hours=24, or " if hours < 24 else ""
        raise plan.refuse(
            pretrained.FEATURE,
            f"{source}: has steps of {steps.in_words(hours)}, and a forecast with no checkpoint is daily; {remedy}"
            "run `hydroprob train` on it and give checkpoint=...",
        )
    if issue_time is not None:
        stamp = np.datetime_as_string(issue_time, "s") if isinstance(issue_time, np.datetime64) else issue_time
        record = record.sel(time=slice(periods.span(stamp, "issue_time")[1]))
    record = record.isel(time=slice(-round(MOST_YEARS * YEAR), None))
    days = (record["precipitation"].notnull() & record["temperature"].notnull()).sum("time").values
    is_short = (days < FEWEST_WEATHER_DAYS) | (record.sizes["time"] < int(YEAR))
    if is_short.all():
        raise InputError(
            f"{source}: basin {record['basin'].values[days.argmax()]} has {days.max()} days of weather up to the issue "
            "time, and a forecast with no checkpoint needs a year; give a longer record, or checkpoint=..."
        )
    return leave_out(record, is_short, "it has under a year of weather, which a forecast with no checkpoint needs")


def leave_out(record: xr.Dataset, basins: np.ndarray, cause: str) -> xr.Dataset:
    """The record without the basins where `basins` is true. The attribute `unserved` names each, with the cause."""
    unserved = record.attrs.get("unserved", {}) | dict.fromkeys(record["basin"].values[basins].tolist(), cause)
    return record.isel(basin=~basins).assign_attrs(unserved=unserved)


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
    rescaled = simulated * (scale / simulated.nanmean(1).clamp(min=1e-6))[:, None]
    flow = torch.where(is_short & series.observed.isnan(), rescaled, series.observed)
    facts, axes = summaries.of_flow(replace(series, observed=flow))
    series = series.with_stats(facts | {"scale": scale, "highest": flow.fmax(simulated).nan_to_num().amax(1) / scale})
    drivers = hydrology.run(series).drivers[:, :, 0]
    described = signatures(drivers, simulated / scale[:, None], series.observed / scale[:, None])
    return series.stats | {"signatures": described}, axes


def _cautions(record: xr.Dataset, weights: Weights) -> list[Note]:
    """How little the forecast knew, in plain words."""
    ids = record["basin"].values
    days = record["discharge"].count("time").values if "discharge" in record else np.zeros(len(ids), int)
    flow = " to ".join(dict.fromkeys(map(_span, (days.min(), days.max()))))
    introduction = (
        f"This is a first forecast, by a model that learned from {weights.learned_from['rivers']} other rivers and was "
        f"not trained here. It knew {_span(record.sizes['time'])} of weather and {flow if days.any() else 'nothing'} "
        f"of {'water levels' if record.attrs.get('target') == 'level' else 'flow'}."
    )
    notes = [Note(introduction, kind="model")]
    for chosen, text in (
        (days < FEWEST_DAYS + UNFITTED_DAYS, "with so little flow, the river's size is judged from its climate alone"),
        (days < CLIMATE_DAYS, "unless they were given, the warning levels rest on simulated flow"),
    ):
        notes += [Note(text, basin, "model") for basin in ids[chosen].tolist()]
    return notes


def _span(days: int) -> str:
    return f"{days / YEAR:.0f} years" if days >= 2 * int(YEAR) else f"{days} day{'s' * (int(days) != 1)}"
