"""This module holds one gauge's flow, weather and simulation in the form that quality control reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydroprob.data.quality.windows import trailing_max, trailing_sum

FLASHY = 35.0  # A river whose highest flow is over so many mean flows may rise further, in proportion.
MELT = 3.0  # Snow may melt by so many mm per degree and day, within four months of a frost.
DRY = 0.002  # A river whose lowest flow is under this share of the mean runs dry.


@dataclass(frozen=True)
class Gauge:
    """Holds one gauge's series [time] and norms. Flows are in multiples of its mean flow, and NaN means unknown."""

    flow: np.ndarray
    simulated: np.ndarray  # the model's simulated flow
    rain: np.ndarray  # mm/d
    reported_rain: np.ndarray  # also where it was flagged
    temperature: np.ndarray
    step_hours: float
    mean_depth: float  # the mean flow in mm/d
    lowest: float
    highest: float

    def steps(self, days: float) -> int:
        """Return the number of steps in `days`, and at least one."""
        return max(1, round(days * 24 / self.step_hours))

    def total_mm(self, rate: np.ndarray, days: float) -> np.ndarray:
        """Return the total in mm of `rate[time]` in mm/d over the last `days`. Missing values count as zero."""
        return np.asarray(trailing_sum(np.nan_to_num(rate), self.steps(days)) * self.step_hours / 24)

    @property
    def runs_dry(self) -> bool:
        return self.lowest <= DRY

    @property
    def trickle(self) -> float:
        """A small flow that is added before a ratio is taken, because ratios of lower flows mean nothing."""
        return 0.15 if self.runs_dry else 0.005

    @property
    def flashiness(self) -> float:
        """The factor by which a peak can exceed the mean runoff of its storm. It is larger at shorter steps."""
        return float((24 / self.step_hours) ** 0.5 * np.clip(np.nan_to_num(self.highest / FLASHY), 1, 5))

    @cached_property
    def possible_runoff(self) -> np.ndarray:
        """The flow that all the rain and melt of the last three days could give. Unknown rain could be any."""
        has_frozen = trailing_max(-np.nan_to_num(self.temperature, nan=20), self.steps(120)) > -1
        melt = MELT * np.nan_to_num(self.temperature + 2).clip(0, 12) * has_frozen
        runoff = self.flashiness * self.total_mm(np.nan_to_num(self.reported_rain) + melt / 3, 3) / self.mean_depth
        is_unknown = (trailing_sum(np.isnan(self.rain), self.steps(3)) > 0) | np.isnan(runoff)
        return np.where(is_unknown, np.fmax(runoff, 3 * np.fmax(self.highest, 10)), runoff)

    @cached_property
    def simulated_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest simulated flow within two days, which allows for errors in the model's timing."""
        window, simulated = self.steps(1) + 1, self.simulated + self.trickle
        is_unknown = trailing_sum(np.isnan(self.rain + simulated), self.steps(5)) > 0
        least, most = -trailing_max(-simulated, window), trailing_max(simulated, window)
        return np.where(is_unknown, np.nan, least), np.where(is_unknown, np.nan, most)
