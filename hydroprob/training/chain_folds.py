"""This module cross-validates whole chains. Each is trained without the years or basins that it forecasts."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob import inputs, scores, settings
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.console import say
from hydroprob.data import records, units
from hydroprob.errors import InputError
from hydroprob.forecasting import hindcasting
from hydroprob.forecasting.request import Request
from hydroprob.hydrology.base import Hydrology
from hydroprob.hydrology.calibrated import CalibratedHBV
from hydroprob.method import build
from hydroprob.settings import Config
from hydroprob.training import pretrained, run
from hydroprob.training.cross_validation import Comparison, Scheme
from hydroprob.training.setup import training_steps
from hydroprob.training.without_training_levels import fit_for_target

GAUGED = ("discharge", "level")


class _Part(NamedTuple):
    """What one fold leaves out: these steps of these basins."""

    basins: list[str]
    steps: slice


@dataclass(frozen=True)
class ChainComparison:
    found: Comparison
    record: xr.Dataset  # up to the end of the period
    simulation: pd.DataFrame | None  # the NSE and KGE of each method's simulation, by basin
    notes: list[str]


def cross_validate_chains(config: Config, chains: Mapping[str, Config], scheme: Scheme) -> ChainComparison:
    """`config` is that of `compare`, and `chains` are the keys of `train` by which each method differs from it."""
    record = records.standardise(inputs.record(config["data"])).drop_vars("downstream", errors="ignore")
    name = "level" if config["target"] == "level" or "discharge" not in record else "discharge"
    records.require(record, [name], "compare")
    period = training_steps(record.assign(discharge=record[name]), config["periods"]["train"])
    record = record.isel(time=slice(period.stop))
    parts = _parts(record[name], period, scheme, config["seed"])
    first_and_last = [str(each) for each in record["time"].values[[period.start, -1]].astype("M8[s]")]
    shared = {key: config[key] for key in settings.defaults("train").keys() & config.keys() - {"data", "out"}}
    shared |= {"periods": {"train": first_and_last}, "out": None}
    trainings = {each: settings.resolve("train", keys | {"config": shared}) for each, keys in chains.items()}
    for each, training in trainings.items():
        _refuse_new_basins(each, training, scheme)

    hindcasts: dict[str, list[xr.Dataset]] = {each: [] for each in chains}
    seconds, notes = dict.fromkeys(chains, 0.0), list[str]()
    for number, part in enumerate(parts):
        for each, training in trainings.items():
            say(f"Part {number + 1} of {len(parts)}: {each}")
            start = time.perf_counter()
            try:
                checkpoint = _trained_without(part, record, training, scheme)
                hindcasts[each].append(_hindcast(checkpoint, part, record, config))
            except InputError as error:
                raise InputError(f"{each}, without part {number + 1} of {len(parts)}: {error}") from error
            seconds[each] += (time.perf_counter() - start) / len(parts)
            if not checkpoint.was_trained:
                notes.append(f"{each} cannot learn from other basins, so it has the pretrained weights' parameters.")
            if "pretrained_on" in checkpoint.config:
                notes.append(
                    f"{each} starts from pretrained weights. If they learned from these rivers, its scores are "
                    "too optimistic."
                )

    whole = {each: _joined(found, scheme) for each, found in hindcasts.items()}
    forecasts = {each: found.drop_vars(["raw", "simulated"], errors="ignore") for each, found in whole.items()}
    ranked = sorted(forecasts, key=lambda each: _mean_log_loss(forecasts[each], record))
    first = whole[next(iter(chains))]
    variable = "discharge" if "discharge_quantile" in first else "level"
    raw = xr.Dataset({variable: first["raw"].rename(raw_member="member")}, attrs=first.attrs)
    ordered = {each: forecasts[each] for each in ranked} | {"raw": raw.assign_attrs(distribution="members")}
    found = Comparison(ordered, {each: seconds[each] for each in ranked}, len(parts), None, {})
    notes.append(f"The raw forecast is that of {next(iter(chains))}.")
    return ChainComparison(found, record, _simulation_scores(whole, record), list(dict.fromkeys(notes)))


def _parts(gauged: xr.DataArray, period: slice, scheme: Scheme, seed: int) -> list[_Part]:
    known = gauged.isel(time=period).notnull()
    ids = gauged["basin"].values[known.any("time").values]
    if scheme.kind == "basins":
        if len(ids) < scheme.blocks:
            raise InputError(
                f"cross_validation=basins needs a basin for each of the {scheme.blocks} folds, and {len(ids)} have "
                "flow in periods.train; give more basins, or fewer folds"
            )
        groups = np.array_split(np.random.default_rng(seed).permutation(len(ids)), scheme.blocks)
        return [_Part(ids[np.sort(each)].tolist(), period) for each in groups]
    days = torch.from_numpy((known["time"].values - np.datetime64(0, "s")) / np.timedelta64(1, "D"))
    runs = scheme.runs(days, torch.from_numpy(known.any("basin").values), str(known["time"].values[0]))
    return [_Part(ids.tolist(), slice(period.start + each.start, period.start + each.stop)) for each in runs]


def _refuse_new_basins(name: str, training: Config, scheme: Scheme) -> None:
    """Building the hydrology also checks its keys, before anything is fitted."""
    hydrology = build(training["hydrology"], Hydrology)
    has_defaults = training["choices"]["hydrology"] == "hbv" and training["choices"]["postprocessor"] == "auto"
    if scheme.kind == "basins" and not hydrology.adopts and not (isinstance(hydrology, CalibratedHBV) and has_defaults):
        raise InputError(
            f"{name} serves only the basins of its training; with cross_validation=basins choose hydrologies=[...] "
            "from hbv, regional and lstm, or hydrology=regional to compare post-processors"
        )


def _trained_without(part: _Part, record: xr.Dataset, training: Config, scheme: Scheme) -> Checkpoint:
    if scheme.kind != "basins":
        gap = round(scheme.gap_days * 24 / record.attrs["step_hours"])
        step = xr.DataArray(np.arange(record.sizes["time"]), dims="time")
        is_kept = (step < part.steps.start - gap) | (step >= part.steps.stop + gap)
        known = record.assign({name: record[name].where(is_kept) for name in GAUGED if name in record})
    elif build(training["hydrology"], Hydrology).adopts:
        known = record.drop_sel(basin=part.basins)
    else:
        ungauged = record.sel(basin=part.basins).drop_vars(GAUGED, errors="ignore")
        usual = {"hydrology": settings.defaults("train")["hydrology"]}  # The weights are for these keys.
        weights = pretrained.chosen_weights(training["pretrained"] or "auto")
        return fit_for_target(ungauged, None, weights, settings.storable(training | usual), None, None, None)
    return run.train(training | {"data": training["data"] | {"path": known}}, quiet=True).checkpoint


def _hindcast(checkpoint: Checkpoint, part: _Part, record: xr.Dataset, config: Config) -> xr.Dataset:
    """The forecasts whose first lead lies in the part, and the simulation of the part."""
    stamps, step_hours = record["time"].values, record.attrs["step_hours"]
    weather, forecasts = inputs.weather(config["weather"], step_hours), inputs.forecasts(config["forecasts"])
    request = Request(weather, forecasts, None, None, 0, config["units"], config["seed"], config["checks"])
    request = replace(request, trust=config["trust"], online_calibration=False)
    period = [str(each) for each in stamps[[part.steps.start, part.steps.stop - 1]].astype("M8[s]")]
    found = hindcasting.hindcast(checkpoint, record.sel(basin=part.basins), period, request)
    found = found.sel(issue_time=slice(stamps[max(0, part.steps.start - 1)], None))
    found = found.drop_vars(["snowpack", "discharge", "level", "member"], errors="ignore")
    return found.sel(time=slice(*period)) if "time" in found.dims else found


def _joined(parts: list[xr.Dataset], scheme: Scheme) -> xr.Dataset:
    """A raw ensemble of climatological years keeps the members that all parts have."""
    members = slice(min(each.sizes["raw_member"] for each in parts))
    parts = [each.isel(raw_member=members) for each in parts]
    period = f"{parts[0].attrs['period'].split('/')[0]}/{parts[-1].attrs['period'].split('/')[1]}"
    keys: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "outer"}
    if scheme.kind == "basins":
        whole = xr.concat(parts, "basin", **keys)
    else:
        whole = xr.concat([each.drop_dims("time", errors="ignore") for each in parts], "issue_time", **keys)
        if "simulated" in parts[0]:
            whole["simulated"] = xr.concat([each["simulated"] for each in parts], "time", join="outer")
    return whole.assign_attrs(period=period, notes="", basin_notes="{}")


def _observed(like: xr.DataArray, record: xr.Dataset) -> xr.DataArray:
    """Return the record's flow or water level, in the unit of `like`."""
    record = record.sel(basin=like["basin"])
    if units.is_level(like.attrs["units"]):
        return record["level"] / (units.level_factor(like.attrs["units"]) or 1)
    if "discharge" not in record:
        return record["level"] * np.nan
    both = record["discharge"].attrs["units"], like.attrs["units"]
    factor = units.flow_factor(*both, record["area"].values, record.attrs["step_hours"])
    return record["discharge"] * np.reshape(factor, (-1, 1))


