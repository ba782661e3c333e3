"""This module fits a rating curve to gaugings, with its uncertainty.

Log flow is linear in log depth, which is the usual power law, but the line may bend wherever the channel changes. This
is a Bayesian linear regression, given three things: the stage of zero flow, the amount of bending, and the scatter that
the gaugings' own errors do not explain. Those three are averaged over a grid, weighted by their evidence.
"""

from itertools import product

import numpy as np

from hydroprob.data.rating import Rating
from hydroprob.errors import InputError

FEWEST_GAUGINGS = 5
EXPONENT, EXPONENT_DEVIATION = 1.9, 0.6  # a wide channel has 5/3, a weir 3/2, a V-notch 5/2
# the depth at the lowest gauging, divided by the range of gauged water levels
LOWEST_DEPTHS = np.geomspace(0.005, 3, 20)
BENDS = (0.03, 0.1, 0.3, 0.6)  # the standard deviation of the exponent's change over the gauged range
BEND_ABOVE = 0.5  # and at least this over as much again above it, where the river may leave its banks
SCATTERS = (0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
_KNOTS, _POINTS = 12, 120  # over the gauged range


def fit_rating(levels: np.ndarray, flows: np.ndarray, errors: np.ndarray | None, unit: str, source: str) -> Rating:
    """Return the rating fitted to gaugings: water levels in m, and flows and their standard errors in `unit`."""
    flowing = flows > 0
    relative = np.zeros(flowing.sum()) if errors is None else errors[flowing] / flows[flowing]
    levels, logs = levels[flowing], np.log(flows[flowing])
    if (count := len(np.unique(levels))) < FEWEST_GAUGINGS:
        raise InputError(
            f"{source}: a curve needs gaugings of flowing water at {FEWEST_GAUGINGS} levels or more, not {count}; "
            "add some, or give a rating table"
        )
    if not np.ptp(logs) or np.corrcoef(levels, logs)[0, 1] < 0.5:
        raise InputError(f"{source}: its flow does not rise with its level; check the columns, and keep one datum")
    shares = np.linspace(0, 3, 3 * _POINTS + 1)
    gauged = (levels - levels.min()) / np.ptp(levels)
    fits = [_regression(gauged, logs, relative, shares, *each) for each in product(LOWEST_DEPTHS, BENDS, SCATTERS)]
    evidence, means, variances = map(np.array, zip(*fits, strict=True))
    weights = np.exp(evidence - evidence.max())
    mean = np.average(means, 0, weights)
    deviation = np.sqrt(np.average(variances + (means - mean) ** 2, 0, weights))
    rising = np.exp(np.maximum.accumulate(mean))
    return Rating.through(levels.min() + shares * np.ptp(levels), rising, unit, source, deviation, levels.max())


def _regression(
    gauged: np.ndarray, logs: np.ndarray, errors: np.ndarray, wanted: np.ndarray,
    lowest_depth: float, bend: float, scatter: float,
) -> tuple[float, np.ndarray, np.ndarray]:  # fmt: skip
    """Return the log evidence, and the mean and variance of log flow at the water levels `wanted`.

    Water levels are measured from the lowest gauging, and divided by the gauged range.
    """
    knots = np.arange(1, 3 * _KNOTS) / _KNOTS
    bends = np.where(knots < 1, bend, max(bend, BEND_ABOVE)) / np.sqrt(_KNOTS)

    def terms(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the prior mean, and terms whose coefficients are standard normal before the gaugings."""
        depth = np.log(levels + lowest_depth) - np.log(gauged + lowest_depth).mean()
        hinges = np.log((levels[:, None] + lowest_depth) / (knots + lowest_depth)).clip(0) * bends
        return logs.mean() + EXPONENT * depth, np.c_[np.full(len(levels), 3), EXPONENT_DEVIATION * depth, hinges]

    noise = np.hypot(errors, scatter)
    prior, design = terms(gauged)
    design, departure = design / noise[:, None], (logs - prior) / noise
    precision = np.eye(design.shape[1]) + design.T @ design
    covariance = np.linalg.inv(precision)
    coefficients = covariance @ design.T @ departure
    misfit = departure @ (departure - design @ coefficients)
    evidence = -(misfit + np.linalg.slogdet(precision)[1]) / 2 - np.log(noise).sum()
    prior, design = terms(wanted)
    return evidence, prior + design @ coefficients, (design @ covariance * design).sum(1) + scatter**2
