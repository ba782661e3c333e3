"""This module decides whether an earlier warning must stay, because today's run cannot show that it is over."""

from dataclasses import dataclass

import numpy as np

from hydroprob.report.bulletin_gauge import Readings
from hydroprob.report.bulletin_risk import Risk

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
    suspect_input: str | None,
) -> HeldWarning | None:  # fmt: skip
    """Return the former warning if it must not be lowered to `today`'s of the same kind, or be ended."""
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
    reason = suspect_input or (gauge_failure(risks, readings) if age <= LONGEST_HOLD else None)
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
    was_in_flood = any(each.severity > 0 and each.is_passed_by(last[-1].value) for each in risks)
    is_silent = silence > USUAL_DELAY or (was_in_flood and np.isnan(readings.at_issue()))
    return "the gauge has stopped reporting" if is_silent else None
