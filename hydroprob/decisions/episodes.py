"""This module counts floods instead of forecasts: a flood is one hit or one miss, however many forecasts cover it."""

from typing import NamedTuple

import numpy as np

_SAME_EVENT = np.timedelta64(24, "h")  # a river that dips under a threshold for less is still in the same flood
_LONGEST_GAP = np.timedelta64(14, "D")  # without observations, within one flood


class EventCounts(NamedTuple):
    events: int  # times that the river went past the threshold
    warned: int  # those with a warning from a forecast that covered their first step
    false_alarms: int  # runs of consecutive warnings after none of which the river was past the threshold


def count_events(valid: np.ndarray, passed: np.ndarray, warned: np.ndarray) -> EventCounts:
    """`valid[issue, lead]` are the times of the forecast steps, and `warned[issue]` the decisions, in order of time.

    `passed[issue, lead]` is 1 where the river was past the threshold, 0 where it was not, and NaN where unknown.
    """
    known = ~np.isnan(passed)
    times, first = np.unique(valid[known], return_index=True)
    past = np.flatnonzero(passed[known][first] == 1)
    waits, receded = np.diff(times[past]), np.diff(past) > 1
    is_new = (receded & (waits > _SAME_EVENT)) | (waits > _LONGEST_GAP)
    onsets = times[past[np.r_[True, is_new][: len(past)]]]

    run = np.cumsum(np.diff(warned.astype(int), prepend=0) > 0)
    checked = np.unique(run[warned & known.all(1)])
    confirmed = np.unique(run[warned & (passed == 1).any(1)])
    hits = np.isin(onsets, valid[known & warned[:, None]])
    return EventCounts(len(onsets), int(hits.sum()), len(np.setdiff1d(checked, confirmed)))