def _mean_log_loss(forecast: xr.Dataset, record: xr.Dataset) -> float:
    """The logarithm of the CRPS, averaged over the basins and leads."""
    quantiles = forecast["discharge_quantile" if "discharge_quantile" in forecast else "level_quantile"]
    valid = forecast["valid_time"].values
    observed = _observed(quantiles, record).reindex(time=np.unique(valid)).sel(time=forecast["valid_time"].variable)
    levels = forecast["quantile"].values.tolist()
    crps = scores.crps_quantiles(torch.tensor(observed.values).float(), torch.from_numpy(quantiles.values), levels)
    return float(crps.nanmean(1).log().nanmean())


def _simulation_scores(hindcasts: Mapping[str, xr.Dataset], record: xr.Dataset) -> pd.DataFrame | None:
    tables = []
    for name, simulated in ((name, each["simulated"]) for name, each in hindcasts.items() if "simulated" in each):
        observed = _observed(simulated, record).reindex(time=simulated["time"])
        pair = torch.tensor(observed.values).double(), torch.tensor(simulated.values).double()
        columns = {"nse": scores.nse(*pair).numpy(), "kge": scores.kge(*pair).numpy()}
        tables.append(pd.DataFrame({"forecast": name, "basin": simulated["basin"].values, **columns}))
    return pd.concat(tables, ignore_index=True) if tables else None
