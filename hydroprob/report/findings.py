"""This module writes the plain sentences that open a report. They claim no more than the scores show."""

import pandas as pd

from hydroprob.data.targets import TARGETS
from hydroprob.report import flood_findings
from hydroprob.report.phrases import (
    COVERAGE_TOLERANCE,
    Grade,
    Verdict,
    amount,
    joined,
    noun,
    percent_range,
    spoken,
    which_leads,
)
from hydroprob.verification.result import Verification
from hydroprob.verification.terminal import lead_label, references
from hydroprob.words import counted

VOLUME_TOLERANCE = 0.05
FEWEST_CASES, FEWEST_IN_CLASS = 30, 10


def verdicts(result: Verification, basin: str | None = None) -> list[Verdict]:
    """Up to which lead there is skill, whether the intervals can be trusted, and how floods and warnings fare."""
    cases = result.select("crps", basin=basin).groupby("lead_hours")["count"].median()
    if cases.max() < FEWEST_CASES:
        text = f"With at most {counted(cases.max(), 'case')} per basin and lead, these figures say little about skill."
        return [Verdict("Too few forecasts", "unknown", text)]
    verified_leads, floods = cases.index[cases >= FEWEST_CASES], flood_findings.floods(result, basin)
    found = [_skill(result, basin, verified_leads), _intervals(result, basin, verified_leads, floods), floods]
    return [each for each in (*found, flood_findings.warnings(result, basin)) if each]


def extremes(result: Verification, basin: str | None = None) -> list[str]:
    """How the highest and the lowest values fare."""
    return [sentence for side in ("high", "low") if (sentence := _flow_class(result, basin, side))]


def findings(result: Verification, basin: str | None = None) -> list[str]:
    """Return all findings as sentences."""
    return [*(each.text for each in verdicts(result, basin)), *extremes(result, basin)]


def _skill(result: Verification, basin: str | None, verified_leads: pd.Index) -> Verdict:
    if not result.has_crps:
        return Verdict("Skill", "unknown", "Skill cannot be measured: the file's quantiles are too few for a CRPS.")
    many = basin is None and len(result.basins) > 1
    better, worse, unsure = dict[str, list[str]](), list[str](), list[str]()
    for name in references(result):
        rows = result.by_lead(f"crpss:{name}", basin=basin)
        if (rows := rows[rows.index.isin(verified_leads) & (rows["count"] >= FEWEST_CASES)]).empty:
            continue
        if (clear := (rows["value"] if many else rows["lower"].fillna(rows["value"])) > 0).any():
            last = lead_label(rows.index[-1], result.lead_hours)
            leads = which_leads(result, clear).replace("every lead", f"every lead up to {last}")
            better.setdefault(leads, []).append(spoken(name))
        else:
            (unsure if (rows["value"] > 0).any() else worse).append(spoken(name))
    claims = [f"beats {joined(names, 'and')} {leads}" for leads, names in better.items()]
    claims += [f"is not clearly better than {joined(unsure, 'or')} at any lead"] if unsure else []
    claims += [f"does not beat {joined(worse, 'or')} at any lead"] if worse else []
    if not claims:
        return Verdict("Skill", "unknown", "Skill cannot be measured: no reference has an error on these cases.")
    is_always = len(claims) == 1 and ("every lead" in claims[0] or len(result.lead_hours) == 1)
    grade: Grade = "poor" if not better else "good" if is_always else "mixed"
    return Verdict("Skill", grade, f"{'In the median basin the' if many else 'The'} forecast {'. It '.join(claims)}.")


