"""The few plain sentences with which a report opens."""

import numpy as np
import pandas as pd

from hydroprob.verification.result import Verification
from hydroprob.verification.terminal import lead_label, references

COVERAGE_TOLERANCE = 0.03
VOLUME_TOLERANCE = 0.05
FEWEST_CASES, FEWEST_IN_CLASS = 30, 10


def spoken(name: str) -> str:
    """A forecast's or reference's name within a sentence or a legend."""
    return {"seasonal_climatology": "seasonal climatology", "raw": "the raw model"}.get(name, name)


def findings(result: Verification, basin: str | None = None) -> list[str]:
    """Up to which lead there is skill, whether the intervals can be trusted, and how floods and low flows fare."""
    sentences = [_skill(result, basin), _intervals(result, basin)]
    sentences += [_flow_class(result, basin, flow) for flow in ("high", "low")]
    if (most := result.select("crps", basin=basin)["count"].max()) < FEWEST_CASES:
        sentences.insert(0, f"With at most {most} case{'s' * int(most > 1)} per lead, these figures say little.")
    return [sentence for sentence in sentences if sentence]


def _leads(result: Verification, chosen: pd.Series) -> str:
    """The leads at which `chosen` is true, in words."""
    if chosen.all() and len(chosen) > 1:
        return "at every lead"
    edges = np.flatnonzero(np.diff(np.concatenate([[0], chosen.to_numpy(int), [0]]))).reshape(-1, 2)
    if len(edges) > 2:
        return f"at {chosen.sum()} of the {len(chosen)} leads"
    spans = []
    for start, stop in edges:
        first, last = (lead_label(chosen.index[place], result.lead_hours) for place in (start, stop - 1))
        spans.append(f"at {first}" if first == last else f"up to {last}" if start == 0 else f"from {first} to {last}")
    return " and ".join(spans)


def _skill(result: Verification, basin: str | None) -> str:
    many = basin is None and len(result.basins) > 1
    better, worse, unsure = dict[str, list[str]](), list[str](), list[str]()
    for name in references(result):
        rows = result.by_lead(f"crpss:{name}", basin=basin)
        if rows.empty:
            continue
        clear = (rows["value"] if many else rows["lower"].fillna(rows["value"])) > 0
        if clear.any():
            last = lead_label(rows.index[-1], result.lead_hours)
            leads = _leads(result, clear).replace("every lead", f"every lead up to {last}")
            better.setdefault(leads, []).append(spoken(name))
        else:
            (unsure if (rows["value"] > 0).any() else worse).append(spoken(name))
    claims = [f"beats {_joined(names, 'and')} {leads}" for leads, names in better.items()]
    claims += [f"is not clearly better than {_joined(unsure, 'or')} at any lead"] if unsure else []
    claims += [f"does not beat {_joined(worse, 'or')} at any lead"] if worse else []
    if not claims:
        return "Skill cannot be measured: no reference has an error on these cases."
    return f"{'In the median basin the' if many else 'The'} forecast {'. It '.join(claims)}."


def _joined(words: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _percent(values: pd.Series) -> str:
    low, high = (f"{100 * value:.0f}" for value in (values.min(), values.max()))
    return f"{low} %" if low == high else f"{low} to {high} %"


def _intervals(result: Verification, basin: str | None) -> str:
    held = result.by_lead("coverage:90", basin=basin)
    if held.empty:
        return "The forecast is a single value, so it says nothing about its own uncertainty."
    due = result.by_lead("expected_coverage:90", basin=basin)["value"]
    narrow, wide = held["value"] < due - COVERAGE_TOLERANCE, held["value"] > due + COVERAGE_TOLERANCE
    verdicts = [f"too {word} {_leads(result, it)}" for word, it in (("narrow", narrow), ("wide", wide)) if it.any()]
    verdict = f"The intervals are {', and '.join(verdicts)}" if verdicts else "The intervals can be trusted"
    reason = "members" if result.levels is None else "dry spells"
    right = f" (with these {reason}, {_percent(due)} would be right)" if (due - 0.9).abs().max() > 0.01 else ""
    return f"{verdict}: the 90 % interval holds {_percent(held['value'])} of the observations{right}."


def _flow_class(result: Verification, basin: str | None, flow: str) -> str:
    def ends(score: str, side: str) -> pd.Series:
        rows = result.by_lead(score, subset=f"{side}:{flow}", basin=basin)
        return rows["value"][rows["count"] >= FEWEST_IN_CLASS]

    def bias(value: float) -> str:
        if abs(value) < VOLUME_TOLERANCE:
            return "about right"
        return f"{100 * abs(value):.0f} % too {'high' if value > 0 else 'low'}"

    def course(values: pd.Series) -> str:
        said = {lead_label(hours, result.lead_hours): bias(values[hours]) for hours in values.index[[0, -1]]}
        if len(set(said.values())) == 1:
            return f"{bias(values.iloc[0])} at {' and at '.join(said)}"
        return " and ".join(f"{words} at {lead}" for lead, words in said.items())

    low, high = result.options.flow_classes
    share = f"highest {100 * (1 - high):g}" if flow == "high" else f"lowest {100 * low:g}"
    claims = []
    if len(skill := ends("crpss:persistence", "observed")):
        leads = _leads(result, skill > 0)
        claims.append(
            f"When they come, the forecast {f'beats persistence {leads}' if leads else 'does not beat persistence'}."
        )
    if len(errors := ends("volume_error", "forecast")):  # the bias in cases chosen by the observation would mislead
        claims.append(f"When it announces them, it is {course(errors)}.")
    name = "Floods and high flows" if flow == "high" else "Low flows"
    return f"{name} (the {share} %): {claims[0][0].lower()}{' '.join(claims)[1:]}" if claims else ""
