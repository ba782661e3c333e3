"""This module draws fan charts of the forecasts around a basin's largest verified flow."""

import numpy as np
from matplotlib.axes import Axes

from hydroprob.data.steps import duration
from hydroprob.data.targets import TARGETS
from hydroprob.report.axes import legend
from hydroprob.report.chart_parts import detailed, shown_leads
from hydroprob.report.page import BLUE, INK, plain
from hydroprob.verification.result import Example, Verification


def _example(result: Verification, basin: str | None) -> Example:
    example = detailed(result, basin)[1].example
    assert example is not None
    return example


def _fan(axes: Axes, result: Verification, time: np.ndarray, quantiles: np.ndarray, labelled: bool = True) -> None:
    """`quantiles[time, 5]` are those of 5, 25, 50, 75 and 95 %."""
    for outer, percent, alpha in ((0, 90, 0.18), (1, 50, 0.32)) if result.members > 1 else ():
        lower, upper, label = quantiles[:, outer], quantiles[:, 4 - outer], f"{percent} % interval" * labelled
        if len(time) == 1:
            axes.vlines(time, lower, upper, color=BLUE, alpha=alpha, linewidth=6, label=label)
        else:
            axes.fill_between(time, lower, upper, color=BLUE, alpha=alpha, linewidth=0, label=label)
    label = ("median" if result.members > 1 else "forecast") * labelled
    axes.plot(time, quantiles[:, 2], color=BLUE, linewidth=1.5, marker="." if len(time) == 1 else "", label=label)


def _finish(axes: Axes, result: Verification, example: Example) -> None:
    marker = "." if len(example.time) < 200 else ""
    axes.plot(example.time, example.observed, color=INK, linewidth=1, marker=marker, markersize=3.5, label="observed")
    axes.set_ylabel(plain(f"{TARGETS[result.target].noun} ({result.units})"))
    if not TARGETS[result.target].signed:
        axes.set_ylim(bottom=min(0, axes.dataLim.y0))
    if len(example.time) > 1:
        axes.set_xlim(*example.time[[0, -1]])
    legend(axes)


def plot_hydrograph(
    axes: Axes, result: Verification, *, basin: str | None = None, lead_hours: float | None = None
) -> None:
    """Draw the forecasts of one lead time and the observations, around the largest verified flow, on `axes`.

    The chart shows the median and the 50 % and 90 % intervals, in `result.units`. `result` comes from `verify`. `basin`
    and `lead_hours` must have been verified in detail, and the default of each is the first that was.
    """
    example = _example(result, basin)
    hours = result.detail_hours[shown_leads(result, None if lead_hours is None else [lead_hours])[0][0]]
    time = example.issues + duration(hours)
    shown = (time >= example.time[0]) & (time <= example.time[-1])
    quantiles = example.quantiles[shown, result.lead_hours.tolist().index(hours)]
    spacing = np.diff(time[shown])
    breaks = np.flatnonzero(spacing > 3 * np.median(spacing)) + 1 if len(spacing) else np.arange(0)
    for number, part in enumerate(np.split(np.arange(shown.sum()), breaks)):  # no line across a gap in the archive
        _fan(axes, result, time[shown][part], quantiles[part], number == 0)
    _finish(axes, result, example)


def plot_fan(axes: Axes, result: Verification, *, basin: str | None = None) -> None:
    """Draw successive whole forecasts and the observations, around the largest verified flow, on `axes`.

    The forecasts do not overlap, and one of them has that flow in the middle of its lead times. Each shows the median
    and the 50 % and 90 % intervals, in `result.units`. `result` comes from `verify`. `basin` is by default the first
    that was verified in detail.
    """
    example = _example(result, basin)
    leads = np.array([duration(hours) for hours in result.lead_hours])
    span = leads[-1] - leads[0] + duration(max(result.step_hours, 1))
    central = int(np.abs(example.issues + leads[len(leads) // 2] - example.peak).argmin())
    chosen = [central]
    for issue in (*range(central + 1, len(example.issues)), *range(central - 1, -1, -1)):
        if np.abs(example.issues[chosen] - example.issues[issue]).min() >= span:
            chosen.append(issue)
    for issue in chosen:
        time = example.issues[issue] + leads
        shown = (time >= example.time[0]) & (time <= example.time[-1])
        _fan(axes, result, time[shown], example.quantiles[issue, shown], issue == central)
    _finish(axes, result, example)
