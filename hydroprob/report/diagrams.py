"""This module builds the diagrams of one basin that was verified in detail.

By default they show the first, a middle and the last lead.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch

from hydroprob.errors import InputError
from hydroprob.options import one_of
from hydroprob.report.chart_parts import chosen_event, detailed, lead_chart, lead_scale, line_of, shown_leads
from hydroprob.report.charts import Chart, Line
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


def rank_histogram(result: Verification, *, basin: str | None = None, lead_hours: Leads = None) -> Chart:
    ranks, edges = _diagram(result, basin, "ranks"), _diagram(result, basin, "rank_edges")
    lines = []
    for number, (place, name, style) in enumerate(shown_leads(result, lead_hours)):
        heights = np.nan_to_num(ranks[place] / np.diff(edges))
        lines.append(Line(name, edges.repeat(2)[1:-1], heights.repeat(2), style["colour"], dash=number))
    top = max(2, *(1.05 * each.y.max() for each in lines))
    return Chart(
        lines, "rank of the observation, from lowest to highest", "cases / expected cases", 1.0, y_limits=(0, top)
    )


def predictive_qq(result: Verification, *, basin: str | None = None, lead_hours: Leads = None) -> Chart:
    below = _diagram(result, basin, "pit")
    levels = np.linspace(0, 1, below.shape[1])
    lines = [Line(name, levels, below[place], **style) for place, name, style in shown_leads(result, lead_hours)]
    return Chart(lines, "level of the forecast's quantile", "share of observations below it", "diagonal")


def widths(result: Verification, *, basin: str | None = None) -> Chart:
    least, lower, median, upper, most = _diagram(result, basin, "widths").T
    leads = result.detail_hours / lead_scale(result)
    dot, interval = (None, "band") if len(leads) > 1 else (7, "bars")
    lines = [
        Line("median, and half of the cases", leads, median, marker=0, lower=lower, upper=upper, interval=interval),  # type: ignore[arg-type]
        Line("5 % are wider", leads, most, marker=dot, dash=1),
        Line("5 % are narrower", leads, least, marker=dot, dash=2),
    ]
    return lead_chart(result, lines, f"width ({result.units})", y_limits=(0, None))


def reliability(
    result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None
) -> Chart:
    basin, found = detailed(result, basin)
    event, leads, lines = chosen_event(found, event).name, shown_leads(result, lead_hours), []
    for number, (place, name, style) in enumerate(leads):
        probability, frequency, cases = (
            _across(result, basin, [f"bin_{it}:{event}:{k + 1}" for k in range(BINS)], place)
            for it in ("probability", "frequency", "cases")
        )
        counts = cases["value"].fillna(0).to_numpy()
        rows = frequency.assign(count=counts)[counts > 0]
        lines.append(line_of(probability["value"].to_numpy()[counts > 0], rows, name, interval="bars", **style))
        heights, texts = np.full(BINS, 1.06 + 0.07 * (len(leads) - 1 - number)), [f"{it:.0f}" for it in counts]
        lines.append(Line("", (np.arange(BINS) + 0.5) / BINS, heights, style["colour"], dash=None, texts=texts))
    limits = (-0.02, 1.02), (-0.02, 1.04 + 0.07 * len(leads))
    return Chart(lines, "forecast probability", "observed frequency", "diagonal", *limits)


def roc(result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None) -> Chart:
    found, lines = detailed(result, basin)[1], []
    shares = torch.from_numpy(found.diagrams[f"roc:{chosen_event(found, event).name}"])
    for number, (place, name, style) in enumerate(shown_leads(result, lead_hours)):
        others, events = shares[place].chunk(2)
        false_alarms, hits = roc_from(events, others)
        if not (area := area_from(events, others)).isnan():
            lines.append(
                Line(f"{name}: area {area:.2f}", false_alarms.numpy(), hits.numpy(), style["colour"], None, number)
            )
    return Chart(lines, "false alarm rate", "hit rate", "diagonal")


def economic_value(
    result: Verification,
    *,
    basin: str | None = None,
    event: str | None = None,
    lead_hours: Leads = None,
    form: str = "usual",
) -> Chart:
    basin, found = detailed(result, basin)
    score = "economic_value" if one_of("form", form, ("usual", "verkade")) == "usual" else "economic_value_verkade"
    costs = sorted(result.options.cost_loss)
    scores = [f"{score}:{chosen_event(found, event).name}:{it}" for it in costs]
    lines = [
        line_of(np.array(costs), _across(result, basin, scores, place), name, **style)
        for place, name, style in shown_leads(result, lead_hours)
    ]
    return Chart(lines, "cost-loss ratio", "relative economic value", 0.0, (0, 1), (-0.5, 1.03))
