"""This module writes the notes on the record and on the weather forecast. The chain's stages add their own."""

import numpy as np

from hydroprob.data.periods import label
from hydroprob.data.quality.flags import WORDS, QualityFlag
from hydroprob.data.quality.weather import flag_weather
from hydroprob.data.quality.windows import stretches
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.late import NO_RUN, LatestWeather
from hydroprob.forecasting.output import PERFECT_WEATHER
from hydroprob.forecasting.weather_control import CheckedRecord
from hydroprob.model.batch import ChainInputs
from hydroprob.model.notes import Note, describe_steps
from hydroprob.words import counted

NO_TEMPERATURE = "the weather forecast has no temperature, so the usual temperature of the time of year is taken"
OWN_SIMULATION = (
    "the forecast corrects the future values of the column `simulated`, and assumes that the weather behind them "
    "is right. If that weather was a "
    "forecast, the intervals are too narrow; if it was observed later, this is not a real forecast"
)
DECLARED_PERFECT = "the weather forecast is declared perfect, so it is taken as exactly what will happen"


def on_record(checked: CheckedRecord, possibly_true: set[QualityFlag], since: int, issue: int | None) -> list[Note]:
    """Return notes on the flagged and missing values from the step `since` on, and on what replaced them.

    A forecast run passes its `issue` step, and then gets notes only on the flags that affect it.
    """
    record, ids = checked.given, checked.series.ids
    spikes = {
        (flag.basin, step) for flag in checked.flags if flag.kind == "spike" for step in range(flag.first, flag.stop)
    }
    notes = []
    for flag in sorted(checked.flags, key=lambda flag: -flag.stop):
        is_current = issue is None or flag.stop > issue
        if flag.kind in ("suspect", "unlikely", "drop") and (not is_current or (flag.basin, flag.first) in spikes):
            continue
        if (flag.stop > since or flag.kind in ("missed storm", "no response")) and (issue is None or not flag.cleared):
            may_be_true = is_current and flag in possibly_true
            text = f"{flag.describe(record, may_be_true)}, so {_treatment(flag, may_be_true)}"
            remedy = "check data.units.precipitation" * (flag.kind in ("too small", "too large"))
            notes.append(Note(text, ids[flag.basin], "flagged", remedy=remedy))
    notes += _on_missing_weather(checked, since)
    return notes if issue is None else notes + _on_missing_flow(checked, issue)


def flagged_readings(checked: CheckedRecord, issue: int, since: int) -> dict[str, list[list[str]]]:
    """Return, by basin, the first and last time of each span of flagged gauge readings from the step `since` on."""
    found: dict[str, list[list[str]]] = {}
    for flag in checked.flags:
        is_reported = flag.is_left_out or flag.kind == "spike" or flag.stop > issue
        if flag.variable == "discharge" and is_reported and not flag.cleared and flag.stop > since:
            ends = checked.series.time[[flag.first, min(flag.stop - 1, issue)]].astype("datetime64[s]")
            found.setdefault(checked.series.ids[flag.basin], []).append([str(each) for each in ends])
    return found


def _treatment(flag: QualityFlag, is_possibly_true: bool) -> str:
    """Return a clause that says how the forecast treats the flagged values."""
    if flag.kind in ("missed storm", "no response"):
        return "the forecast allows for an error in the precipitation, and also for its being right"
    if flag.kind in ("too small", "too large"):
        return "the forecast allows for both units"
    if flag.variable != "discharge":
        return "it is flagged and treated as missing"
    if flag.kind == "drop":
        return "the forecast allows both for a real fall and for a false reading"
    if flag.kind in ("suspect", "unlikely"):
        return "the forecast allows both for a real flood and for a false reading"
    if is_possibly_true:
        return "the forecast allows both for a real flood, release or ice jam, and for a false reading or unit"
    return "it is flagged and left out" + (", although later values show that it was right" if flag.cleared else "")


def _on_missing_weather(checked: CheckedRecord, since: int) -> list[Note]:
    notes = []
    for name, filled in checked.filled.items():
        is_blank = filled & np.isnan(checked.given[name].values)
        for row in np.flatnonzero(is_blank[:, since:].any(1)).tolist():
            for first, stop in (each for each in stretches(is_blank[row]) if each[1] > since):
                filling = "the value of the day before is used"
                if name == "precipitation":
                    filling = (
                        f"it is filled from {_origin_of_rain(checked, row, first)}, and the forecast is less certain"
                    )
                when = describe_steps(checked.series.time, first, stop)
                text = f"the {WORDS.get(name, name)} {when} is missing, so {filling}"
                notes.append(Note(text, checked.series.ids[row], "missing weather"))
    return notes


def _origin_of_rain(checked: CheckedRecord, row: int, step: int) -> str:
    if not np.isnan(checked.nearby_rain(row)[step]):
        return "the basins nearby"
    return "climatology" if np.isnan(checked.forecast_rain[row, step]) else "the last weather forecast"


