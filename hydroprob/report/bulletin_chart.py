"""The bulletin's fan chart: the recent flow, the forecast's bands, the thresholds and the peak-boxes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from hydroprob.advice.archive import Archive
from hydroprob.advice.thresholds import Threshold
from hydroprob.decisions import PeakBox
from hydroprob.report import bulletin_words as words
from hydroprob.report.decision_plots import draw_box
from hydroprob.report.page import BLUE, GREY, INK, plain

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_BOX = "#6a3d9a"


@dataclass(frozen=True)
class Chart:
    archive: Archive
    quantiles: np.ndarray  # [lead, LEVELS]
    past: pd.Series
    thresholds: Sequence[tuple[Threshold, str]]  # each with its colour
    boxes: Sequence[PeakBox]

    def place(self, hours: np.ndarray) -> np.ndarray:
        """A mean is drawn in the middle of its step."""
        return dates.date2num(self.archive.issues[0]) + (hours + self.archive.step_hours / 2) / 24

    def draw(self, ax: Axes, *, narrow: bool) -> None:
        archive, (low, lower, median, upper, high) = self.archive, self.quantiles.T
        x, now = self.place(archive.hours), dates.date2num(archive.issues[0] + archive.step)
        past = self.past[self.past.index >= archive.issues[0] - archive.leads[-1] * (0.3 if narrow else 0.5)]
        dots = "o" if len(x) <= 31 else ""
        before = dates.date2num(past.index) + archive.step_hours / 48
        if past.notna().any():
            ax.plot(before, past, color=INK, marker=dots, markersize=3, label="observed")
        ax.plot(x, median, color=BLUE, linewidth=2, marker=dots, markersize=3, zorder=5, label="median")
        wide = x if len(x) > 1 else x + np.array([-1, 1]) * archive.spacing / 96
        ax.fill_between(wide, lower, upper, color=BLUE, alpha=0.3, linewidth=0, label="50 %")
        ax.fill_between(wide, low, high, color=BLUE, alpha=0.16, linewidth=0, label="90 %")
        whole_steps = np.array([-1, -1, 0, 1, 1]) * archive.step_hours / 2  # or a box within one day has no width
        for number, box in enumerate(self.boxes):
            draw_box(ax, box, _BOX, self.place(box.time + whole_steps), label=None if number else "peak")

        fan = np.nanmax(np.r_[high, past, [box.height[3] for box in self.boxes], 1e-6])
        # The highest peaks and the next threshold are shown too, unless that would flatten the forecast.
        above = [each.flow for each, _ in self.thresholds if fan < each.flow < 3 * fan]
        top = 1.1 * max([min(above, default=fan), *(min(box.height[4], 1.5 * fan) for box in self.boxes)])
        ax.set(xlim=(min([*before[:1], now]) - archive.spacing / 48, x[-1] + archive.spacing / 48), ylim=(0, top))
        self._thresholds(ax, top)
        ax.axvline(now, color=GREY, linewidth=1, linestyle=":")
        self._time_axis(ax, 5 if narrow else 11)
        ax.set_ylabel(f"flow ({words.unit(archive)})")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, handlelength=1.2, columnspacing=0.9,
                  handletextpad=0.4, borderaxespad=0.2, borderpad=0)  # fmt: skip

    def _thresholds(self, ax: Axes, top: float) -> None:
        free = 0.0
        for threshold, colour in sorted(self.thresholds, key=lambda each: each[0].flow):
            if threshold.flow > top:
                break
            ax.axhline(threshold.flow, color=colour, linewidth=1.1, linestyle=(0, (5, 3)), zorder=3)
            height = max(threshold.flow / top + 0.012, free)
            free = height + 0.065
            name = threshold.name if len(threshold.name) <= 24 else threshold.name[:23] + "…"
            backing = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 0.4}
            ax.text(0.008, height, plain(f"{name}, {words.flow(threshold.flow)}"), transform=ax.transAxes,
                    color=colour, fontsize=8, va="bottom", bbox=backing, zorder=5.5)  # fmt: skip

    def _time_axis(self, ax: Axes, most: int) -> None:
        first, last = ax.get_xlim()
        if words.in_days(self.archive):
            every, anchor = int(np.ceil((last - first) / most)), self.place(self.archive.hours[:1])[0]
            ticks = np.r_[np.arange(anchor - every, first, -every)[::-1], np.arange(anchor, last, every)]
            ax.set_xticks(ticks, [f"{day:%a}\n{day.day} {day:%b}" for day in dates.num2date(ticks)])
        else:
            locator = dates.AutoDateLocator(minticks=2, maxticks=most)
            ax.xaxis.set_major_locator(locator)
            formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
            zeros = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, None, formats, None, zeros, False))
