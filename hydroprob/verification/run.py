"""This module verifies forecasts against a record, one basin after another."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.advice.thresholds import WarningRules
from hydroprob.data import records
from hydroprob.data.pairing import Pairing, Period, finite, spans_distribution
from hydroprob.data.steps import DAY
from hydroprob.data.targets import PRECIPITATION, RIVER, TEMPERATURE
from hydroprob.errors import InputError, warn
from hydroprob.io.pairs import Data, as_record, read_pair
from hydroprob.options import device_of
from hydroprob.verification.basin import BasinRun
from hydroprob.verification.climatology import Seasons
from hydroprob.verification.options import MOST_BASINS, VerificationOptions, listing
from hydroprob.verification.result import Verification, merge
from hydroprob.verification.setting import VerificationSetting
from hydroprob.verification.sources import BUILT_IN, AlignedForecast, raw_forecast
from hydroprob.verification.stated_volumes import volume_units
from hydroprob.verification.subsets import degree_day_snowpack
from hydroprob.verification.timeline import Timeline
from hydroprob.verification.warned import warning_thresholds


@torch.no_grad()
def verify(
    forecasts: Mapping[str, Data] | Data,
    record: Data,
    *,
    target: str | None = None,
    warnings: Mapping[str, Any] | None = None,
    seed: int = 0,
    period: Period = None,
    units: str | None = None,
    device: str | torch.device = "auto",
    all_basins: Sequence[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Verification:
    """Score forecasts against observations and reference forecasts, and return a `Verification`.

    Forecasts and observations are paired by valid time. Persistence, climatology and seasonal climatology are always
    added as reference forecasts. Confidence intervals come from a block bootstrap.

    - `forecasts` has the dimensions `(basin, issue_time, lead_time, member or quantile)`, and is a path, a DataFrame or
      a Dataset. It may also be a mapping from names to such forecasts. The first is then verified, and the others are
      references.
    - `record` holds the observations `(basin, time)`, as a path, a DataFrame or a Dataset.
    - `target` is `discharge`, `level` (water level), `precipitation` or `temperature`. The default is the first that
      both the forecasts and the record have.
    - `warnings` sets the thresholds at which warnings are counted. It has the keys `thresholds`, `path`, `cost_loss`
      and `probability` of `advice.warnings`.
    - `seed` is the seed of the bootstrap.
    - `period` is the first and the last valid time to verify.
    - `units` is the unit of the scores. The default is the unit of the first forecast.
    - `device` is where the scores are computed.
    - `all_basins` is needed when separate calls verify different basins. Name the basins of all calls in it, and join
      the results with `merge`.
    - `progress` is called before each basin, with the number of basins done and the total number.
    - `options` are the `verification` keys of `hydroprob verify --help`.
    """
    checked, rules, device = VerificationOptions.checked(options), WarningRules(**warnings or {}), device_of(device)
    is_named = isinstance(forecasts, Mapping) and not isinstance(forecasts, xr.Dataset)
    named: Any = forecasts if is_named else {"forecast": forecasts}
    pairings = _pairings(named, as_record(record), target or rules.target, units)
    subject = next(iter(pairings.values()))
    assert subject.record is not None
    if all_basins is None or not subject.gauged:
        records.require(subject.record, [subject.target.name], "verification")
    timeline = Timeline(subject, period)
    sources = {name: AlignedForecast(each, timeline, device) for name, each in pairings.items()}
    leads = checked.detailed_leads(timeline.lead_hours)
    setting = VerificationSetting(sources, timeline, Seasons(timeline, device), checked, leads, seed, device)

    everyone = tuple(subject.basins if all_basins is None else map(str, all_basins))
    if strangers := sorted(set(subject.basins) - set(everyone)):
        raise InputError(f"all_basins lacks basin {strangers[0]}; it must name the basins of all parts")
    detailed, basins = checked.detailed_basins(everyone), {}
    charted = [name for name in everyone if name in detailed][:MOST_BASINS]
    thresholds, threshold_years = warning_thresholds(subject, rules)
    for place, name in enumerate(subject.basins):
        if progress:
            progress(place, len(subject.basins))
        series = subject.series(place)
        if np.isnan(series[timeline.verified]).all():
            continue
        simulated = _simulated(subject, place) if "raw" in sources else None
        weather = _weather(subject, place) if name in detailed and subject.target in RIVER else None
        run = BasinRun(setting, place, series, simulated, weather, thresholds[place], name in detailed)
        for issues in setting.pieces(run.detailed):
            run.add(issues)
        if basin := run.finish(name, name in charted):
            basins[name] = basin

    result = Verification(
        forecasts=tuple(sources),
        units=subject.unit,
        lead_hours=timeline.lead_hours,
        detail_hours=timeline.lead_hours[leads],
        step_hours=timeline.step_hours,
        members=subject.width(),
        levels=None if subject.levels is None else tuple(subject.levels.round(6).tolist()),
        weather=subject.forecasts.attrs.get("weather"),
        options=checked,
        all_basins=everyone,
        basins=basins,
        sides=timeline.sides,
        target=subject.target.name,
        threshold_years=threshold_years,
        volume_units=volume_units(subject),
        notes=_notes(subject, is_chosen=bool(target or rules.target)),
    )
    return merge([result]) if all_basins is None else result


def _pairings(
    forecasts: Mapping[str, Data], record: xr.Dataset, target: str | None, units: str | None
) -> dict[str, Pairing]:
    """Pair each forecast with the record, for the target and in the unit of the first forecast.

    If the first forecast also holds the raw forecast, that is added under the name `raw`.
    """
    if not forecasts:
        raise InputError("there is nothing to verify; give at least one forecast")
    pairings: dict[str, Pairing] = {}
    for name, given in forecasts.items():
        if name in BUILT_IN:
            raise InputError(f"{name} is the name of a built-in reference; choose another name for these forecasts")
        pairing = pairings[name] = Pairing(*read_pair(given, record, target), target, units)
        target, units = pairing.target.name, pairing.unit
        if pairing.levels is not None and pairing.levels.tolist() != [0.5] and not spans_distribution(pairing.levels):
            levels = listing([f"{it:g}" for it in pairing.levels])
            warn(
                f"{pairing.source}: its quantiles ({levels}) are too few for a CRPS, so that score and its skill "
                "cannot be compared with others; give members, or levels as dense as 0.05, 0.25, 0.5, 0.75, 0.95"
            )
    raw = None if "raw" in pairings else raw_forecast(next(iter(pairings.values())))
    return pairings if raw is None else pairings | {"raw": raw}


def _notes(subject: Pairing, is_chosen: bool) -> tuple[str, ...]:
    notes = subject.lines("notes")
    if not is_chosen and subject.target is PRECIPITATION and TEMPERATURE.is_in(subject.forecasts):
        notes.append("These are the scores of precipitation; target=temperature gives those of temperature.")
    return tuple(notes)


def _on_record(pairing: Pairing, name: str, place: int, hold: bool = False) -> np.ndarray:
    """Put a hindcast's series on the record's time axis. With `hold`, a value lasts for one forecast step."""
    one = pairing.forecasts[name].isel(basin=place).load()
    if hold:
        return one.reindex(time=pairing.time, method="ffill", tolerance=str(pd.Timedelta(pairing.step))).values
    return one.reindex(time=pairing.time).values


def _simulated(pairing: Pairing, place: int) -> np.ndarray | None:
    """Return the simulation on observed weather, in the layout of `Pairing.series`."""
    if "simulated" not in pairing.forecasts or pairing.target not in RIVER:
        return None
    if not pairing.target.has_unit(unit := pairing.forecasts["simulated"].attrs.get("units", pairing.own_unit)):
        return None
    return finite(np.append(_on_record(pairing, "simulated", place), np.nan), pairing.factor(place, unit))


def _weather(pairing: Pairing, place: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the precipitation and the snowpack, which is the model's own or else a degree-day estimate."""
    record = pairing.record
    if record is None or "precipitation" not in record:
        return None
    precipitation = record["precipitation"].isel(basin=place).values
    if "snowpack" in pairing.forecasts:
        return precipitation, _on_record(pairing, "snowpack", place, hold=True)
    if "temperature" not in record:
        return None
    temperature = record["temperature"].isel(basin=place).values
    return precipitation, degree_day_snowpack(precipitation, temperature, pairing.record_step / DAY)
