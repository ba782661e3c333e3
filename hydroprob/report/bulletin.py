"""This module writes the forecast bulletin: warnings in plain words, charts, and a map of the basins."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob.advice.climates import basin_climates
from hydroprob.advice.thresholds import WarningRules
from hydroprob.advice.warning_tables import doubtful_datum
from hydroprob.data.pairing import Pairing, Period
from hydroprob.errors import InputError
from hydroprob.io.pairs import Data, as_forecasts, as_record, read_pair
from hydroprob.report import bulletin_past
from hydroprob.report.bulletin_basin import BasinPage, Shared, basin_page
from hydroprob.report.bulletin_chart import ChartFrame
from hydroprob.report.bulletin_extras import Extras
from hydroprob.report.bulletin_held import FormerWarning
from hydroprob.report.bulletin_map import basin_map, per_basin
from hydroprob.report.bulletin_notes import cautions_of
from hydroprob.report.bulletin_risk import MEANINGS, SIGNS
from hydroprob.report.bulletin_words import Wording
from hydroprob.report.rendering import write_page

_WEATHER = {
    "observed": "observed weather",
    "climatology": "climatological weather",
    "file": "a weather forecast",
    "none": "the gauge's own past",
}
_LONG_PAST = 2.2  # The chart of the earlier runs reaches back by this multiple of the horizon.
_VALUES = {0.0: "instantaneous values", 1.0: "hourly means", 24.0: "daily means"}


def write_bulletin(
    forecast: Data,
    record: Data | None,
    path: str | Path,
    *,
    climate: xr.Dataset | None = None,
    warnings: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    levels: pd.DataFrame | None = None,
    issue_time: Any = None,
    earlier: pd.DataFrame | None = None,
    outline: Any = None,
    train: Period = None,
) -> None:
    """Write the bulletin of one forecast as a self-contained HTML page at `path`.

    The page gives each basin's warnings, hydrograph and exceedance probabilities, in the forecast's unit. It also shows
    the forecast's attributes `weather`, `notes` and `credits`.

    - `forecast` `(basin, issue_time, lead_time, ...)` and `record` `(basin, time)` are paths, DataFrames or Datasets.
      `record` may be None.
    - `climate` is the climate of the training years. The default is that of the record in the period `train`, or else
      of the whole record before the forecasts.
    - `warnings` has the keys `thresholds`, `path`, `cost_loss`, `probability` and `target` of `advice.warnings`.
    - `notes` are further sentences to show.
    - `levels` replaces the warning probabilities of the thresholds that it names. It is the table `thresholds` from
      `advice.warnings`.
    - `issue_time` picks one forecast from an archive. The forecasts before it then give the past performance, and the
      warnings of the last forecast runs.
    - `earlier` also gives the warnings of earlier runs. It holds rows of the table `summary` from `advice.warnings`.
    - `outline` is a file of polygons for the map. Without it, basins are placed by their `latitude` and `longitude`.
    """
    keys = {"climate": climate, "warnings": warnings, "notes": notes, "levels": levels, "issue_time": issue_time}
    compose(forecast, record, earlier=earlier, outline=outline, train=train, **keys).write(path)


@dataclass
class ListedBasin:
    """A basin in the bulletin's list."""

    number: int
    id: str
    name: str  # or the id, if it has none
    label: str  # the name and the id
    page: BasinPage
    cautions: list[str]
    place: tuple[float, float]  # the latitude and longitude, or NaN
    upstream: list["ListedBasin"] = field(default_factory=list)  # the gauges directly upstream


@dataclass(frozen=True)
class Bulletin:
    """All that the page says. The most urgent of the `basins` comes first."""

    basins: list[ListedBasin]
    words: Wording
    context: dict[str, Any]

    def write(self, path: str | Path) -> None:
        write_page(path, "bulletin.html", basins=self.basins, words=self.words, **self.context)


