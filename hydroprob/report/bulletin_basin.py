"""This module builds the part of a bulletin that is about one basin."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydroprob.advice.climates import BasinClimate
from hydroprob.advice.peak_tables import River, river_settings
from hydroprob.advice.thresholds import Threshold
from hydroprob.advice.warning_tables import exceedances
from hydroprob.data.pairing import Pairing
from hydroprob.decisions import PeakBox, find_peaks
from hydroprob.decisions.exceedance import first_passage
from hydroprob.report import bulletin_past
from hydroprob.report.bulletin_chart import LEVELS, ChartFrame, hydrograph
from hydroprob.report.bulletin_extras import Extras
from hydroprob.report.bulletin_gauge import Readings
from hydroprob.report.bulletin_held import FormerWarning, gauge_failure, missing_rise
from hydroprob.report.bulletin_rain import water_input
from hydroprob.report.bulletin_risk import Risk, risks_of, warnings_in_order
from hydroprob.report.bulletin_state import BasinState, sentence_on, state_of
from hydroprob.report.bulletin_volumes import volume_table
from hydroprob.report.bulletin_what_if import what_if
from hydroprob.report.bulletin_why import why
from hydroprob.report.bulletin_words import Wording

_LEAST_SHARE = 0.25  # a peak is shown if at least this share of the traces has it
_LEAST_CHANCE = 0.05  # a threshold without a warning is mentioned from this probability on
_MOST_ROWS = 15
_HEADING_LETTERS = 20  # So many fit side by side in the thresholds' columns on a phone.


@dataclass(frozen=True)
class BasinPage:
    state: BasinState
    nearest: Risk | None  # the main warning, or else the most likely threshold
    first_lead: int  # the lead at which the river is likely to pass that threshold; -1 if it already has
    changed: list[str]  # what the forecaster has changed
    sentences: list[tuple[str, str]]
    details: list[tuple[str, str]]
    summary: str  # in one line, for the pages of the gauges downstream
    risks: list[Risk]
    chart: dict[str, Any] | None
    water: dict[str, Any] | None
    changes: dict[str, Any] | None
    what_if: dict[str, Any] | None
    why: dict[str, Any] | None
    rows: list[dict[str, Any]]
    volumes: dict[str, Any] | None
    footnote: str

    @property
    def has_wide_headings(self) -> bool:
        """Whether the thresholds' names must be turned upright to fit a phone."""
        longest_words = [max(map(len, each.name.split()), default=0) for each in self.risks]
        return len(self.risks) > 4 or sum(longest_words) > _HEADING_LETTERS


@dataclass(frozen=True)
class Shared:
    """What the pages of all basins have in common."""

    frame: ChartFrame
    long_frame: ChartFrame  # of the chart of the last weeks
    extras: Extras
    earlier: bulletin_past.EarlierChances
    flagged: dict[str, list[list[str]]]  # the forecast's attribute `flagged_readings`
    suspect_inputs: dict[str, str]  # the forecast's attribute of that name
    former: Mapping[str, Mapping[str, FormerWarning]]  # by basin and kind


def basin_page(
    shared: Shared, basin: int, thresholds: list[Threshold], climate: BasinClimate | None, is_stated: bool
) -> BasinPage:
    frame, extras = shared.frame, shared.extras
    words, pairing = frame.words, frame.words.pairing
    name, quantiles = pairing.basins[basin], pairing.distribution(basin).quantile(LEVELS)[-1].numpy()
    readings = Readings.of(pairing, basin, shared.flagged.get(name, ()))
    risks, now = risks_of(exceedances(pairing, basin, thresholds)), readings.at_issue()
    warned, missing = warnings_in_order(risks), int(np.isnan(quantiles[:, 0]).sum())
    former, suspect_input = shared.former.get(name, {}), shared.suspect_inputs.get(name)
    failure = gauge_failure(risks, readings) or missing_rise(former.get("flood"), readings, extras, basin)
    state = state_of(words, risks, readings, missing == len(quantiles), former, suspect_input, failure)
    nearest = warned[0] if warned else max(risks, key=lambda each: each.chance, default=None)
    first_lead = max(int(first_passage(nearest.exceedance.by_then[-1])), 0) if nearest else 0

    sentences = [("Incomplete", f"{missing} of the {len(quantiles)} steps have no forecast.")] * (
        0 < missing < len(quantiles)
    )
    mentioned = [*state.milder, *(each for each in risks[::-1] if not each.warned and each.chance >= _LEAST_CHANCE)]
    sentences += [(_topic(each, state), sentence_on(words, each, now)) for each in mentioned]
    boxes, is_rising = _peaks(pairing, basin, climate, quantiles, now)
    if is_rising:
        sentences.append(("Still rising", "The river is likely to be highest at the end; a peak may follow."))
    details = [("Peak" if box.share >= 0.5 else "Possible peak", words.peak(box, quantiles[:, 4])) for box in boxes]
    details += _last_readings(words, readings, thresholds)
    of_rain = what_if(frame, basin, extras, risks, now)
    details += [("More rain", of_rain["sentence"])] if of_rain and of_rain["sentence"] else []
    details += bulletin_past.how_good(words, basin, first_lead if warned else 0, extras, readings)

    changed = [f"{each['text'][0].upper()}{each['text'][1:]}." for each in pairing.overrides.get(name, ())]
    beside, own = extras.official(basin), extras.model_median(basin)
    if beside is None and own is not None and changed and not np.allclose(own, quantiles[:, 2], equal_nan=True):
        beside = np.column_stack([own * np.nan, own, own * np.nan])
    drawn = [each for each in risks if each.severity > 0 or each.chance >= _LEAST_CHANCE]
    has_chart, has_why = not state.is_missing or bool(readings.fresh()), extras.is_daily_run and not state.is_missing
    return BasinPage(
        state=state,
        nearest=None if state.is_missing else nearest,
        first_lead=-1 if nearest and nearest.is_passed_by(now) else first_lead,
        changed=changed,
        sentences=sentences,
        details=details,
        summary=_summary(words, readings, quantiles[:, 2]),
        risks=risks,
        chart=hydrograph(frame, readings, quantiles, drawn, boxes, beside) if has_chart else None,
        water=water_input(frame, basin),
        changes=bulletin_past.changes(words, name, risks, shared.earlier),
        what_if=of_rain,
        why=why(shared.long_frame, basin, extras, readings, quantiles[:, 2], drawn) if has_why else None,
        rows=_rows(words, quantiles, risks),
        volumes=volume_table(words, basin),
        footnote=_footnote(thresholds, is_stated, climate),
    )


