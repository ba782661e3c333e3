"""What a bulletin says of one basin."""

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
from hydroprob.report.bulletin_rain import water_input
from hydroprob.report.bulletin_risk import LIKELY, SIGNS, Risk, risks_of, warnings_in_order, worst_grade
from hydroprob.report.bulletin_volumes import volume_table
from hydroprob.report.bulletin_words import Wording

_LEAST_SHARE = 0.25  # of the traces, for a peak to be shown
_LEAST_CHANCE = 0.05  # for a threshold without a warning to be mentioned
_MOST_ROWS = 15


@dataclass(frozen=True)
class BasinPage:
    grade: str
    headlines: list[tuple[str, str]]  # the first is the basin's state
    urgency: tuple[float, ...]
    nearest: Risk | None  # the warning that leads, or else the likeliest threshold
    first_lead: int  # at which the river is likely to pass that
    sentences: list[tuple[str, str]]
    details: list[tuple[str, str]]
    risks: list[Risk]
    chart: dict[str, Any] | None
    water: dict[str, Any] | None
    changes: dict[str, Any] | None
    rows: list[dict[str, Any]]
    volumes: dict[str, Any] | None
    footnote: str


def basin_page(
    frame: ChartFrame,
    basin: int,
    thresholds: list[Threshold],
    climate: BasinClimate | None,
    is_stated: bool,
    earlier: bulletin_past.EarlierChances,
) -> BasinPage:
    words, pairing = frame.words, frame.words.pairing
    quantiles, series = pairing.distribution(basin).quantile(LEVELS)[-1].numpy(), pairing.series(basin)
    risks = risks_of(exceedances(pairing, basin, thresholds))
    warned, missing = warnings_in_order(risks), int(np.isnan(quantiles[:, 0]).sum())
    nearest = warned[0] if warned else max(risks, key=lambda each: each.chance, default=None)
    first_lead = max(int(first_passage(nearest.exceedance.by_then[-1])), 0) if nearest else 0
    grade, headlines, milder = _state(words, risks, warned, missing == len(quantiles))
    headlines += _gauge_above(words, risks, pairing.latest(basin)[-1])

    sentences = [("Incomplete", f"{missing} of the {len(quantiles)} steps have no forecast.")] * (
        0 < missing < len(quantiles)
    )
    mentioned = [*milder, *(each for each in risks[::-1] if not each.warned and each.chance >= _LEAST_CHANCE)]
    sentences += [(each.headline, words.passage(each.exceedance)) for each in mentioned]
    boxes, is_rising = _peaks(pairing, basin, climate, quantiles)
    if is_rising:
        sentences.append(("Still rising", "The river is likely to be highest at the end; a peak may follow."))
    details = [("Peak" if box.share >= 0.5 else "Possible peak", words.peak(box)) for box in boxes]
    if len(seen := np.flatnonzero(~np.isnan(series[:-1]) & (pairing.time <= pairing.issues[-1]))):
        details.append(("Last observed", words.last_observed(pairing.time[seen[-1]], series[seen[-1]], thresholds)))
    if how_good := bulletin_past.how_good(words, basin, first_lead if warned else 0):
        details.append(("Track record", how_good))

    drawn = [each for each in risks if each.severity > 0 or each.chance >= _LEAST_CHANCE]
    past = series[pairing.positions(frame.past_times, exact=False)]
    flood_chance = max((each.chance for each in risks if each.severity > 0), default=0)
    return BasinPage(
        grade,
        headlines,
        (-list(SIGNS).index(grade), *((warned[0].severity, warned[0].chance) if warned else (0, flood_chance))),
        nearest if missing < len(quantiles) else None,
        first_lead,
        sentences,
        details,
        risks,
        hydrograph(frame, past, quantiles, drawn, boxes) if missing < len(quantiles) else None,
        water_input(frame, basin),
        bulletin_past.changes(words, pairing.basins[basin], risks, earlier),
        _rows(words, quantiles, risks),
        volume_table(words, basin),
        _footnote(thresholds, is_stated, climate),
    )


def _state(
    words: Wording, risks: list[Risk], warned: list[Risk], is_missing: bool
) -> tuple[str, list[tuple[str, str]], list[Risk]]:
    """The grade, the headlines with their sentences, and the warnings that the first of them implies."""
    if is_missing:
        return "unknown", [("No forecast", "This basin's forecast is missing, so a flood cannot be ruled out.")], []
    if not risks:
        return "unknown", [("No thresholds", "None were given, and the record is too short to take them from.")], []
    if not warned:
        sentence = f"For the next {words.horizon}, no threshold is likely enough for a warning."
        return "calm", [("No warning", sentence)], []
    severe = [each for each in warned if each.severity >= warned[0].severity]
    headlines = [(each.headline, words.passage(each.exceedance)) for each in severe]
    return worst_grade([each.grade for each in warned]), headlines, warned[len(severe) :]


def _gauge_above(words: Wording, risks: list[Risk], latest: float) -> list[tuple[str, str]]:
    """The highest flood threshold that the latest reading is above, unless a warning covers it."""
    passed = [each for each in risks if each.severity > 0 and latest > each.exceedance.threshold.value]
    if not passed or (passed[-1].warned and passed[-1].chance >= LIKELY):
        return []
    sentence = f"Its latest reading is {words.with_unit(latest)}."
    return [(f"The gauge reads above {passed[-1].name}", sentence)]


def _peaks(
    pairing: Pairing, basin: int, climate: BasinClimate | None, quantiles: np.ndarray
) -> tuple[list[PeakBox], bool]:
    """The floods on whose time enough traces agree, and whether the river is high and still rising at the end.

    Traces with scattered showers make boxes too. A flood also shows as a peak of the median or the upper quartile.
    """
    if not pairing.has_traces or np.isnan(quantiles).all():
        return [], False
    settings, hours, latest = river_settings(pairing, basin, climate), pairing.hours, pairing.latest(basin)[-1]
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
