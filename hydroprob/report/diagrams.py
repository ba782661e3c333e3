"""Diagrams of one basin that was verified in detail. They show the first, a middle and the last lead by default."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes

from hydroprob.errors import InputError
from hydroprob.report.axes import chosen_event, curve, detailed, guide, lead_axis, lead_scale, legend, shown_leads
from hydroprob.report.page import BLUE, INK
from hydroprob.scores.events import area_from, roc_from
from hydroprob.verification.measures import BINS
from hydroprob.verification.result import Verification

Leads = Sequence[float] | None


def _diagram(result: Verification, basin: str | None, name: str) -> np.ndarray:
    if name not in (diagrams := detailed(result, basin)[1].diagrams):
        raise InputError(f"this plot needs members or quantiles, but {result.subject} is a single value")
    return diagrams[name]


def _across(result: Verification, basin: str, scores: Sequence[str], place: int) -> pd.DataFrame:
    """The rows of several scores at one lead, in their order."""
    table = result.basins[basin].table
    table = table[table["lead_hours"].to_numpy() == result.detail_hours[place]]
    table = table[(table["forecast"] == result.subject) & (table["subset"] == "all")]
    return table.set_index("score").reindex(list(scores))


def plot_rank_histogram(
    axes: Axes, result: Verification, *, basin: str | None = None, lead_hours: Leads = None
) -> None:
    """How often the observation took each rank, as a multiple of what is due. For quantiles it is the PIT histogram."""
    ranks, edges = _diagram(result, basin, "ranks"), _diagram(result, basin, "rank_edges")
    for number, (place, name, style) in enumerate(shown_leads(result, lead_hours)):
        height = np.nan_to_num(ranks[place] / np.diff(edges))
        line = ("-", "--", ":")[number % 3]
        axes.stairs(height, edges, baseline=None, color=style["color"], linestyle=line, linewidth=1.6, label=name)
    guide(axes, 1)
    axes.set(xlabel="rank of the observation (0: below the forecast, 1: above)", ylabel="cases over those due")
    axes.set_ylim(0, max(2, axes.get_ylim()[1]))
    legend(axes)


def plot_predictive_qq(axes: Axes, result: Verification, *, basin: str | None = None, lead_hours: Leads = None) -> None:
    """The share of observations below each of the forecast's quantiles."""
    below = _diagram(result, basin, "pit")
    guide(axes)
    for place, name, style in shown_leads(result, lead_hours):
        axes.plot(np.linspace(0, 1, below.shape[1]), below[place], label=name, markersize=3)[0].set(**style)
    axes.set(xlabel="level of the forecast's quantile", ylabel="share of observations below it")
    legend(axes)


def plot_widths(axes: Axes, result: Verification, *, basin: str | None = None) -> None:
    """The distribution of the 90 % interval's width, by lead."""
    widths, leads = _diagram(result, basin, "widths"), result.detail_hours / lead_scale(result)
    axes.vlines(leads, widths[:, 0], widths[:, 4], color=BLUE, linewidth=1, label="90 % of cases")
    axes.vlines(leads, widths[:, 1], widths[:, 3], color=BLUE, linewidth=6, label="50 % of cases")
    axes.plot(leads, widths[:, 2], "o", color="white", markeredgecolor=INK, markersize=4.5, label="median")
    lead_axis(axes, result, f"width ({result.units})")
    axes.set_ylim(bottom=0)
    legend(axes)


def plot_reliability(
    axes: Axes, result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None
) -> None:
    """How often an event came against its forecast probability, with the number of cases in each bin."""
    basin, found = detailed(result, basin)
    event = chosen_event(found, event).name
    guide(axes)
    leads = shown_leads(result, lead_hours)
    for number, (place, name, style) in enumerate(leads):
        probability, frequency, cases = (
            _across(result, basin, [f"bin_{it}:{event}:{k + 1}" for k in range(BINS)], place)
            for it in ("probability", "frequency", "cases")
        )
        filled = cases["value"].to_numpy() > 0
        x, rows = probability["value"].to_numpy()[filled], frequency[filled]
        curve(axes, x, rows, name, False, **style)
        axes.vlines(x, rows["lower"], rows["upper"], color=style["color"], alpha=0.3, linewidth=1)
        for k, count in enumerate(cases["value"].fillna(0)):
            height = 1.03 + 0.06 * (len(leads) - 1 - number)
            axes.text((k + 0.5) / BINS, height, f"{count:.0f}", color=style["color"], fontsize=7, ha="center")
    axes.set(xlabel="forecast probability", ylabel="observed frequency", yticks=np.linspace(0, 1, 6))
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.04 + 0.06 * len(leads)))
    legend(axes)


def plot_roc(
    axes: Axes, result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None
) -> None:
    """Hit rate against false alarm rate, for every probability at which one might warn."""
    found = detailed(result, basin)[1]
    shares = torch.from_numpy(found.diagrams[f"roc:{chosen_event(found, event).name}"])
    guide(axes)
    for number, (place, name, style) in enumerate(shown_leads(result, lead_hours)):
        others, events = shares[place].chunk(2)
        false_alarms, hits = roc_from(events, others)
        if not (area := area_from(events, others)).isnan():
            line = ("-", "--", ":")[number % 3]
            axes.plot(false_alarms, hits, color=style["color"], linestyle=line, label=f"{name}: area {area:.2f}")
    axes.set(xlabel="false alarm rate", ylabel="hit rate")
    legend(axes)


def plot_economic_value(
    axes: Axes,
    result: Verification,
    *,
    basin: str | None = None,
    event: str | None = None,
    lead_hours: Leads = None,
    form: str = "usual",
) -> None:
    """The value to users who act when the probability is above their cost-loss ratio; `form` may be `verkade`."""
    basin, found = detailed(result, basin)
    score = {"usual": "economic_value", "verkade": "economic_value_verkade"}[form]
    costs = sorted(result.options.cost_loss)
    for place, name, style in shown_leads(result, lead_hours):
        rows = _across(result, basin, [f"{score}:{chosen_event(found, event).name}:{it}" for it in costs], place)
        curve(axes, np.array(costs), rows, name, False, **style)
    guide(axes, 0)
    axes.set(xlabel="cost-loss ratio", ylabel="relative economic value", xlim=(0, 1), ylim=(-0.5, 1.03))
    legend(axes)
