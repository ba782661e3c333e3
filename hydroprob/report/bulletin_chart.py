"""This module computes the geometry of a bulletin's chart, which a template draws as SVG.

Positions are in percent of the plot, so on any screen the browser stretches the lines and keeps the size of the text.
This also draws a thousand basins in the time that matplotlib needs for ten.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.decisions import PeakBox
from hydroprob.durations import HOUR
from hydroprob.report.bulletin_gauge import Readings
from hydroprob.report.bulletin_risk import Risk
from hydroprob.report.bulletin_words import Wording

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_DOTS, _MOST_TICKS = 31, 10
_LABEL_HEIGHT = 7  # percent that a threshold's label needs
_TICK_HOURS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 72, 120, 168, 336, 720, 1440)


def round_step(span: float, most: int) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that cuts `span` into at most so many parts."""
    power = 10.0 ** math.floor(math.log10(span / most))
    return next(power * each for each in (1, 2, 5, 10) if power * each * most >= span)


class ChartFrame:
    """The time axis, which all basins share. Times are hours after the issue time, at the start of a step."""

    def __init__(self, words: Wording, past_share: float = 0.5) -> None:
        """It reaches back by `past_share` of the horizon."""
        self.words, pairing = words, words.pairing
        self.width_hours = pairing.step_hours or pairing.spacing
        self.centre = pairing.step_hours / 2  # a mean is drawn in the middle of its step
        self.first = -max(pairing.hours[-1] * past_share // self.width_hours - 1, 2) * self.width_hours
        self.left = self.first + self.centre - self.width_hours / 2
        self.right = pairing.hours[-1] + self.centre + self.width_hours / 2
        step = max(pairing.step_hours, pairing.record_hours)
        self.past_hours = -np.arange(0, 1e-6 - self.first, step)[::-1]
        self.past_times = pairing.issues[-1] + (self.past_hours * HOUR).astype("m8[ns]")
        self.now, self.ticks = float(self.x(np.array(self.centre))), self._ticks()

    def x(self, hours: np.ndarray) -> np.ndarray:
        return 100 * (hours + self.centre - self.left) / (self.right - self.left)

    def _ticks(self) -> list[tuple[float, str, str]]:
        """Position, and two lines of text."""
        issue, span = pd.Timestamp(self.words.pairing.issues[-1]), self.right - self.left
        every = next((it for it in _TICK_HOURS if it * _MOST_TICKS >= span and it >= self.width_hours), span / 8)
        start = self.words.pairing.hours[0] if self.words.in_days else (issue.normalize() - issue) / pd.Timedelta(HOUR)
        ticks = []
        for hours in start + every * np.arange((self.left - start) // every, (self.right - start) // every + 1):
            time = issue + pd.Timedelta(hours=hours)
            x = float(self.x(hours if self.words.in_days else hours - self.centre))
            if 2 < x < 98:
                ticks.append((x, f"{time:%a}" if every >= 24 else f"{time:%H:%M}", f"{time.day} {time:%b}"))
        return ticks

    def bars(self, hours: np.ndarray, start: np.ndarray, end: np.ndarray) -> str:
        """A path of bars that hang from `start` to `end`."""
        x, half = self.x(hours), 40 * self.width_hours / (self.right - self.left)
        shown = zip(x.tolist(), start.tolist(), end.tolist(), strict=True)
        return "".join(
            f"M{at - half:.2f} {a:.0f}h{2 * half:.2f}V{b:.0f}h{-2 * half:.2f}z" for at, a, b in shown if b > a
        )


class HeightScale:
    """The vertical axis of a chart that shows these values, with its ticks and the thresholds within it."""

    def __init__(self, words: Wording, shown: np.ndarray, risks: Sequence[Risk], also: float = np.nan) -> None:
        values = [each.exceedance.threshold.value for each in risks]
        shown = np.r_[shown, also]
        self.bottom, self.top = _range(
            shown if np.isfinite(shown).any() else np.zeros(1), values, words.pairing.target.signed
        )
        step = round_step(self.top - self.bottom, 6)
        decimals = max(0, -math.floor(math.log10(step)))
        ticks = step * np.arange(math.ceil(self.bottom / step), math.floor(self.top / step) + 1)
        texts = (f"{each:z.{decimals}f}".replace("-", "−") for each in ticks.tolist())
        self.ticks = list(zip(self.y(ticks).tolist(), texts, strict=True))
        self.thresholds = _thresholds(words, risks, self.y(values))

    def y(self, values: Any) -> np.ndarray:
        return 100 * (self.top - np.asarray(values, float)) / (self.top - self.bottom)


def gauge_marks(frame: ChartFrame, readings: Readings, scale: HeightScale) -> dict[str, Any]:
    """Return the line of the accepted readings, and a mark for each flagged one, kept inside the chart."""
    positions, x = frame.words.pairing.positions(frame.past_times, exact=False), frame.x(frame.past_hours)
    accepted, flagged = scale.y(readings.accepted[positions]), scale.y(readings.flagged[positions]).clip(0, 100)
    marked = np.flatnonzero(~np.isnan(flagged))
    marked = marked[:: max(1, len(marked) // _MOST_DOTS)]
    return {
        "observed": line(x, accepted),
        "observed_dots": _dots(x, accepted),
        "flagged": list(zip(x[marked].tolist(), flagged[marked].tolist(), strict=True)),
    }


def hydrograph(
    frame: ChartFrame, readings: Readings, quantiles: np.ndarray, risks: Sequence[Risk], boxes: Sequence[PeakBox],
    beside: np.ndarray | None = None,
) -> dict[str, Any]:  # fmt: skip
    """`quantiles` are [lead, LEVELS]. `beside` [lead, (5 %, median, 95 %)] is another forecast to draw behind them."""
    words, hours, now = frame.words, frame.words.pairing.hours, readings.at_issue()
    quantiles = np.column_stack([quantiles, np.full((len(hours), 3), np.nan) if beside is None else beside])
    if np.isfinite(now) and hours[0] > 0:  # the forecast starts from the last observation
        hours, quantiles = np.r_[0, hours], np.vstack([np.where(np.isnan(quantiles[0]), np.nan, now), quantiles])
    elif len(hours) == 1:
        hours, quantiles = hours + np.array([-0.25, 0.25]) * frame.width_hours, quantiles.repeat(2, 0)
    outlines = [(np.quantile(box.hours, LEVELS), np.quantile(box.flows, LEVELS)) for box in boxes]
    past = readings.accepted[words.pairing.positions(frame.past_times, exact=False)]
    scale = HeightScale(words, np.concatenate([past, quantiles.ravel(), *(each for _, each in outlines)]), risks)
    x, y = frame.x(hours), scale.y(quantiles)
    whole_steps = np.array([-1, -1, 0, 1, 1]) * frame.centre  # or a box within one day has no width
    return {
        "scale": scale,
        "median": line(x, y[:, 2]),
        "median_dots": _dots(x[hours > 0], y[hours > 0, 2]),
        "outer": band(x, y[:, 0], y[:, 4]),
        "inner": band(x, y[:, 1], y[:, 3]),
        "beside": line(x, y[:, 6]),
        "beside_outer": band(x, y[:, 5], y[:, 7]),
        "boxes": [(frame.x(times + whole_steps).tolist(), scale.y(heights).tolist()) for times, heights in outlines],
        **gauge_marks(frame, readings, scale),
    }


def _range(shown: np.ndarray, thresholds: list[float], signed: bool) -> tuple[float, float]:
    """The next threshold above is shown too, unless that would flatten the forecast."""
    low, high = float(np.nanmin(shown)) if signed else 0.0, float(np.nanmax(shown))
    span = max(high - low, 0.1 if signed else 1e-6)
    high = min((each for each in thresholds if high < each < low + 3 * span), default=high)
    span = max(high - low, span)
    return low - 0.1 * span * signed, low + 1.1 * span


def _thresholds(words: Wording, risks: Sequence[Risk], heights: np.ndarray) -> list[dict[str, Any]]:
    lines, free = [], 100.0
    for height, risk in sorted(zip(heights.tolist(), risks, strict=True), key=lambda each: -each[0]):
        if 0 <= height <= 100:
            label = min(height, free)
            free = label - _LABEL_HEIGHT
            name = risk.name if len(risk.name) <= 24 else risk.name[:23] + "…"
            text = f"{name}, {words.amount(risk.exceedance.threshold.value)}"
            lines.append({"y": height, "label_y": label, "text": text, "grade": risk.grade_at(1)})
    return lines


def _pieces(x: np.ndarray, y: np.ndarray) -> list[list[str]]:
    """The points of each stretch without a gap."""
    pieces: list[list[str]] = [[]]
    for across, down in zip(x.tolist(), y.tolist(), strict=True):
        if math.isnan(down):
            pieces.append([])
        else:
            pieces[-1].append(f"{across:.2f} {down:.1f}")
    return [each for each in pieces if each]


def line(x: np.ndarray, y: np.ndarray) -> str:
    return "".join(f"M{'L'.join(points)}h0" for points in _pieces(x, y))


def _dots(x: np.ndarray, y: np.ndarray) -> str:
    return "".join(f"M{point}h0" for points in _pieces(x, y) for point in points) if len(x) <= _MOST_DOTS else ""


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    sides = zip(_pieces(x, low), _pieces(x, high), strict=True)
    return "".join(f"M{'L'.join([*lower, *upper[::-1]])}z" for lower, upper in sides)
