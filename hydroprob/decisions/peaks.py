"""This module decides which local maxima of a hydrograph are flood peaks (Giordani et al. 2019, steps 1 and 2)."""

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Self

import numpy as np

from hydroprob.errors import InputError

# On the paper's river, the Verzasca, the flow exceeded on 10 % of days lies this far above the median (m3/s).
_PAPERS_RANGE = 18.4


@dataclass(frozen=True)
class PeakSettings:
    """The settings for finding and grouping flood peaks. Flows are in the unit of the traces.

    The defaults are those of Giordani et al. (2019), for a basin of 186 km2, flows in m3/s and hourly steps.

    - `low_flow` is the lowest height of a peak, and `prominence` is how far the flow must fall on both sides of it.
    - A trace that stays below `small_flow` needs only `small_prominence`.
    - A peak within `edge_hours` of an end of the trace needs only `edge_prominence`.
    - Of the peaks within `window_hours` of each other, the highest is kept.
    - `hours_per_flow` is the weight of a unit of flow, in hours, when peaks are clustered.
    - `count_all_members` says whether members without a peak count in the mean number of peaks.
    """

    low_flow: float = 23.1  # lower peaks are dropped (T_low)
    prominence: float = 8.0  # how far the flow must fall on both sides of a peak
    small_flow: float = 100.0  # a trace that stays below this ...
    small_prominence: float = 2.0  # ... needs only this prominence
    edge_hours: float = 5.0  # a peak this near to an end of the trace ...
    edge_prominence: float = 1.0  # ... needs only this prominence
    window_hours: float = 10.0  # of peaks this near to each other, the highest is kept
    hours_per_flow: float = 0.1  # what a unit of flow weighs against time in the clustering
    count_all_members: bool = True  # whether members without a peak count in the mean number of peaks

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            signed = field.name in ("low_flow", "small_flow")  # a water level may be negative
            if not (isinstance(value, Real) and np.isfinite(float(value)) and (signed or float(value) >= 0)):
                rule = "a number" if signed else "a number of 0 or more"
                raise InputError(f"the peak setting {field.name} must be {rule}, not {value!r}")

    def in_unit(self, factor: float) -> Self:
        """Return the equivalent settings for flows that were multiplied by `factor`."""
        flows = ("low_flow", "prominence", "small_flow", "small_prominence", "edge_prominence")
        scaled = {name: getattr(self, name) * factor for name in flows}
        return replace(self, **scaled, hours_per_flow=self.hours_per_flow / factor)

    @classmethod
    def for_river(cls, median_flow: float, high_flow: float, peak_hours: float, step_hours: float) -> Self:
        """Return the default settings, scaled to a river.

        `median_flow` and `high_flow` are its median and its 90 % quantile, `peak_hours` is the typical width of its
        peaks, and `step_hours` is the time step. Peaks are grouped by time alone, because a flood of many times
        `high_flow` would otherwise be split by height.
        """
        paper, scale = cls(), max(high_flow - median_flow, 0.01 * high_flow, 0) / _PAPERS_RANGE
        window = max(peak_hours if np.isfinite(peak_hours) else paper.window_hours, step_hours)
        return cls(
            low_flow=max(high_flow, 0),
            prominence=paper.prominence * scale,
            small_flow=max(high_flow, 0) + (paper.small_flow - paper.low_flow) * scale,
            small_prominence=paper.small_prominence * scale,
            edge_hours=max(window / 2, 2 * step_hours),
            edge_prominence=paper.edge_prominence * scale,
            window_hours=window,
            hours_per_flow=0.0,
            count_all_members=False,
        )


def find_peaks(flow: np.ndarray, hours: np.ndarray, settings: PeakSettings) -> np.ndarray:
    """Return the indices of the peaks of `flow` [lead], whose times are `hours` [lead], according to `settings`.

    Missing values are skipped. The first and the last value are never peaks.
    """
    known = np.flatnonzero(np.isfinite(flow))
    flow, hours = np.asarray(flow, float)[known], np.asarray(hours, float)[known]
    if len(flow) < 3 or flow.max() < settings.low_flow:
        return known[:0]
    from scipy import signal  # here, since a forecast run without a flood should not wait for this import

    usual = settings.small_prominence if flow.max() < settings.small_flow else settings.prominence
    at_edge = np.minimum(hours - hours[0], hours[-1] - hours) < settings.edge_hours
    needed = np.where(at_edge, settings.edge_prominence, usual).astype(float)
    found, _ = signal.find_peaks(flow, height=settings.low_flow, prominence=needed)
    kept: list[int] = []
    for peak in found[np.argsort(-flow[found], kind="stable")]:
        if all(abs(hours[peak] - hours[higher]) > settings.window_hours for higher in kept):
            kept.append(peak)
    return known[sorted(kept)]


def typical_peak_hours(flow: np.ndarray, step_hours: float) -> float:
    """The median width, halfway up, of the floods in a record; NaN if it has none."""
    flow = flow[np.isfinite(flow)]
    if len(flow) < 3:
        return np.nan
    from scipy import signal

    flow = flow - flow.min()  # a water level's datum must not matter
    median, high = np.quantile(flow, [0.5, 0.9])
    settings = PeakSettings.for_river(median, high, np.nan, step_hours)
    _, found = signal.find_peaks(flow, height=settings.low_flow, prominence=settings.prominence, width=0)
    return float(np.median(found["widths"])) * step_hours if len(found["widths"]) else np.nan
