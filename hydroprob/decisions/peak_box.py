"""Peak-boxes show the height and timing of floods, by the classic method or that of Giordani et al. (2019)."""

from dataclasses import dataclass

import numpy as np

from hydroprob.decisions.peaks import PeakSettings, find_peaks
from hydroprob.errors import InputError

PERCENTILES = (0, 25, 50, 75, 100)
_STARTS = 24


@dataclass(frozen=True, eq=False)
class PeakBox:
    """The forecast of one flood, as the peaks of the members that have this flood.

    `hours` and `flows` [member] are the times and heights of those peaks. `share` is the fraction of all members that
    have the flood. `edge_share` is the fraction of those whose highest flow is their first or last value, and so may
    not be a peak.
    """

    hours: np.ndarray  # when each of those members peaks
    flows: np.ndarray  # and how high
    share: float  # those members among all
    edge_share: float = 0.0  # those among them whose highest flow is their first or last, and so maybe no peak

    @property
    def time(self) -> np.ndarray:
        """The percentiles 0, 25, 50, 75 and 100 of the times of the peaks, in hours."""
        return np.percentile(self.hours, PERCENTILES)

    @property
    def height(self) -> np.ndarray:
        """The percentiles 0, 25, 50, 75 and 100 of the heights of the peaks, in the unit of `flows`."""
        return np.percentile(self.flows, PERCENTILES)

    @property
    def sharpness(self) -> tuple[float, float]:
        """The areas of the outer box and of the interquartile box, in flow times hours.

        For flows in m3/s, multiply by 3.6 and divide by the basin's area in km2 to get mm.
        """
        time, height = self.time, self.height
        return (time[4] - time[0]) * (height[4] - height[0]), (time[3] - time[1]) * (height[3] - height[1])

    def outcome(self, hours: float, flow: float) -> str:
        """Classify an observed peak of height `flow` at the time `hours`. A box includes its boundary.

        The result is `iqr_hit` within the interquartile box, `hit` elsewhere within the outer box, and otherwise
        `miss`.
        """
        time, height = self.time, self.height
        for name, low, high in (("iqr_hit", 1, 3), ("hit", 0, 4)):
            if time[low] <= hours <= time[high] and height[low] <= flow <= height[high]:
                return name
        return "miss"


def classic_box(traces: np.ndarray, hours: np.ndarray) -> PeakBox | None:
    """Return the `PeakBox` around the highest flow of each member, or None if all values are missing.

    `traces` [lead, member] are the flows, and `hours` [lead] are their increasing times.
    """
    traces, hours = _present(traces, hours)
    if not traces.size:
        return None
    known, highest = np.isfinite(traces), np.nanargmax(traces, axis=0)
    at_edge = (highest == known.argmax(0)) | (highest == len(hours) - 1 - known[::-1].argmax(0))
    return PeakBox(hours[highest], np.nanmax(traces, axis=0), 1.0, float(at_edge.mean()))


def multi_peak_boxes(traces: np.ndarray, hours: np.ndarray, settings: PeakSettings) -> list[PeakBox]:
    """Return one `PeakBox` for each flood in `traces` [lead, member], the earliest first.

    `hours` [lead] are the increasing times, and `settings` say how peaks are found and grouped. The order of the
    members does not matter.
    """
    traces, hours = _present(traces, hours)
    peaks = [find_peaks(trace, hours, settings) for trace in traces.T]
    counts = np.array([len(each) for each in peaks], dtype=int)
    if not counts.any():
        return []
    member, lead = np.repeat(np.arange(len(peaks)), counts), np.concatenate(peaks)
    order = np.lexsort((hours[lead], -traces[lead, member]))  # highest first
    member, time, flow = member[order], hours[lead][order], traces[lead, member][order]

    usual = counts.mean() if settings.count_all_members else counts[counts > 0].mean()
    groups = _k_means(np.column_stack([time, flow * settings.hours_per_flow]), max(1, int(usual + 0.5)))
    boxes = []
    for group in np.unique(groups):
        inside = np.flatnonzero(groups == group)
        highest = inside[np.unique(member[inside], return_index=True)[1]]
        boxes.append(PeakBox(time[highest], flow[highest], len(highest) / len(peaks)))
    return sorted(boxes, key=lambda box: (box.time[2], box.height[2]))


def meteorological_medians(traces: np.ndarray, parameter_sets: int, *, sets_adjacent: bool = True) -> np.ndarray:
    """Reduce `traces` [..., member] to [..., weather member], by the median across the parameter sets.

    The ensemble combines each weather member with `parameter_sets` parameter sets. With `sets_adjacent`, the parameter
    sets of one weather member are consecutive. Otherwise the weather members of one parameter set are consecutive.
    """
    members = traces.shape[-1]
    if parameter_sets < 1 or members % parameter_sets:
        raise InputError(f"parameter_sets={parameter_sets} does not divide the {members} members of the forecasts")
    if parameter_sets == 1:
        return traces
    shape = (-1, parameter_sets) if sets_adjacent else (parameter_sets, -1)
    grouped = np.ma.masked_invalid(traces.reshape(*traces.shape[:-1], *shape))
    return np.ma.median(grouped, axis=-1 if sets_adjacent else -2).filled(np.nan)


def _present(traces: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    traces, hours = np.asarray(traces, float), np.asarray(hours, float)
    if traces.ndim != 2 or hours.shape != traces.shape[:1] or (np.diff(hours) <= 0).any():
        raise InputError(f"traces must be [lead, member] and hours [lead], rising; not {traces.shape}, {hours.shape}")
    known = np.isfinite(traces)
    return np.where(known, traces, np.nan)[:, known.any(0)], hours


def _k_means(points: np.ndarray, count: int) -> np.ndarray:
    """The group of each point: the best of several k-means++ starts, which run as one batch from a fixed seed."""
    if count == 1:
        return np.zeros(len(points), int)
    random = np.random.default_rng(0)

    def distances(centres: np.ndarray) -> np.ndarray:
        return np.square(points[None, :, None] - centres[:, None]).sum(-1)  # [start, point, centre]

    centres = points[random.integers(len(points), size=(_STARTS, 1))]
    while centres.shape[1] < count:
        far = distances(centres).min(-1).cumsum(-1)
        chosen = (far < random.random((_STARTS, 1)) * far[:, -1:]).sum(-1)
        centres = np.concatenate([centres, points[chosen, None]], axis=1)
    for _ in range(100):
        belongs = np.eye(count)[distances(centres).argmin(-1)].swapaxes(1, 2)
        size = belongs.sum(-1, keepdims=True)
        previous, centres = centres, np.where(size > 0, belongs @ points / np.maximum(size, 1), centres)
        if np.array_equal(previous, centres):
            break
    final = distances(centres)
    return final[final.min(-1).sum(-1).argmin()].argmin(-1)
