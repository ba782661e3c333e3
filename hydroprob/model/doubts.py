"""This module describes uncertain inputs as weighted alternatives, which quality control passes to the chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# The inputs that can be the subject of a `Doubt`. `further_input` gives the subject for a further input.
FLOW, RAIN, RAIN_UNIT, RAW_FORECAST = "flow", "precipitation", "unit of precipitation", "raw forecast"


def further_input(name: str) -> str:
    """Return the `Doubt.subject` for the further input `name`."""
    return f"input {name}"


@dataclass(frozen=True)
class Alternative:
    """Describes one possible true value of an uncertain input, with its probability."""

    weight: float | np.ndarray  # its probability: one number, or one for each issue time of the doubt
    values: np.ndarray | None = None  # [time]: they replace the input from the step `Doubt.since` on
    factor: float = 1.0  # it multiplies the input
    is_steady: bool = False  # whether the last flow persists over the leads, as a release from a dam does


@dataclass(frozen=True)
class Doubt:
    """Lists the alternatives for one uncertain input of one basin.

    It applies at the issue steps from `first` up to but excluding `stop`.

    All doubts with the same subject list the same alternatives in the same order, or else a single certain one. Neither
    the values nor the weights may depend on anything later than the issue time at which they are used.
    """

    basin: str
    subject: str
    since: int  # the first step whose values are uncertain
    first: int
    stop: int
    alternatives: Sequence[Alternative]

    @property
    def is_certain(self) -> bool:
        """Whether there is only one alternative. It then replaces what the record had at earlier issue times."""
        return len(self.alternatives) == 1

    def weights(self, issue: np.ndarray) -> np.ndarray:
        """Return the probabilities [alternative, issue] at the issue steps `issue`."""
        count = self.stop - self.first
        return np.stack([np.broadcast_to(each.weight, count)[issue - self.first] for each in self.alternatives])
