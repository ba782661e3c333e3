"""This module detects a stuck gauge. Repeats alone are common, where a gauge rounds or ice forces estimates."""

import numpy as np

from hydroprob.data.quality.gaps import run_lengths
from hydroprob.data.quality.gauge import Gauge
from hydroprob.data.quality.windows import trailing_max, trailing_sum

# A gauge is stuck if its repeats are less likely than this. The key is the factor by which the model's flow has moved.
STUCK_CHANCE = {2.0: 0.05, 1.5: 2e-3, 1.0: 1e-6}
ICE_EXPONENT = 2.5  # Under ice the chance must be smaller, by this power.
SEASON_DAYS = 60  # How often a gauge repeats itself, and how finely it reads, is taken from so many days before.
USUAL_REPEATS = 3  # So many days of each run count toward that. More would let one fault excuse the next.
MOVING_RAIN_MM = 25  # With no model, so much rain is taken to move the river by a factor of 1.5.


def is_stuck(gauge: Gauge) -> np.ndarray:
    """Return a mask [time], true from the step at which a run of equal readings becomes too long to its end."""
    flow, step = gauge.flow, np.arange(len(gauge.flow))
    repeats = run_lengths(np.r_[False, (flow[1:] == flow[:-1]) & (flow[1:] > 0)][: len(flow)])
    began = step - repeats
    movement = _expected_movement(gauge, began)
    limit = np.select([movement >= factor for factor in STUCK_CHANCE], list(STUCK_CHANCE.values()))
    may_be_frozen = trailing_sum(np.nan_to_num(gauge.temperature, nan=10), gauge.steps(15)) < gauge.steps(15)
    limit = limit ** np.where(may_be_frozen, ICE_EXPONENT, 1)
    if gauge.step_hours < 24:  # A high river that should be moving does not stand still for six steps.
        limit = np.where((movement >= 1.5) & (flow > 1) & (repeats > 5) & ~may_be_frozen, 1, limit)
    is_too_long = _chance_of_repeats(gauge, repeats, began) < limit
    return np.asarray(np.maximum.accumulate(np.where(is_too_long, step, -1)) > began)


def _chance_of_repeats(gauge: Gauge, repeats: np.ndarray, began: np.ndarray) -> np.ndarray:
    """Return the probability that a working gauge repeats itself for so long, from its readings before the run."""
    flow, day, season = gauge.flow, gauge.steps(1), gauge.steps(SEASON_DAYS)
    is_usual_repeat = (repeats >= day) & (repeats <= gauge.steps(USUAL_REPEATS))
    readings = trailing_sum(~np.isnan(flow), season)
    share_of_repeats = ((trailing_sum(is_usual_repeat, season) + 0.5 * day) / (readings + day))[began]
    change = np.abs(np.diff(flow, prepend=np.nan))
    resolution = -trailing_max(-np.where(change > 0, change, np.nan), season)[began]
    coarseness = np.fmin(10 * resolution / (flow + 1e-9), 1)
    return np.asarray(np.maximum(share_of_repeats, coarseness) ** (repeats * gauge.step_hours / 24))


def _expected_movement(gauge: Gauge, began: np.ndarray) -> np.ndarray:
    """Return the factor by which the river should have risen or fallen since the steps `began`."""
    rain = np.nancumsum(gauge.rain, dtype=float) * gauge.step_hours / 24
    simulated = gauge.simulated + gauge.trickle
    modelled = np.abs(np.log(simulated / simulated[began]))
    return np.where(np.isnan(modelled), np.where(rain - rain[began] > MOVING_RAIN_MM, 1.5, 1), np.exp(modelled))
