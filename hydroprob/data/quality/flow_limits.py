"""This module computes the plausible range of a gauge's next reading from earlier readings, weather and model.

The constants were chosen on the CAMELS rivers, so that under 0.1 % of their values fall outside.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hydroprob.data.quality.gauge import Gauge
from hydroprob.data.quality.windows import trailing_max, trailing_sum

RISE = 4.0  # The flow may multiply by this with no cause at all,
RISE_OF_MEAN = 1.0  # and gain this many mean flows, and all the runoff that is possible.
RISE_WITH_MODEL = 4.0  # It may always reach this multiple of what the model gives,
RISE_OVER_MODEL = 8.0  # but never lie this far above what the model expects, except within the river's usual floods.
# A storm may be booked to the day after its flood, as hurricane Irene was. So a wet day's flow may be this multiple of
# its rain, up to the second multiple of the river's highest flow, and one more for each `CLOUDBURST` mm.
WET_DAY, WET_DAY_OVER_HIGHEST, CLOUDBURST = 20.0, 2.5, 30.0
# A flow is suspect if it exceeds all these multiples: of the last day's, of the model's and of the mean flow.
SUSPECT_RISE, SUSPECT_OVER_MODEL, SUSPECT_FLOW = 4.0, 6.0, 0.5
LEAP = 20.0  # Later values are not compared with a suspect one that is so many times the last day's.
# With no rain at all, a day's flow is unlikely but kept, up to this multiple of the last day's and half the river's
# highest: its storm may yet be booked to the next day. The multiple is below that from m3/s to ft3/s.
UNLIKELY_RISE = 30.0
FALL = 5.0  # The flow may fall to the lowest of 15 days divided by this,
FALL_UNDER_MODEL = 8.0  # and this far below the model,
# but not below the lowest of three days divided by this, unless the model falls too or the river freezes.
SUDDEN_FALL = 4.0
STALE_DAYS, STALE_BIAS = 3, 3.0  # An older value says little about today's, and corrects the model by no larger factor.


class Limits(NamedTuple):
    """Holds the limits of a plausible reading. Each is [time], in multiples of the mean flow."""

    floor: np.ndarray
    ceiling: np.ndarray
    suspect: np.ndarray  # A flow between this and the ceiling is kept, but not relied on.
    leap: np.ndarray  # Later values are not compared with a flow above this.
    in_storm: np.ndarray  # A flow between the ceiling and this is treated as one that leaps,
    unlikely: np.ndarray  # and so is a single one up to this.
    expected: np.ndarray


@dataclass(frozen=True)
class _Past:
    """Holds what the gauge had shown before each step."""

    last: np.ndarray  # the step of the last reading, or -1
    is_stale: np.ndarray
    latest: np.ndarray  # that reading, plus the trickle
    highest: np.ndarray  # of the day up to it
    bias: np.ndarray  # that reading divided by the model's flow at the time

    @classmethod
    def of(cls, gauge: Gauge, flow: np.ndarray) -> Self:
        step = np.arange(len(flow))
        last = np.r_[-1, np.maximum.accumulate(np.where(np.isnan(flow), -1, step))[:-1]]
        latest = _as_last_seen(flow, last) + gauge.trickle
        return cls(
            last=last,
            is_stale=(last < 0) | (step - last > gauge.steps(STALE_DAYS)),
            latest=latest,
            highest=_as_last_seen(trailing_max(flow, gauge.steps(1)), last),
            bias=np.where(last < 0, 1, latest / (_as_last_seen(gauge.simulated, last) + gauge.trickle)),
        )


def limits_of(gauge: Gauge, flow: np.ndarray) -> Limits:
    """Return each step's limits from the earlier readings in `flow[time]`, which is NaN where already flagged."""
    past = _Past.of(gauge, flow)
    ceiling = _ceiling(gauge, past)
    # A model that runs too high excuses a rise only after rain.
    least_bias = np.where(trailing_sum(np.nan_to_num(gauge.rain), gauge.steps(2)) < gauge.steps(1), 0.5, 1)
    by_model = SUSPECT_OVER_MODEL * gauge.simulated_range[1] * np.maximum(past.bias, least_bias)
    suspect = np.fmin(ceiling, np.maximum(np.maximum(SUSPECT_RISE * past.highest, by_model), SUSPECT_FLOW))

    rain_mm = gauge.total_mm(gauge.rain, 1)
    storm = np.minimum(
        WET_DAY * rain_mm / gauge.mean_depth, (WET_DAY_OVER_HIGHEST + rain_mm / CLOUDBURST) * gauge.highest
    )
    bias = np.where(past.is_stale, past.bias.clip(1 / STALE_BIAS, STALE_BIAS), past.bias)
    expected = (gauge.simulated + gauge.trickle) * bias
    return Limits(
        floor=_floor(gauge, flow, past),
        ceiling=ceiling,
        suspect=suspect,
        leap=np.fmin(ceiling, np.maximum(suspect, LEAP * past.highest)),
        in_storm=np.maximum(np.minimum(RISE * past.highest + storm, WET_DAY_OVER_HIGHEST * gauge.highest), storm),
        unlikely=np.minimum(UNLIKELY_RISE * past.highest, gauge.highest / 2),
        expected=np.where(np.isnan(expected), np.nan_to_num(past.latest, nan=1), expected),
    )


def _ceiling(gauge: Gauge, past: _Past) -> np.ndarray:
    """Return the upper limit. After a gap in the readings, any rain of the last 15 days may still be running off."""
    after_gap = trailing_max(gauge.possible_runoff, gauge.steps(15)) + 3
    runoff = np.where(past.is_stale, after_gap, gauge.possible_runoff)
    by_weather = RISE * np.nan_to_num(past.highest, nan=3) + RISE_OF_MEAN + runoff
    simulated = gauge.simulated_range[1]
    usual_flood = np.fmin(gauge.highest / 2, 12)
    by_model = np.maximum(RISE_OVER_MODEL * simulated * np.maximum(past.bias, 1), usual_flood)
    return np.asarray(np.fmax(np.fmin(by_weather, by_model), RISE_WITH_MODEL * simulated))


def _floor(gauge: Gauge, flow: np.ndarray, past: _Past) -> np.ndarray:
    def lowest_of(days: int) -> np.ndarray:
        return _as_last_seen(-trailing_max(-flow, gauge.steps(days)), past.last) + gauge.trickle

    low = lowest_of(15)
    by_record = (
        np.where(past.is_stale, np.fmin(low, gauge.lowest + gauge.trickle), np.fmax(low, past.latest / 10)) / FALL
    )
    by_model = np.minimum(gauge.simulated_range[0] * np.minimum(past.bias, 1), past.latest) / FALL_UNDER_MODEL
    simulated = gauge.simulated + gauge.trickle
    still_simulated = simulated / trailing_max(simulated, gauge.steps(3) + 1) * ~(gauge.temperature < 0)
    by_recent_flow = lowest_of(3) * still_simulated / SUDDEN_FALL
    return np.asarray(np.fmax(by_record, np.fmax(by_model, by_recent_flow) * ~past.is_stale) - gauge.trickle)


def _as_last_seen(values: np.ndarray, last: np.ndarray) -> np.ndarray:
    return np.where(last < 0, np.nan, values[last])