def compose(
    forecast: Data, record: Data | None, *, climate: xr.Dataset | None, warnings: Mapping[str, Any] | None,
    notes: Any = (), levels: Any = None, issue_time: Any = None, earlier: pd.DataFrame | None = None,
    outline: Any = None, train: Period = None, former: Mapping[str, Mapping[str, FormerWarning]] | None = None,
    **extras: xr.Dataset | None,
) -> Bulletin:  # fmt: skip
    """The arguments are those of `write_bulletin`, and those of `Extras`. `former` has the active warnings."""
    rules = WarningRules(**warnings or {})
    archive = Pairing(*with_failed_basins(forecast, record), rules.target)
    climates, pairing = basin_climates(archive, climate, train), _last_runs(archive, issue_time)
    words, attrs = Wording(pairing), pairing.forecasts.attrs
    shared = Shared(
        ChartFrame(words), ChartFrame(words, _LONG_PAST), Extras(pairing, **extras),
        bulletin_past.earlier_chances(earlier, pairing), pairing.noted("flagged_readings") or {},
        pairing.noted("suspect_inputs") or {}, former or {},
    )  # fmt: skip
    tuned = {} if levels is None else levels.set_index(["basin", "name"])["probability"].to_dict()
    weather = str(attrs.get("driven_by") or attrs.get("weather", ""))
    cautions, basins = cautions_of(pairing, notes, weather), list[ListedBasin]()
    places = zip(per_basin(pairing, "latitude").tolist(), per_basin(pairing, "longitude").tolist(), strict=True)
    for number, (basin, name, place) in enumerate(zip(pairing.basins, _texts(pairing, "name"), places, strict=True)):
        thresholds = rules.thresholds(pairing, number, climates[number])
        thresholds = [replace(each, warn_above=tuned.get((basin, each.name), each.warn_above)) for each in thresholds]
        page = basin_page(shared, number, thresholds, climates[number], rules.states(basin))
        own = [*cautions.by_basin[basin], *doubtful_datum(pairing, number, thresholds)]
        label = basin if name in ("", basin) else f"{name} ({basin})"
        basins.append(ListedBasin(number, basin, name or basin, label, page, own, place))
    by_id = {each.id: each for each in basins}
    links = [
        (each, by_id[below])
        for each, below in zip(basins, _texts(pairing, "downstream"), strict=True)
        if below in by_id
    ]
    for upper, lower in links:
        lower.upstream.append(upper)
    basins.sort(key=lambda each: each.page.state.urgency, reverse=True)

    made = pd.Timestamp(pairing.issues[-1] + pairing.step)
    values = _VALUES.get(pairing.step_hours, f"{pairing.step_hours:g}-hour means")
    driven = f", driven by {_WEATHER.get(weather, weather)}" if weather else ""
    kind = f"Scenario {attrs['scenario']}" if "scenario" in attrs else "River forecast"
    numbers = [(upper.number, lower.number) for upper, lower in links]
    context = {
        "title": f"{kind}: {basins[0].label if len(basins) == 1 else f'{len(basins)} basins'}",
        "subtitle": f"Issued {made:%A} {made.day} {made:%B %Y, %H:%M}, for {words.horizon} of {values}{driven}.",
        "scenario": next((line for line in pairing.lines("notes") if line.startswith("This is the scenario ")), ""),
        "headline": _headline(basins),
        "general": cautions.general,
        "credits": pairing.lines("credits"),
        "grades": Counter(each.page.state.grade for each in basins),
        "map": basin_map(pairing, outline, numbers) if len(basins) > 1 else None,
        "frame": shared.frame,
        "long_frame": shared.long_frame,
        "signs": SIGNS,
        "meanings": MEANINGS,
    }
    return Bulletin(basins, words, context)


def with_failed_basins(forecast: Data, record: Data | None) -> tuple[xr.Dataset, xr.Dataset | None]:
    """Read the forecast and the record, and add missing values for the basins whose forecast failed."""
    whole = None if record is None else as_record(record)
    forecasts = as_forecasts(forecast, step_hours=24 if whole is None else whole.attrs["step_hours"])
    if failed := str(forecasts.attrs.get("failed_basins", "")).splitlines():
        failed = failed if whole is None else [each for each in failed if each in whole["basin"].values]
        forecasts = forecasts.reindex(basin=list(dict.fromkeys([*forecasts["basin"].values.tolist(), *failed])))
    return read_pair(forecasts, whole)


def _headline(basins: list[ListedBasin]) -> str:
    """Return the headline of the overview, which counts the basins that need attention."""
    states = [each.page.state for each in basins]
    warned = sum(bool(each.standing) for each in states)
    counts = {
        "warnings in": warned,
        "a gauge above a threshold in": sum(each.passed is not None for each in states),
        "no forecast in": sum(each.is_missing for each in states),
        "no thresholds in": sum(not each.page.risks and not each.page.state.is_missing for each in basins),
    }
    parts = [f"{text} {count}" for text, count in counts.items() if count]
    if not parts:
        return "No warnings"
    return "; ".join([f"{parts[0].capitalize()} of {len(basins)} basins", *parts[1:]])


def _last_runs(archive: Pairing, issue_time: Any) -> Pairing:
    """Select the bulletin's forecast and the few forecast runs before it."""
    if len(archive.issues) > 1 and issue_time is None:
        raise InputError(f"{archive.source}: a bulletin is for one issue time, not {len(archive.issues)}; select one")
    issue = archive.issue_at(issue_time)
    forecasts = archive.forecasts.isel(issue_time=bulletin_past.recent_issues(archive, issue))
    if issue and archive.gauged:
        past = bulletin_past.track_record(archive, issue)
        forecasts = forecasts.assign(past.data_vars).assign_attrs(past.attrs)
    return Pairing(forecasts.load(), archive.record, archive.target.name)


def _texts(pairing: Pairing, name: str) -> list[str]:
    """Each basin's value of a variable of the forecast or else of the record, or "" where it has none."""
    for data in (pairing.forecasts, pairing.record):
        if data is not None and name in data.variables and data[name].dims == ("basin",):
            return [each if isinstance(each, str) else "" for each in data[name].values.tolist()]
    return [""] * len(pairing.basins)
