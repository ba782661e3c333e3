"""This module tracks a gauge's datum, which jumps when the gauge is moved or the bed changes, and drifts in between.

It uses only the residual: the observed water level minus the modelled one. The offset at a step is the median residual
of the past year, or of the time since the last shift. It depends on nothing later than that step.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hydroprob.data.quality.gaps import run_lengths

MEDIAN_DAYS, BEFORE_DAYS = 365, 15
MEMORY_DAYS = MEDIAN_DAYS + 3 * BEFORE_DAYS  # an offset depends on nothing older than this, unless there are gaps
LEAST_DEVIATION = 0.01  # m
# A jump is a datum shift once it has lasted so many days, at so many standard deviations of the residual.
PATIENCE = {2: 20.0, 4: 8.0, 10: 4.0}
# A slow change is also a shift if the water level stays under the floor, or far above the model's.
DAYS_UNDER_FLOOR, DAYS_ASTRAY, ASTRAY = 3, 20, 8.0


@dataclass(frozen=True)
class Shift:
    """Describes an unexplained jump of `size` m in the water level at the step `first`, known from `noticed` on."""

    first: int
    noticed: int
    size: float


def follow(
    level: np.ndarray,
    expected: np.ndarray,
    deviation: np.ndarray,
    floor: float,
    step_hours: float,
    start: float = 0.0,
    greatest_rise: float = 0.0,
) -> tuple[np.ndarray, list[Shift]]:
    """Return the offset [time] of the water level `level` from the datum of `expected`, and its shifts, all in m.

    `deviation[time]` is the residual's standard deviation, and `floor` the lowest water level that can be forecast.
    Before the record, the offset is `start`. Repeated readings may come from a stuck gauge, and do not move the offset.
    A jump up by no more than `greatest_rise` could be real, as behind an ice jam, and must last longer to be a shift.
    """
    per_day = 24 / step_hours
    repeats = run_lengths(np.r_[False, level[1:] == level[:-1]])
    before, known = round(BEFORE_DAYS * per_day), np.flatnonzero(np.isfinite(level - expected) & (repeats < per_day))
    if not len(known):
        return np.full(len(level), start), []
    steps = np.r_[np.arange(-2 * before, 0) + known[0], known]
    residual = np.r_[np.full(2 * before, start), (level - expected)[known]].astype(float)
    height = np.r_[np.full(2 * before, expected[known[0]] + start), level[known]].astype(float)
    deviation = np.pad(deviation[known], (2 * before, 0), "edge")
    found = _steps_that_last(height, residual, deviation, before, per_day, greatest_rise)

    offset, shifts, since, done = np.zeros(len(steps)), [], 0, 0
    while True:
        # A step that began before the last was noticed is part of that one.
        following = next((each for each in found if each.first > done), None)
        stop = following.noticed if following else len(steps)
        since_shift = pd.Series(residual[since:stop], pd.to_timedelta(steps[since:stop]))
        medians = since_shift.rolling(pd.Timedelta(round(MEDIAN_DAYS * per_day))).median()
        offset[done:stop] = medians.to_numpy()[done - since :]
        astray = (residual - offset)[done:stop]
        rules = {
            DAYS_UNDER_FLOOR: (height - offset)[done:stop] < floor,
            DAYS_ASTRAY: astray > ASTRAY * deviation[done:stop],
        }
        for days, holds in rules.items():
            if (lasted := np.flatnonzero(run_lengths(holds[1:]) >= (lasting := round(days * per_day))) + 1).size:
                noticed, size = done + int(lasted[0]), np.median(astray[lasted[0] + 1 - lasting : lasted[0] + 1])
                if following is None or noticed < following.noticed:
                    following = Shift(noticed + 1 - lasting, noticed, float(size))
        if following is None:
            break
        shifts.append(Shift(int(steps[following.first]), int(steps[following.noticed]), following.size))
        since, done = following.first, following.noticed

    moves = np.r_[True, np.diff(height) != 0] | np.isin(steps, [each.noticed for each in shifts])
    return offset[moves][np.searchsorted(steps[moves], np.arange(len(level)), side="right").clip(1) - 1], shifts


def _steps_that_last(
    height: np.ndarray, residual: np.ndarray, deviation: np.ndarray, before: int, per_day: float, greatest_rise: float
) -> list[Shift]:
    """Return the lasting jumps in order of detection. Both water level and residual must jump within a day."""
    found, day = [], max(1, round(per_day))
    usual = pd.Series(residual).rolling(before).median().shift(1).to_numpy()
    for days, deviations in PATIENCE.items():
        lasting = round(days * per_day)
        first = np.arange(before, len(residual) - lasting + 1)
        for sign in (1, -1) if len(first) else ():
            residuals, heights = (sliding_window_view(sign * each, lasting)[first] for each in (residual, height))
            gap = residuals.min(1) - sign * usual[first]
            leap = np.minimum(
                heights.min(1) - sign * height[first - day], residuals[:, 0] - sign * residual[first - day]
            )
            least = deviations * sliding_window_view(deviation, lasting)[first].mean(1)
            for at in first[(gap > least) & (leap > gap / 2)].tolist():
                size = np.median(residual[at : at + lasting]) - usual[at]
                if days == max(PATIENCE) or not 0 < size <= greatest_rise:
                    found.append(Shift(at, at + lasting - 1, float(size)))
    return sorted(found, key=lambda each: each.noticed)


def at_flows(usual: float, relative_flow: np.ndarray, exponent: float) -> np.ndarray:
    """Return the residual's standard deviation [time], which grows with the depth of the water in floods.

    `relative_flow` is the modelled flow divided by the mean flow.
    """
    return np.asarray(usual * np.fmax(relative_flow, 1) ** (1 / exponent))


def usual_deviation(residual: np.ndarray, step_hours: float) -> float:
    """Return a robust standard deviation of `residual[time]` within its years, which shifts do not inflate."""
    values = pd.Series(residual)
    years = values.groupby(np.arange(len(values)) * step_hours // (24 * MEDIAN_DAYS))
    return max(float(1.48 * (values - years.transform("median")).abs().median()), LEAST_DEVIATION)
