"""This module weighs the evidence when flow and rain disagree: either may be wrong, or both may be right.

`flow.py` flags what looks wrong at a single gauge. Here each flag is weighed against the readings that followed, the
gauges nearby, and the rain that fell nearby or was forecast. The result at a step reads nothing later than that step.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hydroprob.data.quality.flags import QualityFlag
from hydroprob.data.quality.gauge import Gauge
from hydroprob.data.quality.windows import delayed, stretches, trailing_sum

# The odds that a flagged flow is false, before any further evidence.
ODDS = {"suspect": 1.0, "unlikely": 17 / 3, "high": 50.0, "stuck": 1.0}
LASTING_DAYS = 0.25  # A high flow that has lasted this long, and for a second reading, is no spike.
LASTING_ODDS, LONG_LASTING_ODDS, LONG_DAYS = 1.0, 0.5, 2.0
UNIT_ODDS = 9.0  # for a lasting leap by the factor between two units, if the flow varies as it did before
UNIT_FACTORS, UNIT_TOLERANCE = (35.3, 1000.0), 1.3  # From m3/s to ft3/s, and to l/s.
SLIP_FACTORS = (10.0, 100.0)  # A misplaced decimal point, which can strike all gauges of one file.
STEADIER = 0.25  # A release varies less than this share of what the river did before, relative to the flow.
SUPPORT = 6.0  # The odds fall by this factor for each of two nearby gauges that rise too, and for rain elsewhere.
TRAVEL_DAYS = 2  # Their rise may have come this much earlier. It counts as far as this basin's weather leaves it open.
NO_SUPPORT = 2.0  # They grow by this one if nearby gauges report, and none of them rises.
UNEXPLAINED_RISE = 3.0  # A rise by this factor, beyond the model's own, has no cause in the weather.
STORM_DAYS = 2  # A rise may come from the rain of so many days.
OTHER_RAIN_MM = 20.0  # So much more rain nearby or in the last forecast suggests that the record has missed it.
# However strong the evidence, a false value keeps the first probability, so that the 90 % interval reaches the
# forecast without it. Above the second, the value is left out.
LEAST_FALSE, SURELY_FALSE = 0.15, 0.95
# No river carries more than this multiple of its highest known flow, or than so many mm/d if that is more.
POSSIBLE_OVER_HIGHEST, POSSIBLE_DEPTH = 4.0, 10.0
# A river above this many mean flows may have a false reading if it drops by this factor in a day, while its model and
# a linked gauge keep this share of their flow. That stays uncertain for up to so many days.
DROP_FROM, DROP, HELD_UP, DROP_DAYS = 2.0, 5.0, 0.7, 10
SPIKE = 6.0  # A reading was false if it stood this far above those on both sides of it, in dry weather.


@dataclass(frozen=True)
class GaugeEvidence:
    """Holds what is known around one gauge, and estimates from it whether flagged readings are false."""

    gauge: Gauge
    nearby: list[Gauge]
    other_rain: np.ndarray  # [time], mm/d: the rain nearby or in the last weather forecast; NaN where there is neither
    linked: list[Gauge] = field(default_factory=list)  # those of the nearby gauges that are on the same river
    reads_levels: bool = False  # whether the flow is a pseudo-discharge, whose jumps say nothing about a unit

    def probability_false(self, flag: QualityFlag, onset: int) -> np.ndarray:
        """Return the probability of a false reading at each step of a flag on a high or stuck flow.

        `onset` is the step at which the rise began.
        """
        gauge, steps = self.gauge, np.arange(onset, flag.stop)
        flow, jump = gauge.flow[steps], _jump(gauge, onset, onset + 1)[0]
        if flag.kind == "stuck" and not jump >= UNEXPLAINED_RISE:
            return np.ones(flag.stop - flag.first)
        odds = np.full(len(steps), ODDS["unlikely" if flag.kind == "high" and gauge.runs_dry else flag.kind])
        if flag.kind == "high":
            days = (steps - onset) * gauge.step_hours / 24
            is_lasting = (days >= LASTING_DAYS) & (np.cumsum(~np.isnan(flow)) > 1)
            lasting = np.where(days >= LONG_DAYS, LONG_LASTING_ODDS, LASTING_ODDS)
            if not (gauge.runs_dry or self.reads_levels) and _is_near(jump, UNIT_FACTORS):
                lasting = np.where(self._is_steadier(onset, flag.stop), lasting, UNIT_ODDS)
            odds = np.where(is_lasting, lasting, odds)
        odds = odds * self._factor_of_nearby_gauges(onset, flag.stop, jump)
        odds = np.where(np.maximum.accumulate(self.rained_elsewhere()[steps]), odds / SUPPORT, odds)
        probability = np.maximum(odds / (1 + odds), LEAST_FALSE)
        if flag.is_left_out:
            most = np.fmax(POSSIBLE_OVER_HIGHEST * gauge.highest, POSSIBLE_DEPTH / gauge.mean_depth)
            probability[np.maximum.accumulate(flow > most) | (probability > SURELY_FALSE)] = 1
        return probability[flag.first - onset :]

    def is_spike(self, onset: int, stop: int) -> bool:
        """Return whether the reading at `stop` shows that those from `onset` up to it were a false spike."""
        gauge = self.gauge
        if onset == 0 or stop >= len(gauge.flow) or gauge.step_hours < 24:
            return False
        peak, before, after = np.max(gauge.flow[onset:stop]), gauge.flow[onset - 1], gauge.flow[stop]
        expected = np.fmax(1, np.max(gauge.simulated[onset : stop + 1]) / (gauge.simulated[onset - 1] + 1e-6))
        return bool(peak > SPIKE * (np.maximum(before * expected, after) + gauge.trickle))

    def rained_elsewhere(self) -> np.ndarray:
        """Return a mask [time] of recent heavy rain nearby or in the forecast, with almost none in the record."""
        gauge, found = self.gauge, []
        for days in (1, STORM_DAYS):
            other, reported = (gauge.total_mm(each, days) for each in (self.other_rain, gauge.rain))
            found.append((other > reported + OTHER_RAIN_MM) & (reported < 0.1 * other))
        return np.asarray((trailing_sum(found[0], gauge.steps(STORM_DAYS - 1) + 1) > 0) | found[1])

    def find_drops(self, usable_flow: np.ndarray) -> list[tuple[int, int]]:
        """Return the spans (first, stop) in which a high river seems to have dropped, while no linked gauge has.

        The limits of a single gauge accept such a drop, since a flashy river can fall so fast and its model can be
        late.
        """
        gauge, day = self.gauge, self.gauge.steps(1)
        before, simulated = delayed(usable_flow, day), gauge.simulated + gauge.trickle
        growth = simulated / delayed(simulated, day)
        least_drop = np.maximum(DROP / np.maximum(growth, 1), UNEXPLAINED_RISE)  # Less will do where the model rises.
        is_drop = (before > DROP_FROM) & (gauge.flow < before / least_drop) & (growth > HELD_UP)
        if not self.linked or not is_drop.any():
            return []
        changes = np.array(
            [(each.flow + each.trickle) / delayed(each.flow + each.trickle, day) for each in self.linked]
        )
        is_drop &= (changes > HELD_UP).any(0) & ~(changes < 1 / UNEXPLAINED_RISE).any(0)
        bias, drops = gauge.flow / simulated, [(0, 0)]
        for first in (first for first, _ in stretches(is_drop)):
            if first >= drops[-1][1]:
                is_back = (
                    bias[first + 1 : first + gauge.steps(DROP_DAYS)] > min(bias[first - day], 1) / UNEXPLAINED_RISE
                )
                drops.append((first, first + 1 + int(np.r_[is_back, True].argmax())))
        return drops[1:]

    def _is_steadier(self, onset: int, stop: int) -> np.ndarray:
        """Return, for each step from `onset` on, whether the flow has varied far less since then than before."""
        change = np.abs(np.diff(np.log(self.gauge.flow + self.gauge.trickle), prepend=np.nan))
        before = change[max(0, onset - self.gauge.steps(10)) : onset]
        usual = np.median(before[~np.isnan(before)]) if (~np.isnan(before)).any() else np.nan
        since = np.r_[np.nan, change[onset + 1 : stop]]
        return np.asarray(np.nancumsum(since) < STEADIER * usual * np.cumsum(~np.isnan(since)))

    def _factor_of_nearby_gauges(self, onset: int, stop: int, jump: float) -> np.ndarray:
        """Return the factor by which the nearby gauges change the odds, at each step from `onset` on."""
        rising, reporting = np.zeros(stop - onset), np.zeros(stop - onset, bool)
        earlier = max(0, onset - self.gauge.steps(TRAVEL_DAYS))
        for other in self.nearby:
            rises = np.fmax.accumulate(_jump(replace(other, simulated=self.gauge.simulated), earlier, stop))[
                onset - earlier :
            ]
            if _is_near(jump, UNIT_FACTORS + SLIP_FACTORS) and _is_near(_jump(other, onset, onset + 1)[0], (jump,)):
                continue  # The same false unit at both gauges is no evidence.
            rising += rises >= UNEXPLAINED_RISE
            reporting |= ~np.isnan(rises)
        return np.where(reporting & (rising == 0), NO_SUPPORT, SUPPORT ** -np.minimum(rising, 2))


def _jump(gauge: Gauge, first: int, stop: int) -> np.ndarray:
    """Return the flow from `first` to `stop`, divided by what the model expects from the last earlier reading."""
    known = np.flatnonzero(~np.isnan(gauge.flow[:first]))
    flow, simulated = gauge.flow[first:stop] + gauge.trickle, gauge.simulated[first:stop] + gauge.trickle
    if not len(known):
        return np.asarray(flow / simulated)
    growth = np.nan_to_num(simulated / (gauge.simulated[known[-1]] + gauge.trickle), nan=1)
    return np.asarray(flow / (gauge.flow[known[-1]] + gauge.trickle) / growth)


def _is_near(factor: float, others: tuple[float, ...]) -> bool:
    return any(1 / UNIT_TOLERANCE < factor / other < UNIT_TOLERANCE for other in others)
