"""This module chooses the basin, the event, the leads and the styles of the verification's charts."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.report.charts import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, Chart, Line
from hydroprob.verification.options import Event, listing
from hydroprob.verification.result import BasinResult, Verification
from hydroprob.verification.terminal import lead_label

Style = dict[str, Any]
LOWEST_SKILL_SHOWN = -1.0
_BUILT_IN_COLOURS = {"persistence": GREEN, "climatology": GREY, "seasonal_climatology": PURPLE}
_OWN_COLOURS = (BLUE, VERMILION, ORANGE, SKY, INK)
_LEAD_COLOURS = (BLUE, ORANGE, PURPLE)
_MOST_TICKS = 10


def style_of(result: Verification, forecast: str) -> Style:
    """A forecast keeps its colour and its marker in every chart."""
    number = [*result.forecasts, *_BUILT_IN_COLOURS].index(forecast)
    return {"colour": _BUILT_IN_COLOURS.get(forecast) or _OWN_COLOURS[number % len(_OWN_COLOURS)], "marker": number}


def nth_style(number: int) -> Style:
    return {"colour": COLOURS[number % len(COLOURS)], "marker": number}


def lead_scale(result: Verification) -> float:
    """Return the number of hours in one unit of a lead axis."""
    return 1.0 if (result.lead_hours % 24).any() else 24.0


def line_of(x: np.ndarray, rows: pd.DataFrame, label: str, **style: Any) -> Line:
    """From rows of the table of scores."""
    value, lower, upper, cases = (rows[name].to_numpy(float) for name in ("value", "lower", "upper", "count"))
    return Line(label, x, value, lower=lower, upper=upper, cases=cases, **style)


def lead_line(result: Verification, rows: pd.DataFrame, label: str, band: bool = True, **style: Any) -> Line:
    interval = None if not band else "band" if len(rows) > 1 else "bars"
    return line_of(rows.index.to_numpy(float) / lead_scale(result), rows, label, interval=interval, **style)


def lead_chart(result: Verification, lines: Iterable[Line], label: str, **layout: Any) -> Chart:
    scale = lead_scale(result)
    leads = result.lead_hours / scale
    steps = (1, 2, 3, 6, 12, 24, 48, 120, 240) if scale == 1 else (1, 2, 5, 10, 20, 50)
    every = next((it for it in steps if it * _MOST_TICKS >= leads[-1]), steps[-1])
    ticks = leads if len(leads) <= _MOST_TICKS else np.arange(0, leads[-1] + 1e-6, every)
    x_label = f"lead ({'hours' if scale == 1 else 'days'})"
    return Chart([each for each in lines if len(each.x)], x_label, label, x_ticks=ticks.tolist(), **layout)


def skill_layout(lines: Sequence[Line]) -> dict[str, Any]:
    """Skill has no lower bound, and one very bad value should not flatten the rest."""
    values = np.concatenate([[np.nan], *(each.y for each in lines)])
    ends = [each.lower for each in lines if each.interval and each.lower is not None]
    lowest = np.fmin.reduce(np.concatenate([values, *ends]))
    is_cut = lowest < LOWEST_SKILL_SHOWN < np.fmax.reduce(values)
    return {"guide": 0.0, "y_limits": (LOWEST_SKILL_SHOWN, 1.03) if is_cut else (None, None)}


def detailed(result: Verification, basin: str | None) -> tuple[str, BasinResult]:
    """The basin asked for, by default the first that was verified in detail."""
    name = basin if basin is not None else next(iter(result.detailed), None)
    if name is None or name not in result.detailed:
        raise InputError(f"this plot needs a basin verified in detail; name {name or 'one'} in verification.detail")
    return name, result.basins[name]


def chosen_event(basin: BasinResult, event: str | None) -> Event:
    for each in basin.events:
        if event in (None, each.name):
            return each
    raise InputError(f"the event {event} was not verified; there are: {listing([it.name for it in basin.events])}")


def shown_leads(result: Verification, hours: Sequence[float] | None) -> list[tuple[int, str, Style]]:
    """Place among the detailed leads, label and style of the leads to draw: by default first, middle and last."""
    known = result.detail_hours.tolist()
    if hours is None:
        hours = sorted({known[0], 24.0 if 24 in known[1:-1] else known[(len(known) - 1) // 2], known[-1]})
    if any(it not in known for it in hours):
        raise InputError(f"lead_hours={list(hours)} must be among those verified in detail: {known}")
    return [
        (known.index(it), lead_label(it, result.lead_hours), {"colour": _LEAD_COLOURS[k % 3], "marker": k})
        for k, it in enumerate(hours)
    ]
