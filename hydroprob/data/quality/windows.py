"""This module provides running statistics that read no later step, and other small tools for series."""

import numpy as np

from hydroprob.durations import YEAR


def trailing_max(values: np.ndarray, steps: int) -> np.ndarray:
    """Return the greatest of the last `steps` values that are known; NaN if none is."""
    # Each pass doubles the window. This runs many times for each gauge, and pandas takes ten times as long.
    greatest, covered = values.copy(), 1
    while covered < min(steps, len(values)):
        shift = min(covered, steps - covered)
        greatest[shift:] = np.fmax(greatest[shift:], greatest[:-shift])
        covered += shift
    return greatest


def trailing_sum(values: np.ndarray, steps: int) -> np.ndarray:
    """Return the sum of the last `steps` values."""
    totals = np.cumsum(np.concatenate([np.zeros(steps), values]))
    return totals[steps:] - totals[:-steps]


def delayed(values: np.ndarray, steps: int) -> np.ndarray:
    """Return the value `steps` steps earlier; NaN at the start."""
    return np.concatenate([np.full(steps, np.nan), values])[: len(values)]


def stretches(flags: np.ndarray) -> list[tuple[int, int]]:
    """Return the first step of each run of true values in `flags[time]`, and the step after its last."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def robust_highest(values: np.ndarray, step_hours: float) -> np.ndarray:
    """Return a robust maximum of each basin's `values[basin, time]`: 1.5 times what is exceeded once in two years."""
    rank = min(values.shape[1] - 1, max(2, round(values.shape[1] * step_hours / 24 / YEAR / 2)))
    return -1.5 * np.partition(-np.nan_to_num(values), rank, axis=1)[:, rank]
