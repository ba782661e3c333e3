"""This module states whether the intervals are reliable in floods, and which floods had a warning."""

import math

import pandas as pd

from hydroprob.advice.thresholds import Threshold
from hydroprob.report.phrases import COVERAGE_TOLERANCE, Grade, Verdict, amount
from hydroprob.verification.result import Verification
from hydroprob.verification.terminal import lead_label
from hydroprob.verification.warned import COUNTED
from hydroprob.words import counted

FEWEST_FLOOD_CASES = 20  # at one lead


def thresholds_of(result: Verification, basin: str | None) -> list[Threshold]:
    """Those of one basin or, of all, one of each name: floods first, each kind from the mildest on."""
    basins = result.basins.values() if basin is None else [result.basins[basin]]
    named = {each.name: each for own in basins for each in own.thresholds}
    return sorted(named.values(), key=lambda each: each.low)


def events_by_lead(result: Verification, threshold: Threshold, basin: str | None) -> pd.DataFrame:
    """The columns `COUNTED`, summed over the basins."""
    rows = {score: result.select(f"{score}:{threshold.name}", basin=basin) for score in COUNTED}
    return pd.DataFrame({score: own.groupby("lead_hours")["value"].sum() for score, own in rows.items()}).astype(int)


def _named(result: Verification, threshold: Threshold, basin: str | None) -> str:
    is_one = basin is not None or len(result.basins) == 1
    return f"“{threshold.name}”" + f" ({amount(result, threshold.value)})" * is_one


def _pooled(result: Verification, subset: str, basin: str | None) -> pd.DataFrame:
    """Sum the basins by lead: the `cases`, how many the 90 % interval `held`, and how many it should hold (`due`)."""
    held, due = (result.select(it, subset=subset, basin=basin) for it in ("coverage:90", "expected_coverage:90"))
    sums = {"cases": held["count"], "held": held["value"] * held["count"]}
    due_by_lead = (due["value"] * due["count"]).groupby(due["lead_hours"]).sum()
    return pd.DataFrame(sums).groupby(held["lead_hours"]).sum().assign(due=due_by_lead)


def _chance_error(cases: float) -> float:
    """The standard error of a coverage of 90 %."""
    return math.sqrt(0.9 * 0.1 / cases)


def floods(result: Verification, basin: str | None) -> Verdict | None:
    """Assess the intervals where a flood was forecast.

    Cases selected by the observation would mislead, because even a reliable forecast is too low in them.
    """
    lowest = next((each for each in thresholds_of(result, basin) if not each.low), None)
    if lowest is None or not result.has_intervals:
        return None
    announced, came = (_pooled(result, subset, basin) for subset in ("forecast:flood", "observed:flood"))
    name, most = _named(result, lowest, basin), announced["cases"].max()
    observed = ""
    if came["cases"].max() >= FEWEST_FLOOD_CASES:
        observed = (
            f" Where the river was above it, the interval held {100 * came['held'].sum() / came['cases'].sum():.0f} "
            "%; that share is lower for any honest forecast, and is not judged."
        )
    if not most >= FEWEST_FLOOD_CASES:
        text = f"The median forecast was too seldom above {name} to judge the intervals in floods."
        return Verdict("Floods", "unknown", text + observed)

    cases, held, due = announced.sum()
    excess = (held - due) / cases
    is_clear = abs(excess) > max(COVERAGE_TOLERANCE, 1.645 * _chance_error(most))  # other leads are the same floods
    grade: Grade = "good"
    claim = "When a flood was forecast, the intervals are wide enough"
    if is_clear:
        grade, claim = (
            "poor" if excess < 0 else "mixed",
            f"When a flood was forecast, the intervals are too {'narrow' if excess < 0 else 'wide'}",
        )
    elif excess < -COVERAGE_TOLERANCE:
        grade, claim = "mixed", "When a flood was forecast, the intervals may be too narrow"
    shortfall = (announced["due"] - announced["held"]) / announced["cases"]
    allowed = (3 * announced["cases"].map(_chance_error)).clip(lower=COVERAGE_TOLERANCE)
    if grade == "good" and (is_narrow := (shortfall > allowed) & (announced["cases"] >= FEWEST_FLOOD_CASES)).any():
        lead = lead_label(shortfall.index[int(shortfall.where(is_narrow).argmax())], result.lead_hours)
        grade, claim = "mixed", f"When a flood was forecast, the intervals are too narrow at {lead}"
    text = f"{claim}: where the median was above {name}, the 90 % interval held {100 * held / cases:.0f} %"
    return Verdict("Floods", grade, f"{text} of {counted(cases, 'case')} at all leads.{observed}")


def warnings(result: Verification, basin: str | None) -> Verdict | None:
    """Count the warnings at the lowest flood threshold, and at the highest that the river reached."""
    found = [(each, events_by_lead(result, each, basin)) for each in thresholds_of(result, basin) if not each.low]
    found = [(threshold, counts) for threshold, counts in found if len(counts)]
    if not found:
        return None
    reached = [each for each in found[1:] if each[1]["events"].max() > 0]
    sentences = []
    for threshold, counts in [found[0], *reached[-1:]]:
        ends = counts.iloc[sorted({0, len(counts) - 1})]
        leads = [lead_label(hours, result.lead_hours) for hours in ends.index]
        name = _named(result, threshold, basin)
        if not counts["events"].any():
            alarms = counted(ends["false_alarm_events"].iloc[0], "false alarm")
            sentences.append(f"The river never rose above {name}; at a lead of {leads[0]} the forecast gave {alarms}.")
            continue
        outcomes = [
            f"at a lead of {lead}, a warning was given for {row.events_warned} of {row.events}, "
            f"with {counted(row.false_alarm_events, 'false alarm')}"
            for lead, (_, row) in zip(leads, ends.iterrows(), strict=True)
        ]
        sentences.append(f"Floods above {name}: {'; '.join(outcomes)}.")
    return Verdict("Warnings", "counted", " ".join(sentences))
