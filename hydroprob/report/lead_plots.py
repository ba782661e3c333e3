"""Scores against lead. Bands are a basin's confidence interval or, over many basins, the middle half of them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hydroprob.report.axes import MARKERS, curve, guide, lead_axis, lead_curve, legend, shown_leads, style_of
from hydroprob.report.findings import spoken
from hydroprob.report.page import COLOURS, INK
from hydroprob.verification.result import Verification
from hydroprob.verification.sources import BUILT_IN
from hydroprob.verification.terminal import references

LOWEST_SKILL_SHOWN = -1.0


def _label(name: str) -> str:
    return spoken(name).removeprefix("the ")


def _skill_axis(axes: Axes) -> None:
    """Skill has no lower bound, and one very bad value should not flatten the rest."""
    guide(axes, 0)
    low, high = axes.get_ylim()
    if any(np.nanmax(line.get_ydata()) > LOWEST_SKILL_SHOWN for line in axes.lines[:-1]):
        low = max(low, LOWEST_SKILL_SHOWN)
    axes.set_ylim(low, min(high, 1.03))


def plot_skill(axes: Axes, result: Verification, *, basin: str | None = None, score: str = "crpss") -> None:
    """The skill against each reference. `score` may also be, say, `brier_skill:above_q0.95`."""
    for name in references(result):
        rows = result.by_lead(f"{score}:{name}", basin=basin)
        lead_curve(axes, result, rows, _label(name), **style_of(result, name))
    lead_axis(
        axes, result, "CRPS skill" if score == "crpss" else score.partition(":")[0].replace("_", " ").capitalize()
    )
    _skill_axis(axes)
    legend(axes)


def plot_score(
    axes: Axes, result: Verification, *, basin: str | None = None, score: str = "crps", label: str | None = None
) -> None:
    """Any score of the table, for each forecast and reference that has it."""
    for name in (*result.forecasts, *BUILT_IN):
        rows = result.by_lead(score, forecast=name, basin=basin)
        lead_curve(axes, result, rows, _label(name), name == result.subject, **style_of(result, name))
    lead_axis(axes, result, label or (f"CRPS ({result.units})" if score == "crps" else score))
    if score in ("nse", "kge", "log_nse"):
        _skill_axis(axes)
    elif score == "crps":
        axes.set_ylim(bottom=0)
    legend(axes)


def plot_parts(
    axes: Axes,
    result: Verification,
    scores: Mapping[str, str],
    *,
    basin: str | None = None,
    forecast: str | None = None,
    label: str = "",
) -> None:
    """Several scores of one forecast, such as the parts of a decomposition. `scores` maps each to its legend."""
    for number, (score, name) in enumerate(scores.items()):
        rows = result.by_lead(score, forecast=forecast, basin=basin)
        lead_curve(axes, result, rows, name, False, color=COLOURS[number % 6], marker=MARKERS[number % 8])
    lead_axis(axes, result, label or "score")
    axes.set_ylim(bottom=min(0, axes.dataLim.y0))
    legend(axes)


def plot_coverage(axes: Axes, result: Verification, *, basin: str | None = None) -> None:
    """The share of observations within the central intervals, beside what a reliable forecast would hold."""
    for number, percent in enumerate((90, 50)):
        held, due = (result.by_lead(f"{it}:{percent}", basin=basin) for it in ("coverage", "expected_coverage"))
        lead_curve(axes, result, held, f"{percent} % interval", color=COLOURS[number], marker=MARKERS[number])
        style = {"color": INK, "linestyle": "--", "marker": "_" if len(due) == 1 else ""}
        lead_curve(axes, result, due, "if reliable" if number == 0 else "", False, **style)
    lead_axis(axes, result, "observations inside")
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes)


def plot_subsets(
    axes: Axes,
    result: Verification,
    subsets: Sequence[str],
    *,
    basin: str | None = None,
    score: str = "crpss:persistence",
    label: str = "CRPS skill against persistence",
    forecast: str | None = None,
) -> None:
    """One score in several subsets, each with its number of cases at the first lead."""
    for number, subset in enumerate(subsets):
        rows = result.by_lead(score, forecast=forecast, subset=subset, basin=basin)
        if len(rows):
            name = subset.partition(":")[2] if len({it.split(":")[0] for it in subsets}) == 1 else subset
            name = f"{name.replace('_', ' ').replace(':', ' ')} ({rows['count'].iloc[0]})"
            lead_curve(
                axes, result, rows, name, len(subsets) <= 3, color=COLOURS[number % 6], marker=MARKERS[number % 8]
            )
    lead_axis(axes, result, label)
    if score.startswith("crpss"):
        _skill_axis(axes)
    elif score == "volume_error":
        guide(axes, 0)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes)


def plot_basins(
    axes: Axes,
    result: Verification,
    *,
    score: str = "crpss:persistence",
    label: str = "CRPS skill against persistence",
    lead_hours: Sequence[float] | None = None,
) -> None:
    """How a score is spread over the basins, from the lowest value to the highest."""
    rows = result.select(score).dropna(subset="value")
    for place, name, style in shown_leads(result, lead_hours):
        ordered = rows[rows["lead_hours"] == result.detail_hours[place]].sort_values("value")
        curve(axes, (np.arange(len(ordered)) + 0.5) / max(1, len(ordered)), ordered, f"lead {name}", False, **style)
    axes.set(xlabel=f"share of the {len(result.basins)} basins with a lower value", ylabel=label, xlim=(0, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    if score == "coverage:90":
        guide(axes, 0.9)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        _skill_axis(axes)
    legend(axes)
