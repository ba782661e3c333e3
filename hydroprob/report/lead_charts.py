"""This module builds the charts of scores against lead time.

A band is one basin's confidence interval, or the interquartile range of several basins.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hydroprob.report.chart_parts import lead_chart, lead_line, line_of, nth_style, shown_leads, skill_layout, style_of
from hydroprob.report.charts import INK, Chart
from hydroprob.report.phrases import spoken
from hydroprob.verification.result import Verification
from hydroprob.verification.sources import BUILT_IN
from hydroprob.verification.terminal import references

SKILL, SKILL_LABEL = "crpss:persistence", "CRPS skill against persistence"


def _label(name: str) -> str:
    return spoken(name).removeprefix("the ")


def skill_chart(result: Verification, *, basin: str | None = None, score: str = "crpss") -> Chart:
    lines = [
        lead_line(result, result.by_lead(f"{score}:{name}", basin=basin), _label(name), **style_of(result, name))
        for name in references(result)
    ]
    label = "CRPS skill" if score == "crpss" else score.partition(":")[0].replace("_", " ").capitalize()
    return lead_chart(result, lines, label, **skill_layout(lines))


def score_chart(
    result: Verification, *, basin: str | None = None, score: str = "crps", label: str | None = None
) -> Chart:
    lines = []
    for name in (*result.forecasts, *BUILT_IN):
        rows = result.by_lead(score, forecast=name, basin=basin)
        lines.append(lead_line(result, rows, _label(name), name == result.subject, **style_of(result, name)))
    if score == "crps":
        return lead_chart(result, lines, label or f"CRPS ({result.units})", y_limits=(0, None))
    return lead_chart(
        result, lines, label or score, **skill_layout(lines) if score in ("nse", "kge", "log_nse") else {}
    )


def parts_chart(
    result: Verification,
    scores: Mapping[str, str],
    *,
    basin: str | None = None,
    forecast: str | None = None,
    label: str = "",
) -> Chart:
    lines = [
        lead_line(result, result.by_lead(score, forecast=forecast, basin=basin), name, False, **nth_style(number))
        for number, (score, name) in enumerate(scores.items())
    ]
    is_signed = any((each.y < 0).any() for each in lines)
    return lead_chart(result, lines, label or "score", y_limits=(None if is_signed else 0, None))


def coverage_chart(result: Verification, *, basin: str | None = None) -> Chart:
    lines = []
    for number, percent in enumerate((90, 50)):
        coverage, expected = (
            result.by_lead(f"{it}:{percent}", basin=basin) for it in ("coverage", "expected_coverage")
        )
        lines.append(lead_line(result, coverage, f"{percent} % interval", **nth_style(number)))
        style = {"colour": INK, "dash": 1, "marker": 7 if len(expected) == 1 else None}
        lines.append(lead_line(result, expected, "if reliable" if number == 0 else "", False, **style))
    return lead_chart(result, lines, "observations inside", y_limits=(0, 1.02), percent="y")


def subsets_chart(
    result: Verification,
    subsets: Sequence[str],
    *,
    basin: str | None = None,
    score: str = SKILL,
    label: str = SKILL_LABEL,
    forecast: str | None = None,
) -> Chart:
    lines, is_one_kind = [], len({it.split(":")[0] for it in subsets}) == 1
    for number, subset in enumerate(subsets):
        if len(rows := result.by_lead(score, forecast=forecast, subset=subset, basin=basin)):
            name = (subset.partition(":")[2] or subset if is_one_kind else subset).replace("_", " ").replace(":", " ")
            name = f"{name} ({rows['count'].iloc[0]})"
            lines.append(lead_line(result, rows, name, len(subsets) <= 3, **nth_style(number)))
    layouts = {
        "crpss": skill_layout(lines),
        "volume_error": {"guide": 0.0, "percent": "y"},
        "mean_error": {"guide": 0.0},
        "weather_share": {"y_limits": (0, 1.02)},
        "coverage": {"guide": 0.9, "percent": "y", "y_limits": (0, 1.02)},
    }
    return lead_chart(result, lines, label, **layouts.get(score.partition(":")[0], {}))


def basins_chart(
    result: Verification, *, score: str = SKILL, label: str = SKILL_LABEL, lead_hours: Sequence[float] | None = None
) -> Chart:
    rows, lines = result.select(score).dropna(subset="value"), []
    for place, name, style in shown_leads(result, lead_hours):
        ordered = rows[rows["lead_hours"] == result.detail_hours[place]].sort_values("value")
        shares = (np.arange(len(ordered)) + 0.5) / max(1, len(ordered))
        lines.append(line_of(shares, ordered, f"lead {name}", **style))
    layout = {"guide": 0.9, "percent": "xy"} if score == "coverage:90" else skill_layout(lines) | {"percent": "x"}
    return Chart(
        lines, f"share of the {len(result.basins)} basins with a lower value", label, x_limits=(0, 1), **layout
    )
