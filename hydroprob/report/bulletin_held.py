"""This module decides whether an earlier warning must stay, because today's run cannot show that it is over."""

from dataclasses import dataclass

import numpy as np

from hydroprob.durations import HOUR
from hydroprob.forecasting.suspect_inputs import PAST_STORM_MM
from hydroprob.report.bulletin_extras import Extras
from hydroprob.report.bulletin_gauge import Readings
from hydroprob.report.bulletin_risk import Risk, highest_flood_passed

# A failed gauge holds a warning for so long after the last run that gave it. Otherwise it might never end.
LONGEST_HOLD = np.timedelta64(2, "D")
# Many gauges report a day late, which is no failure. After the second span the river counts as ungauged.
USUAL_DELAY, LONGEST_SILENCE = np.timedelta64(1, "D"), np.timedelta64(14, "D")


@dataclass(frozen=True)
class FormerWarning:
    """A basin's most severe warning of one kind, with the issue time of the last run that gave it."""

    threshold: str
    issue_time: np.datetime64


@dataclass(frozen=True)
class HeldWarning:
    """A former warning that stays although today's forecast does not give it. `reason` is a clause."""

    risk: Risk
    reason: str


def held_warning(
    former: FormerWarning, today: Risk | None, risks: list[Risk], readings: Readings, is_missing: bool,
    suspect_input: str | None, failure: str | None,
) -> HeldWarning | None:  # fmt: skip
    """Return the former warning if it must not be lowered to `today`'s of the same kind, or be ended.

    `suspect_input` and `failure` are clauses on the weather and on the gauge, if there is doubt about them.
    """
    risk = next((each for each in risks if each.name == former.threshold), None)
    if risk is None or risk.exceedance.threshold.ruling is False:
        return None
    if today is not None and today.implies(risk):
        return None
    age = readings.pairing.issues[-1] - former.issue_time
    if is_missing and age < readings.pairing.leads[-1]:  # The last forecast says nothing about later days.
        return HeldWarning(risk, "there is no forecast")
    if risk.severity < 0:
        return None
    if any(each.is_flagged and risk.is_passed_by(each.value) for each in readings.fresh()):
        return HeldWarning(risk, "a flagged reading is above it")
    reason = suspect_input or (failure if age <= LONGEST_HOLD else None)
    return None if reason is None else HeldWarning(risk, reason)


def gauge_failure(risks: list[Risk], readings: Readings) -> str | None:
    """Return a clause if the gauge cannot confirm that the river is low, although it usually could."""
    if not (last := readings.last()):
        return None
    silence = readings.pairing.issues[-1] - last[-1].time
    if silence > LONGEST_SILENCE:
        return None
    if last[-1].is_flagged:
        return "the gauge's last reading is flagged"
    was_in_flood = highest_flood_passed(risks, last[-1].value) is not None
    is_silent = silence > USUAL_DELAY or (was_in_flood and np.isnan(readings.at_issue()))
    if is_silent:
        return "the gauge has stopped reporting"
    rain = readings.rain_between(last[-1].time, readings.pairing.issues[-1])
    return f"{rain:.0f} mm of rain have fallen since the gauge's last reading" if rain >= PAST_STORM_MM else None


def missing_rise(former: FormerWarning | None, readings: Readings, extras: Extras, basin: int) -> str | None:
    """Return a clause if a storm has come, but the gauge does not show the rise that the `former` warning expected.

    The reading has then not risen at all, or is below both that forecast's 5 % quantile and half of its median's rise.
    A gauge that reads too low in this way passes quality control, and pulls the forecast down with it.
    """
    if former is None or former.issue_time not in extras.earlier_times or not (last := readings.last()):
        return None
    reading, times = last[0], readings.pairing.time
    before = readings.accepted[:-1][(times <= former.issue_time) & ~np.isnan(readings.accepted[:-1])]
    if not len(before) or reading.time <= former.issue_time:
        return None
    expected = extras.earlier(basin)[extras.earlier_times == former.issue_time][0]
    hours = (reading.time - former.issue_time) / HOUR
    low, median = (np.interp(hours, extras.earlier_hours, expected[:, level], right=np.nan) for level in (0, 1))
    rain = readings.rain_between(min(former.issue_time, reading.time - np.timedelta64(1, "D")), reading.time)
    is_too_low = reading.value <= before[-1] or reading.value < min(low, (before[-1] + median) / 2)
    if rain >= PAST_STORM_MM and median > before[-1] and is_too_low:
        return f"{rain:.0f} mm of rain have fallen, but the gauge does not show the rise that was forecast"
    return None
