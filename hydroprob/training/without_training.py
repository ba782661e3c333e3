"""This module builds the model for a river's first forecast: the pretrained network, with HBV fitted to any flow."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch
import xarray as xr

from hydroprob.calibration.prior import FEWEST_DAYS
from hydroprob.checkpoints.checkpoint import Checkpoint, Metadata
from hydroprob.checkpoints.weights import Weights
from hydroprob.data import records, summaries
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.quality import control, gaps, plausibility
from hydroprob.data.quality.flags import remove_flagged
from hydroprob.data.tensors import RecordTensors, from_record, pet_source
from hydroprob.durations import YEAR, steps_per_day
from hydroprob.hydrology.base import Hydrology
from hydroprob.hydrology.calibrated import CalibratedHBV
from hydroprob.hydrology.hbv import HBVRun
from hydroprob.io.names import listed
from hydroprob.model.notes import Note
from hydroprob.nn.signatures import describe_series
from hydroprob.plan import Plan
from hydroprob.training import bounds, pretrained, record_choices
from hydroprob.training.first_record import UNFITTED_DAYS
from hydroprob.words import counted

CLIMATE_DAYS = 3 * 365  # With less flow than this, the simulation fills in the river's usual and extreme flows.
# Precipitation is taken to be in inches if its annual total is below the first, and the runoff ratio above the second.
MOST_INCHES, RUNOFF_OVER_INCHES = 200.0, 3.0


@torch.no_grad()
def fit_without_training(record: xr.Dataset, weights: Weights, config: dict[str, Any], plan: Plan) -> Checkpoint:
    """From a record that `usable_record` has given. `config` has the keys of conf/train.yaml."""
    step_hours = float(record.attrs["step_hours"])
    chain, config = pretrained.from_weights(weights, record_choices.with_longest_routing(record, config), step_hours)
    if need := pretrained.unmet_need_of_weights(weights, chain):
        message = f"{records.source_of(record)}: a forecast with no checkpoint needs {need}; run `hydroprob train`"
        raise plan.refuse(pretrained.FEATURE, message)
    hydrology, network = chain.hydrology, pretrained.pretrained_part(chain.postprocessor)
    assert network is not None
    # The weights learned with Hamon's PET.
    pet = pet_source(record, prefers_hamon=True) if hydrology.uses_weather else None
    cautions = _plan_stages(plan, record, weights) + _cautions(record, weights, hydrology)
    cautions += record_choices.plan_temperature(plan, record, pet)
    if config["checks"]:
        record = _with_plausible_rain(record) if pet else record
        record = remove_flagged(record, control.flag_record(record, config["trust"]))
    record = gaps.filled(record) if pet else record

    gauged = [record[name].attrs["units"] for name in ("discharge", "simulated")[: 1 if pet else 2] if name in record]
    unit = gauged[0] if gauged else "mm/d" if record["area"].isnull().any() else "m3/s"
    rows, chain_unit = list(range(record.sizes["basin"])), "mm/d" if pet else unit
    series = from_record(record, rows, chain_unit, pet, torch.device("cpu"), "forecasting")
    series.observed[:, -record.attrs["unfitted_steps"] :] = torch.nan
    hydrology.take_as_given(series)
    parts = [_fitted(series.of_basins(some), hydrology, weights) for some in series.pieces(hydrology.values_per_step())]
    stats = summaries.joined([part[0] for part in parts])
    network.tuned.serve(stats.pop("signatures"))

    period = [str(each) for each in series.time[[0, -1]].astype("datetime64[s]")]
    metadata = Metadata(
        series.ids, step_hours, chain_unit, unit, pet, period, config["leads"], series.source, parts[0][1]
    )
    found = {"cautions": [asdict(each) for each in cautions], "unserved": record.attrs["unserved"]}
    checkpoint = Checkpoint(chain, stats, metadata, config | found | {"plan": plan.as_plain_values()})
    return replace(checkpoint, config=record_choices.with_notes(checkpoint.config, bounds.routing_notes(checkpoint)))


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
    plan.switch_on(pretrained.FEATURE, f"the weights learned from {weights.learned_from.rivers} rivers")
    plan.switch_off("spread calibration", "it needs a training")
    notes, ids = [], record["basin"].values.tolist()
    if "downstream" in record and (below := [each for each in record["downstream"].values.tolist() if each in ids]):
        plan.switch_off("gauges upstream", "they need a training")
        text = "the gauges upstream are not used, because that needs a model from `hydroprob train`"
        notes += [Note(text, basin, "model", "operator") for basin in dict.fromkeys(below)]
    if further := record.attrs.get("further_inputs"):
        plan.switch_off("further inputs", "they need a training")
        text = f"{listed(further)} is not used, because that needs a model from `hydroprob train`"
        notes.append(Note(text, kind="model", audience="operator"))
    plan.switch_on("online calibration", "it adapts the spread when each run continues from the state of the last")
    return notes


def _fitted(series: RecordTensors, hydrology: Hydrology, weights: Weights) -> tuple[BasinStats, dict[str, Any]]:
    """The basins' stats with their `signatures`, and the axes of their flow's climate."""
    series = series.with_stats(summaries.of_weather(series) | {"scale": torch.ones(len(series.ids))})
    if isinstance(hydrology, CalibratedHBV):
        problem = hydrology.problem(series)
        every_step = torch.ones_like(problem.observed[:1], dtype=torch.bool)
        series = series.with_stats({"parameters": weights.prior.refined(problem, series.stats.climate, every_step)})
        series = series.with_stats(hydrology.usual_states(series))
    simulated, per_day = hydrology.run(series).simulated, steps_per_day(series.step_hours)
    flow, scale = series.observed, series.observed.nanmean(1).clamp(min=1e-6)
    highest = flow.nan_to_num().amax(1)
    if simulated is not None:
        is_simulated = simulated.isfinite().any(1)
        scale = summaries.mean_flow(series.observed, simulated, per_day).where(is_simulated, scale)
        is_short = (~flow.isnan()).sum(1, keepdim=True) < series.steps(CLIMATE_DAYS)
        rescaled = simulated * (scale / simulated.nanmean(1).clamp(min=1e-6))[:, None]
        flow = torch.where(is_short & flow.isnan(), rescaled, flow)
        highest = flow.fmax(simulated).nan_to_num().amax(1)

    facts, axes = summaries.of_flow(replace(series, observed=flow))
    series = series.with_stats(facts | {"scale": scale, "highest": (highest / scale).clamp(min=1)})
    run = hydrology.run(series)
    drivers = run.drivers[:, :, 0] if isinstance(run, HBVRun) else None
    relative = None if simulated is None else simulated / scale[:, None]
    described = describe_series(drivers, relative, series.observed / scale[:, None], per_day)
    return series.stats | {"signatures": described}, axes


def _cautions(record: xr.Dataset, weights: Weights, hydrology: Hydrology) -> list[Note]:
    """Return notes that say in plain words how little data the forecast had."""
    ids, step_days = record["basin"].values, record.attrs["step_hours"] / 24
    steps = record["discharge"].count("time").values if "discharge" in record else np.zeros(len(ids))
    days = np.ceil(steps * step_days).astype(int)
    flow = _range_of_spans(days) if days.any() else "no record"
    weather = f"{_span(round(record.sizes['time'] * step_days))} of weather and " * hydrology.uses_weather
    introduction = (
        f"This model was not trained on this river, but learned from {weights.learned_from.rivers} others. It "
        "was given "
        f"{weather}{flow} of "
        f"{'water levels' if record.attrs.get('target') == 'level' else 'flow'}."
    )
    notes = [Note(introduction, kind="model")]
    is_simulated = hydrology.uses_weather or (hydrology.has_model and records.has(record, "simulated"))
    if hydrology.has_model and not is_simulated:
        text = (
            "the record has no simulation of the past, so the other model's errors are estimated from its first "
            "lead alone"
        )
        notes.append(Note(text, kind="model"))
    size = "its climate" if hydrology.uses_weather else "the simulation"
    basis = "simulated flow" if is_simulated else "a short record"
    for chosen, text in (
        (
            days < FEWEST_DAYS + UNFITTED_DAYS,
            f"very little flow has been observed, so the river's mean flow is estimated from {size}, and the "
            "forecast may be biased",
        ),
        (
            days < CLIMATE_DAYS,
            f"the record of flow is short, so any default warning thresholds come from {basis}, and are rough",
        ),
    ):
        notes += [Note(text, basin, "model") for basin in ids[chosen].tolist()]
    return notes


def _span(days: int) -> str:
    return counted(days / YEAR, "year") if days >= 2 * int(YEAR) else counted(days, "day")


def _range_of_spans(days: np.ndarray) -> str:
    """How long the basins' records are, as in "7 years" or "between 90 days and 7 years"."""
    shortest, longest = _span(int(days.min())), _span(int(days.max()))
    return longest if shortest == longest else f"between {shortest} and {longest}"
