"""The bulletin: the warning state in plain words, the fan chart, and the table of probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.advice.archive import Archive
from hydroprob.advice.peak_tables import River, river_settings
from hydroprob.advice.thresholds import Stated, is_stated, stated_thresholds, thresholds_of
from hydroprob.advice.warning_tables import Outlook, outlooks, warning_level
from hydroprob.decisions import PeakBox
from hydroprob.errors import InputError
from hydroprob.report import bulletin_words as words
from hydroprob.report.bulletin_chart import LEVELS, Chart
from hydroprob.report.page import draw, write_page

_FLOOD_COLOURS = ("#8f6a00", "#c24e00", "#b3122b")
_LOW_COLOUR, _CALM_COLOUR, _UNKNOWN_COLOUR = "#7a5230", "#1d7044", "#535f6b"
_LEAST_SHARE = 0.25  # of the traces, for a peak to be shown
_LEAST_CHANCE = 0.05  # for a threshold without a warning to be mentioned
_MOST_ROWS = 15
_MOST_CHARTS = 12  # beyond so many basins, only those with a warning get a chart
_WEATHER = {
    "observed": "observed weather",
    "climatology": "climatological weather",
    "file": "a weather forecast",
}
_CAVEATS = {
    "observed": "Not a real forecast: it is driven by the weather that was later observed, a perfect weather forecast.",
    "climatology": "Driven by the weather of these dates in other years: it knows nothing of rain that is on its way.",
}


@dataclass(frozen=True)
class _Basin:
    name: str
    urgency: tuple[float, ...]
    warned: bool
    state: str
    colour: str
    lead_sentence: str
    sentences: list[tuple[str, str]]
    details: list[tuple[str, str]]
    chart: Chart
    outlooks: list[Outlook]
    rows: list[dict[str, Any]]
    footnote: str


def write_bulletin(
    forecast: xr.Dataset,
    record: xr.Dataset | None,
    path: str | Path,
    *,
    climate: xr.Dataset | None = None,
    warnings: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    levels: pd.DataFrame | None = None,
) -> None:
    """Write one self-contained page for a forecast with one issue time; the most urgent basins come first.

    `warnings` has the keys `thresholds`, `path`, `cost_loss` and `probability` of `advice.warnings`. `climate` is the
    flow climate of the training years; by default that of the record up to the issue time. The page shows `notes`,
    and the forecast's attributes `weather` and `notes`. `levels`, the table `thresholds` of an earlier result of
    `advice.warnings`, replaces the warning levels of the thresholds that it names.
    """
    archive, rules = Archive(forecast, record), warnings or {}
    if len(archive.issues) != 1:
        raise InputError(f"{archive.source}: a bulletin is for one issue time, not {len(archive.issues)}; select one")
    stated = stated_thresholds(rules.get("thresholds"), rules.get("path"))
    level = warning_level(rules.get("cost_loss", 0.3), rules.get("probability"))
    climate = archive.climate(None) if climate is None else climate
    basins = [_basin(archive, basin, stated, level, levels, climate) for basin in range(len(archive.basins))]
    basins.sort(key=lambda each: each.urgency, reverse=True)

    weather, own = str(forecast.attrs.get("weather", "")), forecast.attrs.get("notes", ())
    notes = [*(own.splitlines() if isinstance(own, str) else own), *notes]
    if weather in _CAVEATS:
        notes = [_CAVEATS[weather], *(note for note in notes if "perfect weather" not in note)]
    made = pd.Timestamp(archive.issues[0] + archive.step)
    values = {0: "instantaneous flows", 1: "hourly means", 24: "daily means"}.get(archive.step_hours)  # type: ignore[call-overload]
    driven = f", driven by {_WEATHER.get(weather, weather)}" if weather else ""
    write_page(
        path,
        "bulletin.html",
        title=f"River forecast: {basins[0].name if len(basins) == 1 else f'{len(basins)} basins'}",
        subtitle=f"Issued {made:%A} {made.day} {made:%B %Y, %H:%M}, for {words.horizon(archive)} of "
        f"{values or f'{archive.step_hours:g}-hour means'}{driven}.",
        cautions=list(dict.fromkeys(filter(None, notes))),
        basins=[
            (basin, _pictures(basin.chart) if basin.warned or place < _MOST_CHARTS else None)
            for place, basin in enumerate(basins)
        ],
        unit=words.unit(archive),
        horizon=words.horizon(archive),
        words=words,
    )


def _pictures(chart: Chart) -> tuple[str, str] | None:
    if np.isnan(chart.quantiles).all():
        return None
    return draw(partial(chart.draw, narrow=False), 7.6, 3.1), draw(partial(chart.draw, narrow=True), 4.0, 3.2)


def _basin(
    archive: Archive,
    basin: int,
    stated: list[Stated],
    level: float,
    levels: pd.DataFrame | None,
    climate: xr.Dataset | None,
) -> _Basin:
    name, thresholds = archive.basins[basin], thresholds_of(archive, basin, stated, climate)
    if levels is not None:
        tuned = levels[levels["basin"] == name].set_index("name")["probability"]
        thresholds = [replace(each, level=tuned.get(each.name, each.level)) for each in thresholds]
    views = outlooks(archive, basin, thresholds, level)
    floods = sum(not each.low for each in thresholds)
    # Severity runs up to 1 for a basin's highest flood threshold, so that basins with different ones compare.
    severity = [-1 / (n - floods + 1) if each.low else (n + 1) / floods for n, each in enumerate(thresholds)]
    colours = [_LOW_COLOUR if each < 0 else _FLOOD_COLOURS[int(np.ceil(3 * each)) - 1] for each in severity]
    quantiles = archive.distribution(basin).quantile(LEVELS)[0].numpy()
    past = archive.series(basin).loc[: archive.issues[0]]
    chance = [float(np.nan_to_num(view.by_then[0, -1])) for view in views]
    ranked = sorted(range(len(views)), key=lambda n: -severity[n])
    warned = [n for n in ranked if chance[n] > views[n].level]

    nearest = max((chance[n] for n in range(floods)), default=0)
    if np.isnan(quantiles).all():
        state, colour, urgency = "No forecast", _UNKNOWN_COLOUR, (2.0, 0.0, 0.0)
        sentence = "This basin's forecast is missing, so a flood cannot be ruled out."
    elif not views:
        state, colour, urgency = "No thresholds", _UNKNOWN_COLOUR, (0.0, 2.0, 0.0)
        sentence = "There is no record to take thresholds from; state them with warnings.thresholds."
    elif warned:
        worst = thresholds[warned[0]]
        state, colour = f"{'Low-flow' if worst.low else 'Flood'} warning: {worst.name}", colours[warned[0]]
        urgency = (1.0 if worst.low else 3.0, severity[warned[0]], chance[warned[0]])
        sentence = words.passage(archive, views[warned[0]])
    else:
        state, colour, urgency = "No warning", _CALM_COLOUR, (0.0, nearest, max(chance))
        sentence = f"For the next {words.horizon(archive)}, the chance of passing a threshold is too low for a warning."

    sentences = [
        (f"{thresholds[n].name}: {'warning' if n in warned else 'no warning'}", words.passage(archive, views[n]))
        for n in sorted(ranked, key=lambda n: n not in warned)
        if n not in warned[:1] and (n in warned or chance[n] >= _LEAST_CHANCE)
    ]
    boxes, rising = _peaks(archive, basin, climate)
    details = [("Peak" if box.share >= 0.5 else "Possible peak", words.peak(archive, box)) for box in boxes]
    if rising:
        sentences.append(("Still rising", "Most traces are highest at the end of the forecast; a peak may follow."))
    if past.notna().any():
        details.append(("Last observed", words.last_observed(archive, past, views)))
    if 0 < (missing := int(np.isnan(quantiles[:, 0]).sum())) < len(quantiles):
        sentences.insert(0, ("Incomplete", f"{missing} of the {len(quantiles)} steps have no forecast."))

    drawn = [(each, colours[n]) for n, each in enumerate(thresholds) if not each.low or chance[n] >= _LEAST_CHANCE]
    chart = Chart(archive, quantiles, past, drawn, boxes)
    footnote = _footnote(views, is_stated(name, stated), climate)
    rows = _rows(archive, quantiles, views)
    return _Basin(
        name, urgency, bool(warned), state, colour, sentence, sentences, details, chart, views, rows, footnote
    )


def _peaks(archive: Archive, basin: int, climate: xr.Dataset | None) -> tuple[list[PeakBox], bool]:
    """The floods that enough traces have, and whether most are high and still rising at the end."""
    if "discharge" not in archive.forecasts:
        return [], False
    river = River(archive, basin, river_settings(archive, basin, climate))
    boxes = river.boxes(river.traces()[0], river.latest()[0])
    rising = any(
        box.time[2] == archive.hours[-1] > archive.hours[0] and box.height[2] > river.settings.low_flow
        for box in boxes["classic"]
    )
    return [box for box in boxes["multi"] if box.share >= _LEAST_SHARE], rising


def _rows(archive: Archive, quantiles: np.ndarray, views: list[Outlook]) -> list[dict[str, Any]]:
    """One row per lead. Many leads are grouped, and a row then shows the highest values of its group."""
    size = int(np.ceil(len(archive.hours) / _MOST_ROWS))
    size = next((each for each in (1, 2, 3, 4, 6, 12, 24, 48, 96) if each >= size), size)
    rows = []
    for start in range(0, len(archive.hours), size):
        group = slice(start, start + size)
        low, _, median, _, high = np.fmax.reduce(quantiles[group])
        chances = [np.fmax.reduce(view.each[0, group]) for view in views]
        weekday, when = words.when(archive, archive.hours[start]).split(" ", 1)
        flows = {"median": median, "low": low, "high": high}
        rows.append({"weekday": weekday, "when": when, "steps": size, "chances": chances, **flows})
    return rows


def _footnote(views: list[Outlook], stated: bool, climate: xr.Dataset | None) -> str:
    if not views:
        return ""
    levels = [f"{100 * view.level:.3g} %" for view in views]
    own = ", ".join(f"{level} for {view.threshold.name}" for level, view in zip(levels, views, strict=True))
    text = f"A warning is given where the chance is above {levels[0] if len(set(levels)) == 1 else own}."
    text += " Dates in brackets hold 80 % of the first passages."
    derived = "; ".join(f"{view.threshold.name}: {view.threshold.origin}" for view in views if view.threshold.origin)
    if derived and climate is not None:
        years = f"the training years, {climate.attrs.get('period', 'as recorded')}"
        opening = (
            f"From {years}:"
            if stated
            else f"No thresholds were given, so these come from {years}, and are not official."
        )
        text += f" {opening} {derived}."
    return text
