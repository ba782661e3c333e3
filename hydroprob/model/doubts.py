"""Doubts about the inputs of a forecast, as quality control hands them to the chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# What can be in doubt. A further input is named by `further_input`.
FLOW, RAIN, RAIN_UNIT, RAW_FORECAST = "flow", "precipitation", "unit of precipitation", "raw forecast"


def further_input(name: str) -> str:
    """The subject of a doubt about the further input `name`."""
    return f"input {name}"


@dataclass(frozen=True)
class Alternative:
    """One thing that may be true of an input that is in doubt."""

    weight: float | np.ndarray  # its probability: one number, or one for each issue time of the doubt
    values: np.ndarray | None = None  # [time]: they replace the input from the step `Doubt.since` on
    factor: float = 1.0  # it multiplies the input
    is_steady: bool = False  # whether the last flow lasts over the leads, as a release from a dam does


@dataclass(frozen=True)
class Doubt:
    """The alternatives for one input of one basin, at the issue steps from `first` up to but excluding `stop`.

    All doubts with the same subject list the same alternatives in the same order, or else a single certain one.
    Neither the values nor the weights may depend on anything later than the issue time at which they are used.
    """

    basin: str
    subject: str
    since: int  # the first step whose values are in doubt
    first: int
    stop: int
    alternatives: Sequence[Alternative]

    @property
    def is_certain(self) -> bool:
        """Whether there is only one alternative, which differs from what the record had at earlier issue times."""
        return len(self.alternatives) == 1

    def weights(self, issue: np.ndarray) -> np.ndarray:
        """The probabilities [alternative, issue] at the issue steps `issue`."""
        count = self.stop - self.first
        return np.stack([np.broadcast_to(each.weight, count)[issue - self.first] for each in self.alternatives])
