"""This module derives a basin's colour, headlines and active warnings.

A basin is never shown as calm while its gauge reads above a flood threshold.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hydroprob.decisions.exceedance import first_passage
from hydroprob.report.bulletin_gauge import Reading, Readings
from hydroprob.report.bulletin_held import FormerWarning, held_warning
from hydroprob.report.bulletin_risk import LIKELY, SIGNS, Risk, highest_flood_passed, warnings_in_order, worst_grade
from hydroprob.report.bulletin_words import Wording


@dataclass(frozen=True)
class StandingWarning:
    """The most severe warning of one kind in a basin, as messages pass it on."""

    risk: Risk
    grade: str
    headline: str
    sentence: str
    onset: np.datetime64
    is_observed: bool
    held_because: str | None = None  # a clause, if it is an earlier warning that today's run cannot lower or end
    gauge_above: str | None = None  # the name of the highest flood threshold that an accepted reading is above


@dataclass(frozen=True)
class BasinState:
    grade: str
    headlines: list[tuple[str, str]]  # The first is the main one.
    urgency: tuple[float, ...]
    milder: list[Risk] = field(default_factory=list)  # the warnings that a headline implies
    standing: dict[str, StandingWarning] = field(default_factory=dict)  # by kind: flood or low
    passed: Risk | None = None  # the highest flood threshold that the gauge reads above, flagged or not
    doubted: Risk | None = None  # that threshold, if only a flagged reading is above it
    is_missing: bool = False  # whether there is no forecast
    failure: str | None = None  # a clause, if the gauge has failed lately or its last reading is in doubt

    @property
    def held(self) -> list[StandingWarning]:
        return [each for each in self.standing.values() if each.held_because]


def state_of(
    words: Wording, risks: list[Risk], readings: Readings, is_missing: bool, former: Mapping[str, FormerWarning],
    suspect_input: str | None, failure: str | None,
) -> BasinState:  # fmt: skip
    """Derive a basin's state. `former` has its warnings from the runs before, by kind; see `held_warning`."""
    warned, now = warnings_in_order(risks), readings.at_issue()
    severe = [each for each in warned if each.severity >= warned[0].severity]
    headlines = [(each.headline, sentence_on(words, each, now)) for each in severe]
    grades = [each.grade for each in warned]
    standing = {
        "low" if each.severity < 0 else "flood": _forecast_warning(words, each, now)
        for each in sorted(warned, key=lambda each: each.severity)
    }
    if is_missing:
        headlines.append(("No forecast", "This basin's forecast is missing, so a flood cannot be ruled out."))
        grades.append("unknown")
    elif not risks:
        headlines.append(("No thresholds", "None were given, and the record is too short to take them from."))
        grades.append("unknown")

    passed = doubted = None
    for reading in readings.fresh():
        above = highest_flood_passed(risks, reading.value)
        if above is None or (passed is not None and above.severity <= passed.severity):
            continue
        passed, doubted = above, above if reading.is_flagged else None
        headline = f"The gauge reads above {passed.name}" + ", but the reading is flagged" * reading.is_flagged
        line, grade = (headline, _describe(words, reading)), passed.grade_at(1)
        if not any(each.severity >= passed.severity and each.chance >= LIKELY for each in warned):
            leads = not grades or worst_grade([grade, *grades]) == grade
            headlines.insert(0 if leads else len(headlines), line)
        grades.append(grade)
        is_highest = "flood" not in standing or standing["flood"].risk.severity < passed.severity
        if is_highest and not reading.is_flagged and passed.exceedance.threshold.ruling is not False:
            standing["flood"] = StandingWarning(passed, grade, *line, reading.time, is_observed=True)

    for kind, each in former.items():
        today = standing[kind].risk if kind in standing else None
        if (kept := held_warning(each, today, risks, readings, is_missing, suspect_input, failure)) is None:
            continue
        headline, grade = f"{kept.risk.name} still stands", kept.risk.grade_at(1)
        sentence = f"It stays in force because {kept.reason}."
        sentence += " Today's forecast alone would not give it." * (not is_missing)
        # It comes before any milder warning of today, since it is the one that the messages carry.
        leads = not grades or worst_grade([grade, *grades]) == grade
        headlines.insert(0 if leads else len(headlines), (headline, sentence))
        onset = words.pairing.valid[-1, 0]
        standing[kind] = StandingWarning(kept.risk, grade, headline, sentence, onset, False, kept.reason)
        grades.append(grade)

    if "flood" in standing:
        standing["flood"] = _with_gauge(words, standing["flood"], risks, readings)

    if not headlines and any(each.is_withdrawn for each in risks):
        headlines = [("Warning withdrawn", "The forecaster has withdrawn the warning that the model gives.")]
    elif not headlines:
        headlines = [("No warning", f"For the next {words.horizon}, no threshold is likely enough for a warning.")]
    grade = worst_grade(grades or ["calm"])
    leading = [(warned[0].severity, warned[0].chance)] if warned else []
    leading += [] if passed is None else [(passed.severity, LIKELY if doubted else 1)]
    leading += [(each.risk.severity, LIKELY) for each in standing.values() if each.held_because]
    flood_chance = max((each.chance for each in risks if each.severity > 0), default=0)
    urgency = -list(SIGNS).index(grade), *max(leading, default=(0, flood_chance))
    milder = warned[len(severe) :]
    return BasinState(grade, headlines, urgency, milder, standing, passed, doubted, is_missing, failure)


def sentence_on(words: Wording, risk: Risk, now: float) -> str:
    """How likely the threshold is to be passed, given the reading `now` at the issue time."""
    if np.isnan(risk.exceedance.each[-1]).all():
        return "The model has no forecast here."
    sentence = words.passage(risk.exceedance, risk.is_passed_by(now))
    return f"The model gives: {sentence}" if risk.is_raised or risk.is_withdrawn else sentence


def _forecast_warning(words: Wording, risk: Risk, now: float) -> StandingWarning:
    is_observed, pairing = risk.is_passed_by(now), words.pairing
    lead = 0 if is_observed or risk.is_raised else max(int(first_passage(risk.exceedance.by_then[-1], 0.1)), 0)
    sentence = sentence_on(words, risk, now)
    return StandingWarning(risk, risk.grade, risk.headline, sentence, pairing.valid[-1, lead], is_observed)


def _with_gauge(words: Wording, warning: StandingWarning, risks: list[Risk], readings: Readings) -> StandingWarning:
    """Add a milder threshold that the river has passed already, so that a message does not put the flood days ahead."""
    reading = next((each for each in readings.fresh() if not each.is_flagged), None)
    if reading is None or (above := highest_flood_passed(risks, reading.value)) is None:
        return warning
    if above.implies(warning.risk):
        return replace(warning, gauge_above=above.name)
    headline = f"{warning.headline}; the gauge already reads above {above.name}"
    sentence = f"{warning.sentence} The gauge is already above {above.name}. {_describe(words, reading)}"
    return replace(warning, headline=headline, sentence=sentence, gauge_above=above.name)


def _describe(words: Wording, reading: Reading) -> str:
    text = f"It read {words.with_unit(reading.value)} on {words.stamp(reading.time)}"
    if reading.is_flagged:
        return f"{text}. That reading is flagged and may be false, but treat it as true until it is checked."
    return f"{text}."
