"""The bulletin: the warning in plain words, the chart, and the chances; for many basins, behind a map and a list."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob.advice.climates import basin_climates
from hydroprob.advice.thresholds import WarningRules
from hydroprob.advice.warning_tables import doubtful_datum
from hydroprob.data.pairing import Pairing, Period
from hydroprob.errors import InputError
from hydroprob.io.pairs import Data, read_pair
from hydroprob.report import bulletin_past
from hydroprob.report.bulletin_basin import basin_page
from hydroprob.report.bulletin_chart import ChartFrame
from hydroprob.report.bulletin_map import basin_map
from hydroprob.report.bulletin_risk import MEANINGS, SIGNS
from hydroprob.report.bulletin_words import Wording
from hydroprob.report.rendering import write_page

_WEATHER = {
    "observed": "observed weather",
    "climatology": "climatological weather",
    "file": "a weather forecast",
    "none": "the gauge's own past",
}
_CAVEATS = {
    "observed": "Not a real forecast: it is driven by the weather that was later observed, a perfect weather forecast.",
    "climatology": "Driven by the weather of these dates in other years: it knows nothing of rain that is on its way.",
    "none": "Made from the gauge alone: it knows nothing of rain that has just fallen or is on its way.",
}
_FEW_CAUTIONS = 6  # of more, those that name a basin go to its page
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
    """Write one self-contained page for a forecast `(basin, issue_time, lead_time, ...)`, in the forecast's unit.

    `forecast` and `record` are paths, DataFrames or Datasets. The page shows `notes`, and the forecast's attributes
    `weather`, `notes` and `credits`.

    - `warnings` has the keys `thresholds`, `path`, `cost_loss`, `probability` and `target` of `advice.warnings`.
    - `climate` is the climate of the training years; by default that of the record's period `train`, or of all
      before the forecasts.
    - `levels`, the table `thresholds` of a result of `advice.warnings`, replaces the warning levels that it names.
    - `issue_time` picks one forecast of many. Those before it then give the track record, and the last runs' warnings.
    - `earlier`, rows of the table `summary` of earlier results of `advice.warnings`, gives those warnings too.
    - `outline`, a file of polygons, puts the basins on the map; else their `latitude` and `longitude` do.
    """
    rules = WarningRules(**warnings or {})
    archive = Pairing(*read_pair(forecast, record), rules.target)
    climates, pairing = basin_climates(archive, climate, train), _last_runs(archive, issue_time)
    words, attrs = Wording(pairing), pairing.forecasts.attrs
    frame, chances = ChartFrame(words), bulletin_past.earlier_chances(earlier, pairing)
    tuned = {} if levels is None else levels.set_index(["basin", "name"])["probability"].to_dict()

    cautions, basins = [*pairing.lines("notes"), *notes], list[dict[str, Any]]()
    for number, (name, label) in enumerate(zip(pairing.basins, _labels(pairing), strict=True)):
        thresholds = rules.thresholds(pairing, number, climates[number])
        thresholds = [replace(each, warn_above=tuned.get((name, each.name), each.warn_above)) for each in thresholds]
        cautions += doubtful_datum(pairing, number, thresholds)
        page = basin_page(frame, number, thresholds, climates[number], rules.states(name), chances)
        basins.append({"number": number, "id": name, "label": label, "page": page})
    basins.sort(key=lambda each: each["page"].urgency, reverse=True)

    weather = str(attrs.get("driven_by") or attrs.get("weather", ""))
    cautions = _with_caveat(list(dict.fromkeys(filter(None, cautions))), weather)
    made = pd.Timestamp(pairing.issues[-1] + pairing.step)
    values = _VALUES.get(pairing.step_hours, f"{pairing.step_hours:g}-hour means")
    driven = f", driven by {_WEATHER.get(weather, weather)}" if weather else ""
    own = {name: _naming(name, cautions) for name in pairing.basins}
    named = {caution for each in own.values() for caution in each}
    particular = [each for each in cautions if each in named and len(cautions) > _FEW_CAUTIONS]
    write_page(
        path,
        "bulletin.html",
        title=f"River forecast: {basins[0]['label'] if len(basins) == 1 else f'{len(basins)} basins'}",
        subtitle=f"Issued {made:%A} {made.day} {made:%B %Y, %H:%M}, for {words.horizon} of {values}{driven}.",
        cautions=cautions,
        credits=pairing.lines("credits"),
        general=[each for each in cautions if not particular or each not in named],
        particular=particular,
        basins=[each | {"cautions": own[each["id"]]} for each in basins],
        grades=Counter(each["page"].grade for each in basins),
        map=basin_map(pairing, outline) if len(basins) > 1 else None,
        frame=frame,
        words=words,
        signs=SIGNS,
        meanings=MEANINGS,
    )


def _with_caveat(cautions: list[str], weather: str) -> list[str]:
    """What drove the forecast is said once."""
    if weather == "observed" and any("perfect weather" in each for each in cautions):
        return [f"Not a real forecast. {each}" if "perfect weather" in each else each for each in cautions]
    return [*cautions, _CAVEATS[weather]] if weather in _CAVEATS else cautions


def _last_runs(archive: Pairing, issue_time: Any) -> Pairing:
    """The bulletin's forecast, after the few before it."""
    if len(archive.issues) > 1 and issue_time is None:
        raise InputError(f"{archive.source}: a bulletin is for one issue time, not {len(archive.issues)}; select one")
    issue = archive.issue_at(issue_time)
    forecasts = archive.forecasts.isel(issue_time=bulletin_past.recent_issues(archive, issue))
    if issue and archive.gauged:
        past = bulletin_past.track_record(archive, issue)
        forecasts = forecasts.assign(past.data_vars).assign_attrs(past.attrs)
    return Pairing(forecasts.load(), archive.record, archive.target.name)


def _labels(pairing: Pairing) -> list[str]:
    """Each basin's id, after its name where the forecast or the record has one."""
    for data in (pairing.forecasts, pairing.record):
        if data is not None and "name" in data.variables and data["name"].dims == ("basin",):
            named = zip(data["name"].values.tolist(), pairing.basins, strict=True)
            return [
                f"{name} ({basin})" if isinstance(name, str) and name not in ("", basin) else basin
                for name, basin in named
            ]
    return pairing.basins


def _naming(basin: str, cautions: Sequence[str]) -> list[str]:
    """Those about this basin alone. A bare id will not do, since it may be a day of the month."""
    pattern = rf"([Bb]asin|gauge of) {re.escape(basin)}(?![\w-])"
    return [each for each in cautions if basin in each and re.search(pattern, each)]
