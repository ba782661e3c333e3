"""This module plots peak-boxes and the economic value of warnings."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from hydroprob.advice import Peaks, Value
from hydroprob.data.periods import label
from hydroprob.decisions import PeakBox
from hydroprob.errors import InputError
from hydroprob.options import one_of
from hydroprob.report.page import BLUE, GREY, INK, ORANGE, PURPLE, VERMILION, plain

_BOX_COLOURS = (BLUE, VERMILION, PURPLE, INK, "#8c6d1f")


def draw_box(ax: Axes, box: PeakBox, colour: str, x: np.ndarray, **style: Any) -> None:
    """The outer and the interquartile box, and the medians' cross. `x` has the positions of t0 to t100."""
    y = box.height
    for low, high, fill, edge in ((0, 4, "none", (colour, 0.5)), (1, 3, (colour, 0.15), colour)):
        corner, size = (x[low], y[low]), (x[high] - x[low], y[high] - y[low])
        ax.add_patch(Rectangle(corner, *size, facecolor=fill, edgecolor=edge, linewidth=1, zorder=4))
    ax.plot([x[0], x[4], np.nan, x[2], x[2]], [y[2], y[2], np.nan, y[0], y[4]], color=colour, lw=0.6, alpha=0.6)
    ax.plot(x[2], y[2], "*", color=colour, markersize=11, markeredgecolor="white", mew=0.5, zorder=6, **style)


def plot_peak_boxes(
    ax: Axes, peaks: Peaks, *, method: str = "multi", basin: str | None = None, issue_time: Any = None
) -> Axes:
    """Draw one forecast's members and peak-boxes, with the observations, on `ax`, and return `ax`.

    `peaks` comes from `advice.peaks`, and `method` is `multi` or `classic`. `basin` is by default the first, and
    `issue_time` that of the forecast with the highest median peak. Lead times are in hours, and heights are in the
    forecasts' unit.
    """
    one_of("method", method, ("classic", "multi"))
    river = peaks._rivers[
        one_of("basin", next(iter(peaks._rivers)) if basin is None else str(basin), list(peaks._rivers))
    ]
    pairing, name = river.pairing, river.pairing.basins[river.basin]
    own = peaks.boxes[(peaks.boxes["basin"] == name) & (peaks.boxes["method"] == "classic")]
    if issue_time is None and len(own):
        issue_time = own["issue_time"].iloc[own["p50"].argmax()].isoformat()
    issue = pairing.issue_at(issue_time)
    traces, latest, hours = river.traces()[issue], river.latest()[issue], pairing.hours
    ax.plot(hours, traces, color="seagreen", linewidth=0.5, alpha=0.55)[0].set_label("members")
    observed = pairing.observed(river.basin)[issue]
    if np.isfinite(observed).any():
        found = river.observed_peaks(observed, latest)
        ax.plot(hours, observed, color=ORANGE, linewidth=2, zorder=5, label="observed")
        ax.plot(hours[found], observed[found], "*", color=ORANGE, markersize=13, mec=INK, mew=0.5, zorder=7)
    for number, box in enumerate(river.boxes(traces, latest)[method]):
        colour = "#555f69" if method == "classic" else _BOX_COLOURS[number % len(_BOX_COLOURS)]
        ax.plot(box.hours, box.flows, ".", color=colour, markersize=4, zorder=5)
        draw_box(
            ax,
            box,
            colour,
            box.time,
            label=f"{100 * box.share:.0f} % of members" if method == "multi" else "median peak",
        )
    kind = "classic peak-box" if method == "classic" else "multi-peak boxes"
    ax.set_title(plain(f"{name}: {kind}"), loc="left")
    ax.set_xlabel(f"lead (h) of the forecast made at {label(pairing.issues[issue] + pairing.step)}")
    ax.set_ylabel(f"{pairing.target.noun} ({pairing.unit})")
    ax.set_ylim(bottom=None if pairing.target.signed else 0)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_flood_risk(ax: Axes, value: Value, *, case: str = "single_valued") -> Axes:
    """Draw the expected annual damage against the cost-loss ratio on `ax`, and return `ax`.

    `value` comes from `advice.value`, and `case` is one of the cases in its table, such as `probabilistic`. Each lead
    time has a line, and a dashed line shows the damage with no warning.
    """
    own = _case(value.table, case)
    leads = own.groupby("lead_hours")
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(leads)))
    for number, (lead, rows) in enumerate(leads):
        named = f"{lead:g} h" if number % -(-len(leads) // 8) == 0 else None
        ax.plot(rows["cost_loss"], rows["damage"], color=colours[number], marker="." * (len(rows) < 3), label=named)
    ax.axhline(_case(value.table, "no_warning")["damage"].iloc[0], color=GREY, linestyle="--", label="no warning")
    ax.set(xlabel="cost-loss ratio", ylabel="expected annual damage", xlim=(0, 1))
    ax.set_title(case.replace("_", "-"), loc="left")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_best_lead(ax: Axes, value: Value) -> Axes:
    """Draw the lead time with the least damage, in hours, against the cost-loss ratio on `ax`, and return `ax`.

    `value` comes from `advice.value`. Each case has a line, with a gap where no warning is worth its cost.
    """
    for (case, rows), width in zip(value.best_lead.groupby("case", sort=False), (7, 4.5, 2.5, 1.2), strict=False):
        ends = rows[["cost_loss_from", "cost_loss_to"]].to_numpy().ravel()
        name = str(case).replace("_", "-")
        ax.plot(ends, rows["lead_hours"].repeat(2), linewidth=width / 2, solid_capstyle="butt", label=name)
    ax.set(xlabel="cost-loss ratio", ylabel="best lead (h)", xlim=(0, 1))
    ax.set_ylim(bottom=0)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _case(table: pd.DataFrame, case: str) -> pd.DataFrame:
    if case not in set(table["case"]):
        raise InputError(f"there is no case {case!r} in this result; choose from {', '.join(table['case'].unique())}")
    return table[table["case"] == case]
