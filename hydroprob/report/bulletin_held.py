"""This module decides whether an earlier warning must stay, because today's run cannot show that it is over."""

from dataclasses import dataclass

import numpy as np

from hydroprob.report.bulletin_gauge import Readings
from hydroprob.report.bulletin_risk import Risk

# Doubtful inputs hold a warning for so long after the last run that gave it. Otherwise it might never end.
LONGEST_HOLD = np.timedelta64(2, "D")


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
    if today is not None and abs(today.severity) >= abs(risk.severity):
        return None
    if is_missing:
        return HeldWarning(risk, "there is no forecast")
    if risk.severity < 0:
        return None
    flagged = [each for each in readings.fresh() if each.is_flagged]
    if any(risk.is_passed_by(each.value) for each in flagged):
        return HeldWarning(risk, "a flagged reading is above it")
    if readings.pairing.issues[-1] - former.issue_time > LONGEST_HOLD:
        return None
    if flagged:
        return HeldWarning(risk, "the gauge's last reading is flagged")
    was_in_flood = any(
        each.severity > 0 and each.is_passed_by(reading.value) for each in risks for reading in readings.fresh()
    )
    if was_in_flood and np.isnan(readings.at_issue()):
        return HeldWarning(risk, "the gauge stopped reporting during a flood")
    return None if suspect_input is None else HeldWarning(risk, suspect_input)
