"""This module draws a `Chart` on matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hydroprob.report.charts import INK, Chart, Line
from hydroprob.report.page import plain

_MARKERS, _DASHES = "osD^vP*X", ("-", "--", ":")
_GUIDE: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": "--"}


def draw_chart(axes: Axes, chart: Chart) -> None:
    for line in chart.lines:
        _draw_line(axes, line)
    if chart.guide == "diagonal":
        axes.plot([0, 1], [0, 1], **_GUIDE)
    elif chart.guide is not None:
        axes.axhline(chart.guide, **_GUIDE)
    if chart.x_ticks is not None:
        axes.set_xticks(chart.x_ticks)
    axes.set(xlabel=plain(chart.x_label), ylabel=plain(chart.y_label))
    for name, limits in (("x", chart.x_limits), ("y", chart.y_limits)):
        if limits != (None, None):
            axes.set(**{f"{name}lim": limits})
        if name in chart.percent:
            getattr(axes, f"{name}axis").set_major_formatter(PercentFormatter(1))
    legend(axes)


def _draw_line(axes: Axes, line: Line) -> None:
    axes.plot(
        line.x,
        line.y,
        label=plain(line.label),
        color=line.colour,
        linewidth=1.6,
        linestyle="" if line.dash is None else _DASHES[line.dash % len(_DASHES)],
        marker="" if line.marker is None else _MARKERS[line.marker % len(_MARKERS)],
        markersize=3.5,
        markevery=max(1, len(line.x) // 12),
    )
    if line.lower is not None and line.upper is not None:
        if line.interval == "band":
            axes.fill_between(line.x, line.lower, line.upper, color=line.colour, alpha=0.16, linewidth=0)
        elif line.interval == "bars":
            axes.vlines(line.x, line.lower, line.upper, color=line.colour, alpha=0.35, linewidth=1.5)
    for x, y, text in zip(line.x, line.y, line.texts or (), strict=False):
        axes.text(x, y, text, color=line.colour, fontsize=7, ha="center", va="center")


def legend(axes: Axes) -> None:
    """Put the legend above the plot, where it hides nothing."""
    labels = axes.get_legend_handles_labels()[1]
    if not labels:
        return
    room = 15 * axes.figure.bbox.width / axes.figure.dpi * axes.get_position().width  # in letters
    columns = max(1, int(room // (np.mean([len(it) for it in labels]) + 6)))
    rows = -(-len(labels) // columns)
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1.01), "borderaxespad": 0}
    axes.legend(ncols=-(-len(labels) // rows), columnspacing=1.2, handlelength=1.6, **(place if rows <= 2 else {}))