def _on_missing_flow(checked: CheckedRecord, issue: int) -> list[Note]:
    series, notes = checked.series, []
    has_reported = np.zeros((len(series.ids), issue + 1), bool)
    if "discharge" in checked.given:
        has_reported = ~np.isnan(checked.given["discharge"].values[:, : issue + 1])
    for row in np.flatnonzero(~has_reported[:, -1]).tolist():
        text = "no recent flow is known"
        if len(reported := np.flatnonzero(has_reported[row])):
            text = f"there has been no observed flow since {label(series.time[reported[-1]])}"
        notes.append(Note(text, series.ids[row], "missing flow"))
    return notes


def on_weather(file: LatestWeather | None, checked: CheckedRecord, inputs: ChainInputs, checks: bool) -> list[Note]:
    """Return notes on what drives the leads, unless that is climatology or a complete and timely weather forecast."""
    lead_forcing = inputs.lead_forcing
    is_simulation = inputs.is_one_forecast and checked.series.forcing is None
    notes = [Note(OWN_SIMULATION if is_simulation else PERFECT_WEATHER, kind="weather")] * (
        lead_forcing.kind == "observed"
    )
    if file is None:
        return notes
    notes += [Note(DECLARED_PERFECT, kind="weather")] * lead_forcing.is_perfect
    notes += [Note(NO_TEMPERATURE, kind="weather")] * (
        "temperature" not in file.weather and checked.series.has_temperature
    )
    if not inputs.is_one_forecast:
        return notes + _on_weather_archive(file, checked.series.ids, lead_forcing)
    return (
        notes
        + _on_weather_run(file, checked, lead_forcing)
        + (_on_absurd_weather(file, checked, lead_forcing) if checks else [])
    )


def _on_weather_run(file: LatestWeather, checked: CheckedRecord, lead_forcing: LeadForcing) -> list[Note]:
    """Return notes on where an earlier weather run or climatology was used in one forecast."""
    notes, issue_time, step = [], lead_forcing.issue_time[0], file.lead_times[0]
    for basin, ages in zip(checked.series.ids, file.ages(checked.series, lead_forcing)[:, 0], strict=True):
        texts = []
        if (ages > 0).any():
            run = label(issue_time + step - ages[ages > 0].min() * step)
            texts.append(f"is {'incomplete' if (ages == 0).any() else 'late'}, so the earlier run from {run} is used")
        if (ages == NO_RUN).all():
            texts.append(
                "is late or missing, so the weather of the same dates in other years (climatology) is used for "
                "every lead"
            )
        else:
            spans = (describe_steps(issue_time + file.lead_times, *each) for each in stretches(ages == NO_RUN))
            texts += [f"has no values {when}, so climatology is used there" for when in spans]
        notes += [Note(f"the weather forecast {text}", basin, "weather") for text in texts]
    return notes


def _on_absurd_weather(file: LatestWeather, checked: CheckedRecord, lead_forcing: LeadForcing) -> list[Note]:
    """Return notes on forecast weather that would be flagged in a record. It is still used, since it may be true."""
    assert checked.norms is not None
    expected, notes = file.expected(checked.series, lead_forcing), []
    for flag in flag_weather(expected, checked.norms, np.zeros(expected["precipitation"].shape, bool)):
        when = describe_steps(expected["time"].values, flag.first, flag.stop)
        side = "above" if flag.kind == "high" else "below"
        text = f"the weather forecast's {flag.variable} {when} is far {side} the basin's climate"
        basin = checked.series.ids[flag.basin]
        notes.append(Note(f"{text}, and is used as given", basin, "weather", remedy="check it and its unit"))
    return notes


def _on_weather_archive(file: LatestWeather, basins: list[str], lead_forcing: LeadForcing) -> list[Note]:
    """Return notes on the issue times, leads and basins that a hindcast's weather archive lacks."""
    texts = []
    if len(late := np.setdiff1d(lead_forcing.issue_time, file.weather["issue_time"].values)):
        texts.append(
            f"the weather forecast is missing or late at {counted(len(late), 'issue time')}, the first "
            f"{label(late[0])}, so an "
            "earlier run is used, and climatology where that ends"
        )
    if not (is_covered := np.isin(file.lead_times, file.weather["lead_time"].values)).all():
        texts.append(f"the weather forecasts lack {(~is_covered).sum()} of the leads, so climatology is used there")
    absent = np.setdiff1d(basins, file.weather["basin"].values).tolist()
    notes = [
        Note(
            "there is no weather forecast, so the weather of the same dates in other years (climatology) is used "
            "for every lead",
            basin,
            "weather",
        )
        for basin in absent
    ]
    return [Note(text, kind="weather") for text in texts] + notes