def _intervals(result: Verification, basin: str | None, verified_leads: pd.Index, floods: Verdict | None) -> Verdict:
    coverage, expected = (result.by_lead(it, basin=basin)["value"] for it in ("coverage:90", "expected_coverage:90"))
    if coverage.empty:
        return Verdict("Intervals", "unknown", "The forecast is a single value, so it says nothing of its uncertainty.")
    if not result.has_intervals:
        return Verdict("Intervals", "unknown", "The file's quantiles do not span the 90 % interval.")
    coverage, expected = coverage[coverage.index.isin(verified_leads)], expected[expected.index.isin(verified_leads)]
    sides = {"narrow": coverage < expected - COVERAGE_TOLERANCE, "wide": coverage > expected + COVERAGE_TOLERANCE}
    grade: Grade = "good"
    if faults := [f"too {word} {which_leads(result, it)}" for word, it in sides.items() if it.any()]:
        grade = "poor" if (coverage - expected).abs().max() > 3 * COVERAGE_TOLERANCE else "mixed"
        claim = f"The intervals are {', and '.join(faults)}"
    elif floods is not None and floods.grade in ("mixed", "poor"):
        grade, claim = (
            "mixed",
            f"The intervals are about right in general, but {'perhaps ' * (floods.grade == 'mixed')}not in floods",
        )
    else:
        claim = f"The intervals can be trusted{' on ordinary days' * (floods is not None and floods.grade != 'good')}"
    reason = "members" if result.levels is None else "dry spells"
    right = f" (with these {reason}, {percent_range(expected)} would be right)" * bool(
        (expected - 0.9).abs().max() > 0.01
    )
    text = f"{claim}: over all cases, the 90 % interval holds {percent_range(coverage)} of the observations{right}"
    if basin is None and len(result.basins) > 1:
        reliable = _reliable_basins(result)
        grade = "mixed" if grade == "good" and reliable < 0.8 * len(result.basins) else grade
        text += (
            f" in the median basin. It is within 3 points at every lead in {reliable} of {len(result.basins)} basins"
        )
    return Verdict("Intervals", grade, f"{text}.")


def _reliable_basins(result: Verification) -> int:
    coverage, expected = (
        result.select(it).set_index(["basin", "lead_hours"])["value"] for it in ("coverage:90", "expected_coverage:90")
    )
    return int(((coverage - expected).abs() <= COVERAGE_TOLERANCE).groupby("basin").all().sum())


def _flow_class(result: Verification, basin: str | None, flow: str) -> str:
    signed = TARGETS[result.target].signed

    def ends(score: str, side: str) -> pd.Series:
        rows = result.by_lead(score, subset=f"{side}:{flow}", basin=basin)
        return rows["value"][rows["count"] >= FEWEST_IN_CLASS * (1 if basin else len(result.basins))]

    def bias(value: float) -> str:
        if not signed and abs(value) < VOLUME_TOLERANCE:
            return "about right"
        size = amount(result, abs(value)) if signed else f"{100 * abs(value):.0f} %"
        return f"{size} too {'high' if value > 0 else 'low'}"

    def course(values: pd.Series) -> str:
        said = {lead_label(hours, result.lead_hours): bias(values[hours]) for hours in values.index[[0, -1]]}
        if len(set(said.values())) == 1:
            return f"{bias(values.iloc[0])} at {' and at '.join(said)}"
        return " and ".join(f"{words} at {lead}" for lead, words in said.items())

    low, high = result.options.flow_classes
    share = f"highest {100 * (1 - high):g}" if flow == "high" else f"lowest {100 * low:g}"
    claims = []
    if len(skill := ends("crpss:persistence", "observed")) and result.has_crps:
        leads = which_leads(result, skill > 0)
        claims.append(
            "Where it was observed, the forecast "
            f"{f'beats persistence {leads}' if leads else 'does not beat persistence'}."
        )
    # Cases selected by the observation would give a misleading bias.
    if len(errors := ends("mean_error" if signed else "volume_error", "forecast")):
        claims.append(f"Where it was forecast, the forecast is {course(errors)}.")
    name = f"{flow.capitalize()} {noun(result)} (the {share} %)"
    return f"{name}: {claims[0][0].lower()}{' '.join(claims)[1:]}" if claims else ""
