"""This module estimates the flow of a given return period from a few annual extremes."""

import numpy as np

from hydroprob.errors import InputError

FEWEST_YEARS = 3


def return_flow(extremes: np.ndarray, years: float | np.ndarray, *, low: bool = False) -> np.ndarray:
    """Return the flow with a return period of `years`, in the shape of `years` and the unit of `extremes`.

    A year's extreme passes that flow with a probability of 1 / `years`. `extremes` [year] are annual maxima, and NaN is
    left out. They are fitted by a Gumbel distribution. With `low` they are annual minima, fitted by a Weibull
    distribution with a point mass for years in which the river ran dry. Both distributions are fitted by L-moments and
    have two parameters, which suits a short record.
    """
    extremes, chance = np.asarray(extremes, float), 1 / np.asarray(years, float)
    extremes = extremes[np.isfinite(extremes)]
    if not ((chance > 0) & (chance < 1)).all():
        raise InputError(f"a return period must be more than 1 year, not {years}")
    if len(extremes) < FEWEST_YEARS:
        raise InputError(f"a return period needs {FEWEST_YEARS} or more years of flow, but there are {len(extremes)}")
    if not low:
        return _gumbel(extremes, chance)
    wet = extremes[extremes > 0]
    if len(wet) < 2:
        return np.zeros_like(chance)
    beyond_dry = 1 - (1 - chance) * len(extremes) / len(wet)
    return np.where(beyond_dry > 1e-9, np.exp(-_gumbel(-np.log(wet), np.maximum(beyond_dry, 1e-9))), 0.0)


def _gumbel(maxima: np.ndarray, chance: np.ndarray) -> np.ndarray:
    scale = np.mean(np.sort(maxima) * np.linspace(-1, 1, len(maxima))) / np.log(2)
    return maxima.mean() - scale * (np.euler_gamma + np.log(-np.log1p(-chance)))
