"""This module writes the page of `hydroprob sensitivity`."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hydroprob.report import page


def write_sensitivity(
    table: pd.DataFrame, means: pd.DataFrame, path: Path, *, source: str, summary: str, plots: int
) -> None:
    """`table` has a row per basin and parameter, the largest effect first; `means` is over its basins."""
    basins = list(table.groupby("basin", sort=False))
    sections = [page.Section("Result", summary)]
    if len(basins) > 1:
        text = "Means over the basins. The column sensitive is the share of the basins in which a parameter is so."
        sections.append(page.Section(f"All {len(basins)} basins", text, _pictures(means), means))
    sections += [
        page.Section(f"Basin {basin}", pictures=_pictures(rows), table=rows.drop(columns="basin"))
        for basin, rows in basins[:plots]
    ]
    page.write_page(path, title="Which of HBV's parameters matter", subtitle=source, sections=sections)


def _pictures(rows: pd.DataFrame) -> list[page.Picture]:
    return [
        page.Picture(
            "Size of the effects",
            page.draw(partial(_bars, rows), height=4.4),
            "How far the objective moves, on average, across the screened range of each parameter. Morris takes large "
            "steps, which can pass over the optimum; the gradient is the slope at each point, and is mostly larger.",
        ),
        page.Picture(
            "Size against variation",
            page.draw(partial(_scatter, rows), height=4.4),
            "Numbers are the ranks in the bar chart. Above the line, a parameter's effect depends strongly on its own "
            "value or on the other parameters, as it does near an optimum.",
        ),
    ]


def _bars(rows: pd.DataFrame, axes: Axes) -> None:
    place, box = np.arange(len(rows)), axes.get_position()
    axes.set_position((0.36, box.y0, box.x1 - 0.36, box.height))
    axes.barh(place - 0.2, rows["mu_star"], 0.4, color=page.BLUE, label="Morris, mu*")
    axes.barh(place + 0.2, rows["gradient"], 0.4, color=page.ORANGE, label="gradient")
    axes.set_yticks(place, [f"{name}  {rank}" for rank, name in enumerate(rows["parameter"], 1)])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="change in the objective")
    axes.grid(axis="y", visible=False)
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))


def _scatter(rows: pd.DataFrame, axes: Axes) -> None:
    marked = rows["sensitive"].to_numpy() >= 0.5
    axes.axline((0, 0), slope=1, color=page.GREY, linewidth=0.8)
    for chosen, colour, label in ((marked, page.BLUE, "sensitive"), (~marked, page.GREY, "others")):
        axes.scatter(rows["mu_star"][chosen], rows["sigma"][chosen], color=colour, s=18, label=label)
    for rank, point in enumerate(zip(rows["mu_star"][marked], rows["sigma"][marked], strict=True)):
        axes.annotate(str(np.flatnonzero(marked)[rank] + 1), point, xytext=(4, 2), textcoords="offset points")
    axes.set(xlabel="mu*, the mean size of the effects", ylabel="sigma, their standard deviation")
    axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