def _topic(risk: Risk, state: BasinState) -> str:
    """Return a threshold's headline, or only its name if "no warning" would contradict the banner."""
    in_banner = [state.passed, *(each.risk for each in state.held)]
    is_implied = any(each is not None and each.implies(risk) for each in in_banner)
    return risk.name if is_implied and not (risk.warned or risk.is_withdrawn) else risk.headline


def _last_readings(words: Wording, readings: Readings, thresholds: list[Threshold]) -> list[tuple[str, str]]:
    return [
        ("Flagged reading", f"{words.last_observed(time, value, [])} It may be false.")
        if is_flagged
        else ("Last observed", words.last_observed(time, value, thresholds))
        for time, value, is_flagged in readings.last()
    ]


def _summary(words: Wording, readings: Readings, median: np.ndarray) -> str:
    fresh = readings.fresh()
    text = "No recent reading"
    if fresh:
        text = f"Last read {words.with_unit(fresh[-1].value)}" + ", which is flagged" * fresh[-1].is_flagged
    if np.isnan(median).all():
        return f"{text}; no forecast."
    lead = int(np.nanargmax(median))
    return f"{text}; the median is highest on {words.steps[lead]}, at {words.with_unit(median[lead])}."


def _peaks(
    pairing: Pairing, basin: int, climate: BasinClimate | None, quantiles: np.ndarray, latest: float
) -> tuple[list[PeakBox], bool]:
    """Return the floods on whose timing enough traces agree, and whether the river is high and rising at the end.

    Traces with scattered showers also form boxes. So a flood must also be a peak of the median or of the upper
    quartile.
    """
    if not pairing.has_traces or np.isnan(quantiles).all():
        return [], False
    settings, hours = river_settings(pairing, basin, climate), pairing.hours
    median = quantiles[:, 2]
    is_rising = len(hours) > 1 and median[-1] > max(settings.low_flow, np.fmax.reduce(np.r_[latest, median[:-1]]))
    times = np.r_[0, hours]
    crests = np.concatenate([times[find_peaks(np.r_[latest, each], times, settings)] for each in quantiles.T[2:4]])
    if not len(crests):
        return [], is_rising
    river, slack = River(pairing, basin, settings), pairing.spacing

    def is_flood(box: PeakBox) -> bool:
        _, early, _, late, _ = box.time
        agreed = box.share >= _LEAST_SHARE and late - early <= max(2 * slack, hours[-1] / 3)
        return agreed and bool(((crests >= early - slack) & (crests <= late + slack)).any())

    return list(filter(is_flood, river.boxes(river.traces()[-1], latest)["multi"])), is_rising


def _rows(words: Wording, quantiles: np.ndarray, risks: list[Risk]) -> list[dict[str, Any]]:
    """One row per lead. Many leads are grouped, and a row then shows the maxima over its group."""
    size = -(-len(quantiles) // _MOST_ROWS)
    size = next((each for each in (1, 2, 3, 4, 6, 12, 24, 48, 96) if each >= size), size)
    starts = np.arange(0, len(quantiles), size)
    values = np.fmax.reduceat(np.column_stack([quantiles, *(each.exceedance.each[-1] for each in risks)]), starts)
    rows = []
    for start, (low, _, median, _, high, *chances) in zip(starts, values.tolist(), strict=True):
        weekday, when = words.steps[start].split(" ", 1)
        amounts = {"median": words.amount(median), "range": words.interval(low, high)}
        rows.append({"weekday": weekday, "when": when, "steps": size, "chances": chances, **amounts})
    return rows


def _footnote(thresholds: list[Threshold], is_stated: bool, climate: BasinClimate | None) -> str:
    if not thresholds:
        return ""
    levels = [f"{100 * each.warn_above:.3g} %" for each in thresholds]
    own = ", ".join(f"{level} for {each.name}" for level, each in zip(levels, thresholds, strict=True))
    limit = levels[0] if len(set(levels)) == 1 else own
    text = f"A warning is given, and shown in bold, where the chance is above {limit}."
    text += " If the river reaches a threshold, 8 times in 10 it first does so between the dates in brackets."
    derived = "; ".join(f"{each.name}: {each.origin}" for each in thresholds if each.origin)
    if not derived or climate is None:
        return text
    years = f"the record of {climate.period}" if climate.period else "the record"
    if is_stated:
        return f"{text} From {years}: {derived}."
    return f"{text} No thresholds were given, so these come from {years}, and are not official. {derived}."
