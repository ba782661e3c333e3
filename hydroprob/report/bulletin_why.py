"""This module explains a bulletin's forecast with earlier forecasts, the raw model and the model's stores."""

from typing import Any

import numpy as np

from hydroprob.durations import HOUR
from hydroprob.report.bulletin_chart import ChartFrame, HeightScale, gauge_marks, line
from hydroprob.report.bulletin_extras import Extras
from hydroprob.report.bulletin_gauge import Readings
from hydroprob.report.bulletin_risk import Risk
from hydroprob.report.bulletin_words import Wording

_MOST_RUNS, _MOST_POINTS = 12, 20  # the earlier runs that the chart draws, and the points of each
_LEAST_SNOW_MM = 1.0
_USUAL_SOIL = 0.05  # Within this share of the field capacity, the soil is about as wet as usual.


def why(
    frame: ChartFrame, basin: int, extras: Extras, readings: Readings, median: np.ndarray, risks: list[Risk]
) -> dict[str, Any]:
    """`frame` reaches back some weeks, and `median` is today's, by lead."""
    words, pairing = frame.words, frame.words.pairing
    hours, medians = (extras.earlier_times - pairing.issues[-1]) / HOUR, extras.earlier(basin)[..., 1]
    runs = np.flatnonzero((hours >= frame.first) & ~np.isnan(medians).all(1))
    runs = runs[:: -max(1, -(-len(runs) // _MOST_RUNS))][::-1]
    points = np.unique(np.linspace(0, len(extras.earlier_hours) - 1, _MOST_POINTS).round().astype(int))
    raw, past = _raw_median(words, basin), readings.accepted[pairing.positions(frame.past_times, exact=False)]
    scale = HeightScale(words, np.concatenate([past, median, raw, medians[runs].ravel()]), risks)
    curves = [line(frame.x(hours[run] + extras.earlier_hours[points]), scale.y(medians[run, points])) for run in runs]
    return {
        "scale": scale,
        "earlier": "".join(curves[:-1]),
        "last_run": "".join(curves[-1:]),
        "raw": line(frame.x(pairing.hours), scale.y(raw)),
        "median": line(frame.x(pairing.hours), scale.y(median)),
        "sentences": [*_change(words, basin, extras), *_stores(basin, extras)],
        **gauge_marks(frame, readings, scale),
    }


def _raw_median(words: Wording, basin: int) -> np.ndarray:
    pairing = words.pairing
    raw = pairing.forecasts.variables.get("raw")
    if raw is None or not pairing.target.has_unit(raw.attrs.get("units", "")):
        return np.full(len(pairing.leads), np.nan)
    members = np.sort(pairing.values(basin, "raw")[-1], axis=1)
    return np.take_along_axis(members, np.isfinite(members).sum(1, keepdims=True) // 2, axis=1)[:, 0]


def _change(words: Wording, basin: int, extras: Extras) -> list[tuple[str, str]]:
    """Describe the step at which the model's median has changed most since the last forecast run."""
    pairing, medians = words.pairing, extras.earlier(basin)[..., 1]
    runs, today = np.flatnonzero(~np.isnan(medians).all(1)), extras.model_median(basin)
    if not len(runs) or today is None:
        return []
    hours = (extras.earlier_times[runs[-1]] - pairing.issues[-1]) / HOUR + extras.earlier_hours
    before = np.interp(pairing.hours, hours, medians[runs[-1]], right=np.nan)
    if np.isnan(today - before).all():
        return []
    lead = int(np.nanargmax(np.abs(today - before)))
    text = (
        f"For {words.steps[lead]}, the model's median has gone from {words.amount(before[lead])} to "
        f"{words.with_unit(today[lead])}."
    )
    between = extras.explained(f"{pairing.target.name}_as_before", basin)
    if between is not None and np.isfinite(between[lead]):
        driver = "weather forecast" if extras.has("rain_total") else "forecast of the other model"
        first, second = (
            words.change(each, today[lead]) for each in np.diff([before[lead], between[lead], today[lead]])
        )
        text += f" New observations changed it by {first}, and the new {driver} by {second}."
    elif pairing.forecasts.attrs.get("weather") == "none":
        text += " All of that comes from new observations."
    return [("Since the last run", text)]


def _stores(basin: int, extras: Extras) -> list[tuple[str, str]]:
    soil, usual_soil, snow, usual_snow = (
        extras.explained(name, basin) for name in ("soil", "usual_soil", "snow", "usual_snow")
    )
    found = []
    if soil is not None and usual_soil is not None and np.isfinite(soil):
        verdict = (
            "About as wet as"
            if abs(soil - usual_soil) < _USUAL_SOIL
            else "Wetter than"
            if soil > usual_soil
            else "Drier than"
        )
        text = (
            f"The model's soil is {100 * soil:.0f} % full, against {100 * usual_soil:.0f} % on average in this month."
        )
        found.append(("Soil", f"{verdict} usual. {text}"))
    if snow is not None and usual_snow is not None and max(float(snow), float(usual_snow)) >= _LEAST_SNOW_MM:
        text = f"The model's snow holds {snow:.0f} mm of water, against {usual_snow:.0f} mm on average in this month."
        found.append(("Snow", text))
    return found
