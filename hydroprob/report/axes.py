"""What the verification plots share: lead axes, lines with bands, legends and labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hydroprob.errors import InputError
from hydroprob.report.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, plain
from hydroprob.verification.options import Event, listing
from hydroprob.verification.result import BasinResult, Verification
from hydroprob.verification.terminal import lead_label

MARKERS = "osD^vP*X"
_BUILT_IN_COLOURS = {"persistence": GREEN, "climatology": GREY, "seasonal_climatology": PURPLE}
_OWN_COLOURS = (BLUE, VERMILION, ORANGE, SKY, INK)
_LEAD_COLOURS = (BLUE, ORANGE, PURPLE)


def style_of(result: Verification, forecast: str) -> dict[str, Any]:
    """A forecast keeps its colour and its marker in every plot."""
    number = [*result.forecasts, *_BUILT_IN_COLOURS].index(forecast)
    colour = _BUILT_IN_COLOURS.get(forecast) or _OWN_COLOURS[number % len(_OWN_COLOURS)]
    return {"color": colour, "marker": MARKERS[number % len(MARKERS)]}


def lead_scale(result: Verification) -> float:
    return 1.0 if (result.lead_hours % 24).any() else 24.0


def lead_axis(axes: Axes, result: Verification, label: str) -> None:
    in_hours = lead_scale(result) == 1
    axes.set(xlabel=f"lead ({'hours' if in_hours else 'days'})", ylabel=plain(label))
    steps = [1, 1.2, 2, 2.4, 3, 6, 10] if in_hours and result.lead_hours[-1] > 48 else [1, 2, 5, 10]
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=steps, min_n_ticks=1))


def curve(axes: Axes, x: np.ndarray, rows: pd.DataFrame, label: str, band: bool = True, **style: str) -> None:
    """`value` as a line, and `lower` to `upper` as a band, or as a bar where there is only one point."""
    if rows.empty:
        return
    (line,) = axes.plot(x, rows["value"].to_numpy(), label=plain(label), markersize=3.5, linewidth=1.6)
    line.set(markevery=max(1, len(rows) // 12), **style)
    lower, upper = rows["lower"].to_numpy(float), rows["upper"].to_numpy(float)
    if band and len(rows) == 1:
        axes.vlines(x, lower, upper, color=line.get_color(), alpha=0.4, linewidth=4)
    elif band:
        axes.fill_between(x, lower, upper, color=line.get_color(), alpha=0.16, linewidth=0)


def lead_curve(
    axes: Axes, result: Verification, rows: pd.DataFrame, label: str, band: bool = True, **style: str
) -> None:
    curve(axes, rows.index.to_numpy(float) / lead_scale(result), rows, label, band, **style)


def legend(axes: Axes) -> None:
    """Above the plot, where it hides nothing."""
    labels = axes.get_legend_handles_labels()[1]
    if not labels:
        return
    room = 15 * axes.figure.bbox.width / axes.figure.dpi * axes.get_position().width  # in letters
    columns = max(1, int(room // (np.mean([len(it) for it in labels]) + 6)))
    rows = -(-len(labels) // columns)
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1.01), "borderaxespad": 0}
    axes.legend(ncols=-(-len(labels) // rows), columnspacing=1.2, handlelength=1.6, **(place if rows <= 2 else {}))


def guide(axes: Axes, level: float | None = None) -> None:
    """The line that a perfect or a skill-less forecast would follow: level, or else the diagonal."""
    if level is None:
        axes.plot([0, 1], [0, 1], color=INK, linewidth=0.8, linestyle="--")
    else:
        axes.axhline(level, color=INK, linewidth=0.8, linestyle="--")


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


def shown_leads(result: Verification, hours: Sequence[float] | None) -> list[tuple[int, str, dict[str, str]]]:
    """Place among the detailed leads, label and style of the leads to draw: by default first, middle and last."""
    known = result.detail_hours.tolist()
    if hours is None:
        hours = sorted({known[0], 24.0 if 24 in known[1:-1] else known[(len(known) - 1) // 2], known[-1]})
    if any(it not in known for it in hours):
        raise InputError(f"lead_hours={list(hours)} must be among those verified in detail: {known}")
    return [
        (known.index(it), lead_label(it, result.lead_hours), {"color": _LEAD_COLOURS[k % 3], "marker": MARKERS[k % 8]})
        for k, it in enumerate(hours)
    ]
