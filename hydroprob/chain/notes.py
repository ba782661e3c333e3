"""What must be said beside a forecast, in plain words: each note is a line at the top of the bulletin."""

from collections.abc import Iterable

import numpy as np
import torch
import xarray as xr

from hydroprob.chain.model import Chain
from hydroprob.chain.output import PERFECT_WEATHER
from hydroprob.chain.screening import Screened, weather_norms
from hydroprob.data.checks import WORDS, Doubt, judge_weather
from hydroprob.data.checks_flow import stretches
from hydroprob.data.periods import label
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.late import NO_RUN, LatestWeather
from hydroprob.io.names import listed

NO_TEMPERATURE = "The weather forecast has no temperature, so the usual temperature of the time of year is taken."
MOST_LINES = 12  # of one kind


def by_basin(ids: list[str], findings: Iterable[tuple[int, str]]) -> list[str]:
    """Sentences from what was found in which basin. Basins with the same finding share one."""
    basins: dict[str, list[str]] = {}
    for basin, text in findings:
        basins.setdefault(text, []).append(ids[basin])
    lines = [
        f"{text[0].upper()}{text[1:]}." if len(ids) == 1 else f"{_named(own)}: {text}." for text, own in basins.items()
    ]
    if len(lines) <= MOST_LINES + 1:
        return lines
    others = list(dict.fromkeys(basin for own in list(basins.values())[MOST_LINES:] for basin in own))
    return [*lines[:MOST_LINES], f"There are {len(lines) - MOST_LINES} more such cases ({listed(others, 20)})."]


def _named(basins: list[str]) -> str:
    return f"{'Basin' if len(basins) == 1 else 'Basins'} {listed(basins, 20)}"


def _when(time: np.ndarray, first: int, stop: int) -> str:
    return f"on {label(time[first])}" if stop == first + 1 else f"from {label(time[first])} to {label(time[stop - 1])}"


def on_calibration(chain: Chain, kind: str, online: bool) -> list[str]:
    if kind == "observed":
        return [PERFECT_WEATHER]
    if not (chain.fitted_on_single_runs and chain.recalibration("observed").fitted) or chain.is_calibrated_for(kind):
        return []
    until = " until some months of them have come due" if online else ""
    return [
        f"The model was not calibrated on such forecasts, so its intervals may be too narrow{until}. "
        "Train it with an archive of them."
    ]


def on_record(screened: Screened, doubts: list[Doubt], since: int, say_cleared: bool = False) -> list[str]:
    """The values from the step `since` on that were doubted or missing, and what took their place."""
    record, ids, time = screened.given, screened.series.ids, screened.series.time
    doubted = [
        (doubt.basin, f"{doubt.in_words(record)}, so {_fate(doubt)}")
        for doubt in sorted(doubts, key=lambda doubt: -doubt.stop)
        if doubt.stop > since and (say_cleared or not doubt.cleared)
    ]
    missing = []
    for name, filled in screened.filled.items():
        blank = filled & np.isnan(record[name].values)
        for basin in np.flatnonzero(blank[:, since:].any(1)).tolist():
            for first, stop in (each for each in stretches(blank[basin]) if each[1] > since):
                filling = _filling(name, not np.isnan(screened.forecast_rain[basin, first]))
                missing.append(
                    (basin, f"the {WORDS.get(name, name)} {_when(time, first, stop)} is missing, so {filling}")
                )
    return by_basin(ids, doubted) + by_basin(ids, missing)


def _fate(doubt: Doubt) -> str:
    if doubt.variable != "discharge":
        return "it is doubted, and treated as missing"
    if not doubt.is_left_out:
        return "the forecast allows both for a real flood and for a false reading"
    return "it is doubted and left out" + (", though later values have cleared it" if doubt.cleared else "")


def _filling(name: str, from_forecast: bool) -> str:
    if name != "precipitation":
        return "that of the day before is taken"
    origin = "the last weather forecast" if from_forecast else "climatology"
    return f"it is filled from {origin}, and the forecast is less certain"


def on_weather_run(file: LatestWeather, series: RecordTensors, lead_forcing: LeadForcing) -> list[str]:
    """Of one forecast: where an earlier run or climatology stood in."""
    findings = []
    issue_time, step = lead_forcing.issue_time[0], file.lead_times[0]
    for basin, ages in enumerate(file.ages(series, lead_forcing)[:, 0]):
        if (ages == NO_RUN).all():
            findings.append((basin, "the weather forecast is late or missing, so climatology drives every lead"))
            continue
        if (ages > 0).any():
            run = label(issue_time + step - ages[ages > 0].min() * step)
            state = "incomplete" if (ages == 0).any() else "late"
            findings.append((basin, f"the weather forecast is {state}, so the earlier run from {run} is used"))
        for first, stop in stretches(ages == NO_RUN):
            when = _when(issue_time + file.lead_times, first, stop)
            findings.append((basin, f"the weather forecast has no values {when}, so climatology is used there"))
    return by_basin(series.ids, findings) + [NO_TEMPERATURE] * ("temperature" not in file.weather)


def on_absurd_weather(expected: xr.Dataset, series: RecordTensors) -> list[str]:
    """Where the weather that a forecast expects would be doubted in a record. It is used, for it may be true."""
    findings, time = [], expected["time"].values
    for doubt in judge_weather(expected, weather_norms(series), np.zeros(expected["precipitation"].shape, bool)):
        when, side = _when(time, doubt.first, doubt.stop), "above" if doubt.kind == "high" else "below"
        what = f"the weather forecast's {doubt.variable} {when} is far {side} the basin's climate"
        findings.append((doubt.basin, f"{what}; it is used as given, so check it and its unit"))
    return by_basin(series.ids, findings)


def on_weather_archive(file: LatestWeather, lead_forcing: LeadForcing) -> list[str]:
    """Of a hindcast, as far as the archive's axes tell."""
    notes = [NO_TEMPERATURE] * ("temperature" not in file.weather)
    if len(late := np.setdiff1d(lead_forcing.issue_time, file.weather["issue_time"].values)):
        notes.append(
            f"The weather forecast is missing or late at {len(late)} issue times, the first {label(late[0])}, so an "
            "earlier run is used, and climatology where that ends."
        )
    if not (covered := np.isin(file.lead_times, file.weather["lead_time"].values)).all():
        notes.append(f"The weather forecasts lack {(~covered).sum()} of the leads, so climatology is used there.")
    return notes


def on_silent_gauges(series: RecordTensors, issue: int) -> list[str]:
    seen = ~series.observed[:, : issue + 1].isnan()
    silent = (~seen[:, -1]).nonzero()[:, 0].tolist()
    if len(silent) > 3:
        which = f"{len(silent)} gauges ({listed([series.ids[each] for each in silent], 4)}) have not reported"
        return [f"{which} for {label(series.time[issue])}, so their forecasts are wider."]
    last = torch.where(seen, torch.arange(issue + 1, device=seen.device), -1).amax(1).tolist()
    return [
        f"The gauge of {series.ids[each]} has not reported since {label(series.time[last[each]])}, so the forecast is "
        "wider."
        if last[each] >= 0
        else f"No recent flow of {series.ids[each]} is known, so the forecast is wider."
        for each in silent
    ]
