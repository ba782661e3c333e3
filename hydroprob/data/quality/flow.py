"""This module checks one gauge for values that jump or drop without a cause, or that stay the same for too long.

Whether a value is flagged depends on nothing later than itself. Later values can only clear it.
"""

from dataclasses import dataclass

import numpy as np

from hydroprob.data.quality.flow_limits import Limits, limits_of
from hydroprob.data.quality.gauge import Gauge
from hydroprob.data.quality.stuck import is_stuck
from hydroprob.data.quality.windows import stretches

LEAP_DAYS = 2  # A leap that lasts longer, and carries over half of the rain, is no flood from that rain.
STORM_MM = 20.0  # So much within a day after a rise explains it. Days of rain and flow may begin at different hours.
# A lasting jump in the flow is accepted after so many days, keyed by its largest factor. Larger ones never are.
PATIENCE = {8.0: 2, 20.0: 45}
SUDDEN_RETURN = 0.7  # A flow that comes back by this share of its excess in one step was false, and did not recede.
SUDDEN_RISE = (
    5.0  # The least factor by which a low reading must jump, beyond the model's rise, to count as such a return.
)


@dataclass(frozen=True)
class Spell:
    """Describes flagged readings at the steps from `first` up to but excluding `stop`."""

    kind: str  # high, low, stuck, suspect or unlikely
    first: int
    stop: int
    cleared: bool = False  # whether later values have confirmed them
    excess: float = np.nan  # the logarithm of the factor by which the first value is off


def find_spells(gauge: Gauge, trusted: np.ndarray, continued: Spell | None = None) -> list[Spell]:
    """Return all flagged spells in order of time. `trusted[time]` marks the steps that the user declares correct.

    `continued` is a spell that an earlier run found, and whose cause lies before this record. Its end is found anew.
    """
    spells, flow, stuck = [], gauge.flow.copy(), is_stuck(gauge)
    if continued and continued.kind == "stuck":
        stuck[continued.first :] |= np.logical_and.accumulate(flow[continued.first :] == flow[continued.first])
    for first, stop in stretches(stuck & ~trusted):
        spells.append(Spell("stuck", first, stop))
        flow[first:stop] = np.nan
    unchecked, is_leap = 0, np.zeros(len(flow), dtype=bool)
    if continued and continued.kind != "stuck" and not trusted[continued.first]:
        spells.append(_follow(gauge, flow, continued.first, trusted, continued))
        flow[continued.first : spells[-1].stop] = np.nan
        unchecked = spells[-1].stop + 1

    # Each spell is taken out before the values after it are checked, so that none is compared with a false one.
    while True:
        limits = limits_of(gauge, flow)
        outside = np.flatnonzero((((flow < limits.floor) | (flow > limits.leap)) & ~trusted)[unchecked:])
        if not len(outside):
            break
        first = unchecked + int(outside[0])
        if kind := _kind_if_kept(gauge, limits, first, is_leap):
            spells.append(Spell(kind, first, first + 1))
            unchecked, is_leap[first] = first + 1, True
        else:
            spells.append(_follow(gauge, flow, first, trusted))
            unchecked = spells[-1].stop + 1
        flow[first : spells[-1].stop] = np.nan
    spells += [Spell("suspect", step, step + 1) for step in np.flatnonzero((flow > limits.suspect) & ~trusted).tolist()]
    return sorted(spells, key=lambda spell: spell.first)


def _kind_if_kept(gauge: Gauge, limits: Limits, step: int, is_leap: np.ndarray) -> str | None:
    """Return the kind of flag with which the value at `step` is kept, or None. `is_leap[time]` marks earlier ones."""
    value, since = gauge.flow[step], max(0, step - gauge.steps(LEAP_DAYS))
    runoff, rain = np.sum(gauge.flow[since : step + 1]) * gauge.mean_depth, np.sum(gauge.rain[since : step + 1])
    has_outlasted_rain = step > 0 and is_leap[since:step].all() and runoff > rain / 2
    if value < limits.floor[step] or has_outlasted_rain:
        return None
    if value <= np.fmax(limits.ceiling[step], limits.in_storm[step]):
        return "suspect"
    return "unlikely" if value <= limits.unlikely[step] and gauge.step_hours >= 24 and not is_leap[step - 1] else None


def _follow(gauge: Gauge, flow: np.ndarray, first: int, trusted: np.ndarray, continued: Spell | None = None) -> Spell:
    """Return the spell from `first` on. It lasts until the flow is halfway back, or is explained or accepted."""
    limits = limits_of(gauge, np.where(np.arange(len(flow)) < first, flow, np.nan))
    values, floor, ceiling = flow[first:], limits.floor[first:], limits.ceiling[first:]
    is_high = continued.kind == "high" if continued else not values[0] < floor[0]
    excess = np.log((values + gauge.trickle) / limits.expected[first:]) * (1 if is_high else -1)
    if continued:
        excess[0] = continued.excess
    is_inside = (values >= floor) & (values <= ceiling)
    is_back = is_inside & (excess < max(excess[0], 1) / 2)
    is_explained = _is_explained(gauge, first, is_high, is_inside)
    ends = is_back | is_explained | _is_believed(gauge, values, excess[0], is_high) | trusted[first:]
    length = int(np.argmax(np.r_[False, ends[1:], True]))

    seen = excess[: length + 1][~np.isnan(excess[: length + 1])]
    came_back_at_once = len(seen) > 1 and -np.diff(seen).min() > SUDDEN_RETURN * excess[0]
    if not is_high and len(seen) > 1:  # A flood may have receded while the gauge read too low, so the last step counts.
        came_back_at_once |= seen[-2] - seen[-1] > max(SUDDEN_RETURN * seen[-2], np.log(SUDDEN_RISE))
    has_ended = length < len(values) and not trusted[first + length]
    was_flood = has_ended and is_high and is_explained[length] and values[0] <= ceiling[length]
    cleared = bool(was_flood or (has_ended and not came_back_at_once))
    return Spell("high" if is_high else "low", first, first + length, cleared, float(excess[0]))


def _is_explained(gauge: Gauge, first: int, is_high: bool, is_inside: np.ndarray) -> np.ndarray:
    """Return, from the step `first` on, where a storm just after the rise, or a receding flood, explains the flow."""
    is_soon = np.arange(len(is_inside)) <= gauge.steps(1)
    if is_high:
        return np.asarray(is_soon & is_inside & (np.nancumsum(gauge.rain[first:]) * gauge.step_hours / 24 > STORM_MM))
    return np.asarray(is_soon & (gauge.flow[first:] > 0.5))


def _is_believed(gauge: Gauge, values: np.ndarray, excess: float, is_high: bool) -> np.ndarray:
    """Return where a spell's `values` have stayed in the river's known range long enough to be accepted."""
    days = next((days for factor, days in PATIENCE.items() if excess < np.log(factor)), np.inf)
    if gauge.runs_dry and not is_high:
        days = 1
    is_usual = ~((values < gauge.lowest / 2) | (values > 1.5 * gauge.highest) | np.isnan(values))
    return np.asarray(is_usual & ((np.cumsum(is_usual) - 1) * gauge.step_hours >= 24 * days))
