"""Quality control of one gauge: values that leap or drop without a cause, and values that stay the same for too long.

Whether a value is flagged depends on nothing later than itself. Later values can only clear it.
The limits were chosen on the CAMELS rivers, so that under 0.1 % of their values are flagged.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydroprob.data.quality.gaps import run_lengths
from hydroprob.data.quality.windows import stretches, trailing_max, trailing_sum

RISE = 4.0  # the flow may multiply by this with no cause at all
RISE_OF_MEAN = 1.0  # and gain this many mean flows
RUNOFF = 1.0  # and this share of the rain and melt of three days
FLASHY = 35.0  # a river whose highest flow is over so many mean flows may gain more, in proportion
RISE_WITH_MODEL = 4.0  # it may always reach this multiple of what the model gives
RISE_OVER_MODEL = 8.0  # but never lie this far above what the model expects, save within the river's usual floods
# A storm may be booked to the day after its flood, as hurricane Irene was. So a wet day's flow may be this multiple of
# its rain, up to the second multiple of the river's highest flow, and one more for each `CLOUDBURST` mm. It is then
# only suspect.
WET_DAY, WET_DAY_OVER_HIGHEST, CLOUDBURST = 20.0, 2.5, 30.0
# A flow is also suspect if it exceeds all these multiples: of the last day's, of the model's and of the mean flow.
SUSPECT_RISE, SUSPECT_OVER_MODEL, SUSPECT_FLOW = 4.0, 6.0, 0.5
# Later values are not compared with a suspect one that is so many times the last day's. If it lasts, and carries
# over half of the rain, it is another unit.
LEAP, LEAP_DAYS = 20.0, 2
# With no rain at all, a day's flow is unlikely but kept, up to this multiple of the last day's and half the river's
# highest: its storm may yet be booked to the next day. The multiple is below that from m3/s to ft3/s.
UNLIKELY_RISE = 30.0
FALL = 5.0  # it may fall to the lowest of 15 days over this
FALL_UNDER_MODEL = 8.0
SUDDEN_FALL = 4.0  # nor below the lowest of three days over this, unless the model falls too or the river freezes
MELT = 3.0  # mm per degree and day, within four months of a frost
STORM = 20.0  # mm within a day after a rise explain it: the days of rain and flow need not begin at the same hour
STALE_DAYS, STALE_BIAS = 3, 3.0  # an older value says little about today's, and corrects the model by no larger factor
# A step in the flow that lasts is believed after so many days, by the factor that it is under. Larger ones are units.
PATIENCE = {8.0: 2, 20.0: 45}
# A gauge is stuck if so many repeats have less than this chance, by the factor by which the model's flow has moved.
STUCK_CHANCE = {2.0: 0.05, 1.5: 2e-3, 1.0: 1e-6}
USUAL_REPEATS = 3  # days of each run count toward how often a gauge repeats; more would let one fault excuse the next


@dataclass(frozen=True)
class Spell:
    """The steps from `first` up to but excluding `stop`."""

    kind: str  # high, low, stuck, suspect or unlikely
    first: int
    stop: int
    cleared: bool = False  # whether later values have borne them out
    excess: float = np.nan  # the logarithm of the factor by which the first value is off


class Limits(NamedTuple):
    """At each step, from the values before it."""

    floor: np.ndarray
    ceiling: np.ndarray
    suspect: np.ndarray  # a flow between this and the ceiling is kept, but not relied on
    leap: np.ndarray  # nor are later ones compared with a flow above this
    in_storm: np.ndarray  # a flow between the ceiling and this is as one that leaps
    unlikely: np.ndarray  # and so is a single one up to this
    expected: np.ndarray


@dataclass(frozen=True)
class Gauge:
    """Series on `time`, and facts of the river. Flows are in multiples of its mean flow, and NaN is unknown."""

    flow: np.ndarray
    simulated: np.ndarray  # what the model makes of the weather
    rain: np.ndarray  # mm/d
    reported_rain: np.ndarray  # also where it was flagged
    temperature: np.ndarray
    step_hours: float
    mean_depth: float  # the mean flow in mm/d
    lowest: float
    highest: float

    def spells(self, trusted: np.ndarray, continued: Spell | None = None) -> list[Spell]:
        """What is flagged. `trusted[time]` marks the steps that the user vouches for.

        `continued` is a flag that an earlier run found, whose cause lies before this record. Its end is found anew.
        """
        found, flow, is_stuck = [], self.flow.copy(), self._stuck()
        if continued and continued.kind == "stuck":
            is_stuck[continued.first :] |= np.logical_and.accumulate(flow[continued.first :] == flow[continued.first])
        for first, stop in stretches(is_stuck & ~trusted):
            found.append(Spell("stuck", first, stop))
            flow[first:stop] = np.nan
        checked, leaps = 0, np.zeros(len(flow), dtype=bool)
        if continued and continued.kind != "stuck" and not trusted[continued.first]:
            found.append(self._spell(flow, continued.first, trusted, continued))
            flow[found[-1].first : found[-1].stop], checked = np.nan, found[-1].stop + 1
        while True:
            limits = self._limits(flow)
            odd = np.flatnonzero((((flow < limits.floor) | (flow > limits.leap)) & ~trusted)[checked:])
            if not len(odd):
                high = np.flatnonzero((flow > limits.suspect) & ~trusted).tolist()
                found += [Spell("suspect", step, step + 1) for step in high]
                return sorted(found, key=lambda spell: spell.first)
            first = checked + int(odd[0])
            if kind := self._could_be_real(flow[first], limits, first, leaps):
                spell, checked, leaps[first] = Spell(kind, first, first + 1), first + 1, True
            else:
                spell = self._spell(flow, first, trusted)
                checked = spell.stop + 1
            found.append(spell)
            flow[spell.first : spell.stop] = np.nan

    def _could_be_real(self, value: float, limits: Limits, step: int, leaps: np.ndarray) -> str | None:
        """The kind of doubt under which an odd value is kept, if any. `leaps[time]` marks those that were."""
        since = max(0, step - self.steps(LEAP_DAYS))
        runoff, rain = np.sum(self.flow[since : step + 1]) * self.mean_depth, np.sum(self.rain[since : step + 1])
        if value < limits.floor[step] or (step > 0 and leaps[since:step].all() and runoff > rain / 2):
            return None
        if value <= np.fmax(limits.ceiling[step], limits.in_storm[step]):
            return "suspect"
        return "unlikely" if value <= limits.unlikely[step] and self.step_hours >= 24 and not leaps[step - 1] else None

    def steps(self, days: float) -> int:
        """How many steps, and at least one, make up so many days."""
        return max(1, round(days * 24 / self.step_hours))

    @property
    def runs_dry(self) -> bool:
        return self.lowest <= 0.002

    @property
    def trickle(self) -> float:
        """Below this flow, ratios mean nothing."""
        return 0.15 if self.runs_dry else 0.005

    @property
    def flashiness(self) -> float:
        """How far a peak can stand above the mean runoff of its storm: the further, the shorter the step."""
        return float((24 / self.step_hours) ** 0.5 * np.clip(np.nan_to_num(self.highest / FLASHY), 1, 5))

    @cached_property
    def possible_runoff(self) -> np.ndarray:
        """The flow that the last days' rain and melt could give. Unknown rain could be any."""
        frost = trailing_max(-np.nan_to_num(self.temperature, nan=20), self.steps(120)) > -1
        melt = MELT * np.nan_to_num(self.temperature + 2).clip(0, 12) * frost
        days = self.steps(3)
        depth = trailing_sum(np.nan_to_num(self.reported_rain) + melt / 3, days) * self.step_hours / 24
        water = RUNOFF * self.flashiness * depth / self.mean_depth
        unknown = (trailing_sum(np.isnan(self.rain), days) > 0) | np.isnan(water)
        return np.where(unknown, np.fmax(water, 3 * np.fmax(self.highest, 10)), water)

    @cached_property
    def _storm(self) -> np.ndarray:
        """The flow that a storm could give of which the last day's rain is only the start."""
        depth = trailing_sum(np.nan_to_num(self.rain), self.steps(1)) * self.step_hours / 24
        return np.minimum(WET_DAY * depth / self.mean_depth, (WET_DAY_OVER_HIGHEST + depth / CLOUDBURST) * self.highest)

    @cached_property
    def _modelled(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that the model has given within two days, which forgives its timing."""
        days, simulated = self.steps(1) + 1, self.simulated + self.trickle
        unknown = trailing_sum(np.isnan(self.rain + simulated), self.steps(5)) > 0
        least, most = -trailing_max(-simulated, days), trailing_max(simulated, days)
        return np.where(unknown, np.nan, least), np.where(unknown, np.nan, most)

    @cached_property
    def _held_up(self) -> np.ndarray:
        """The share of its flow of the last days that the model still gives; 0 in a frost."""
        simulated = self.simulated + self.trickle
        return simulated / trailing_max(simulated, self.steps(3) + 1) * ~(self.temperature < 0)

    def _limits(self, flow: np.ndarray) -> Limits:
        step, trickle = np.arange(len(flow)), self.trickle
        last = np.maximum.accumulate(np.where(np.isnan(flow), -1, step))
        last = np.r_[-1, last[:-1]]
        stale = (last < 0) | (step - last > self.steps(STALE_DAYS))

        def as_last_seen(values: np.ndarray) -> np.ndarray:
            return np.where(last < 0, np.nan, values[last])

        def lowest_of(days: int) -> np.ndarray:
            return as_last_seen(-trailing_max(-flow, self.steps(days))) + trickle

        high, low = as_last_seen(trailing_max(flow, self.steps(1))), lowest_of(15)
        latest = as_last_seen(flow) + trickle
        water = np.where(stale, trailing_max(self.possible_runoff, self.steps(15)) + 3, self.possible_runoff)
        ceiling = RISE * np.nan_to_num(high, nan=3) + RISE_OF_MEAN + water
        floor = np.where(stale, np.fmin(low, self.lowest + trickle), np.fmax(low, latest / 10)) / FALL

        least, most = self._modelled
        modelled_then = as_last_seen(self.simulated) + trickle
        bias = np.where(last < 0, 1, latest / modelled_then)
        by_model = RISE_OVER_MODEL * most * np.maximum(bias, 1)
        ceiling = np.fmin(ceiling, np.maximum(by_model, np.fmin(self.highest / 2, 12)))
        ceiling = np.fmax(ceiling, RISE_WITH_MODEL * most)
        # A model that runs too high excuses a rise only after rain.
        least_bias = np.where(trailing_sum(np.nan_to_num(self.rain), self.steps(2)) < self.steps(1), 0.5, 1)
        unexplained = np.maximum(SUSPECT_RISE * high, SUSPECT_OVER_MODEL * most * np.maximum(bias, least_bias))
        suspect = np.fmin(ceiling, np.maximum(unexplained, SUSPECT_FLOW))
        in_storm = np.maximum(np.minimum(RISE * high + self._storm, WET_DAY_OVER_HIGHEST * self.highest), self._storm)
        leap = np.fmin(ceiling, np.maximum(suspect, LEAP * high))
        unlikely = np.minimum(UNLIKELY_RISE * high, self.highest / 2)
        floor = np.fmax(floor, np.minimum(least * np.minimum(bias, 1), latest) / FALL_UNDER_MODEL * ~stale)
        floor = np.fmax(floor, lowest_of(3) * self._held_up / SUDDEN_FALL * ~stale)
        expected = (self.simulated + trickle) * np.where(stale, bias.clip(1 / STALE_BIAS, STALE_BIAS), bias)
        expected = np.where(np.isnan(expected), np.nan_to_num(latest, nan=1), expected)
        return Limits(floor - trickle, ceiling, suspect, leap, in_storm, unlikely, expected)

    def _spell(self, flow: np.ndarray, first: int, trusted: np.ndarray, continued: Spell | None = None) -> Spell:
        """It lasts until the flow has come half of the way back, or has stayed long enough to be believed."""
        earlier = np.where(np.arange(len(flow)) < first, flow, np.nan)
        floor, ceiling, *_, expected = (each[first:] for each in self._limits(earlier))
        values = flow[first:]
        is_high = continued.kind == "high" if continued else not values[0] < floor[0]
        excess = np.log((values + self.trickle) / expected) * (1 if is_high else -1)
        if continued:
            excess[0] = continued.excess
        inside = (values >= floor) & (values <= ceiling)
        back = inside & (excess < max(excess[0], 1) / 2)
        explained = self._explained(first, is_high, inside)
        days = next((days for factor, days in PATIENCE.items() if excess[0] < np.log(factor)), np.inf)
        days = 1 if self.runs_dry and not is_high else days
        usual = ~((values < self.lowest / 2) | (values > 1.5 * self.highest) | np.isnan(values))
        believed = usual & ((np.cumsum(usual) - 1) * self.step_hours >= 24 * days)
        # A value that is wrong the other way ends the spell, and is not believed for that.
        length = int(np.argmax(np.r_[False, (back | explained | believed | trusted[first:])[1:], True]))
        seen = excess[: length + 1][~np.isnan(excess[: length + 1])]
        came_back_at_once = len(seen) > 1 and -np.diff(seen).min() > 0.7 * excess[0]
        ended = length < len(values) and not trusted[first + length]
        in_flood = ended and is_high and explained[length] and values[0] <= ceiling[length]
        cleared = bool(in_flood or (ended and not came_back_at_once))
        kind = "high" if is_high else "low"
        return Spell(kind, first, first + length, cleared, float(excess[0]))

    def _explained(self, first: int, is_high: bool, inside: np.ndarray) -> np.ndarray:
        """From the step `first` on: a storm has come just after the rise, or the fall was that from a flood."""
        soon = np.arange(len(inside)) <= self.steps(1)
        if is_high:
            return soon & inside & (np.nancumsum(self.rain[first:]) * self.step_hours / 24 > STORM)
        return soon & (self.flow[first:] > 0.5)

    def _stuck(self) -> np.ndarray:
        """Repeats are common where a gauge rounds, and where ice makes its keepers estimate."""
        flow, step, day = self.flow, np.arange(len(self.flow)), self.steps(1)
        repeats = run_lengths(np.r_[False, (flow[1:] == flow[:-1]) & (flow[1:] > 0)][: len(flow)])
        began, days, season = step - repeats, repeats * self.step_hours / 24, self.steps(60)
        seen = trailing_sum(~np.isnan(flow), season)
        usual = (repeats >= day) & (repeats <= self.steps(USUAL_REPEATS))
        share = ((trailing_sum(usual, season) + 0.5 * day) / (seen + day))[began]
        change = np.abs(np.diff(flow, prepend=np.nan))
        resolution = -trailing_max(-np.where(change > 0, change, np.nan), season)[began]
        coarseness = np.fmin(10 * resolution / (flow + 1e-9), 1)
        chance = np.maximum(share, coarseness) ** days

        rain = np.nancumsum(self.rain, dtype=float) * self.step_hours / 24
        modelled = np.abs(np.log((self.simulated + self.trickle) / (self.simulated[began] + self.trickle)))
        moved = np.where(np.isnan(modelled), np.where(rain - rain[began] > 25, 1.5, 1), np.exp(modelled))
        ice = trailing_sum(np.nan_to_num(self.temperature, nan=10), self.steps(15)) < self.steps(15)
        limit = np.select([moved >= each for each in STUCK_CHANCE], list(STUCK_CHANCE.values())) ** np.where(
            ice, 2.5, 1
        )
        if self.step_hours < 24:
            limit = np.where((moved >= 1.5) & (flow > 1) & (repeats > 5) & ~ice, 1, limit)
        return np.maximum.accumulate(np.where(chance < limit, step, -1)) > began
