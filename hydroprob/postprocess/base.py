"""The interface of every post-processor."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from hydroprob.distributions import Distribution
from hydroprob.method import Method, Trainer
from hydroprob.nn.cases import DRIVERS as DRIVERS
from hydroprob.nn.cases import LEVELS as LEVELS
from hydroprob.nn.cases import Cases as Cases
from hydroprob.nn.cases import named as named


class PostProcessor(Method, ABC):
    """Fitted on past cases; returns one distribution per basin, issue time and lead."""

    needs_ensemble: ClassVar[bool] = False
    takes_members: ClassVar[bool] = False  # fitted on single runs, it still takes an ensemble whole, not one by one
    returns_members: ClassVar[bool] = False  # it returns an `Ensemble`; the plan of a training says what follows
    sharded: ClassVar[bool] = False  # it can be fitted by several processes, each with its own basins
    narrowing = 1.0  # the size of its errors in use, as a share of those of `held_out`
    learns_silences = False  # whether it widens by itself as the last observation ages
    _learns_from_series = False  # If so, `fit` needs only enough cases for their targets to cover the record.

    @abstractmethod
    def fit(self, cases: Cases, trainer: Trainer) -> None:
        """Fit to `cases.target`. Methods that learn by gradient descent hand their task to `trainer`."""

    @abstractmethod
    def forward(self, cases: Cases) -> Distribution:
        """The forecasts, with the batch shape [basin, issue, lead]."""

    def held_out(self, cases: Cases) -> Distribution:
        """Forecasts for dates of the training period, as good as on new dates. Flexible methods override this."""
        return self(cases)

    def joint_network(self) -> Any:
        """The part that can be trained end to end with the hydrology, or None. See hydrology/end_to_end.py."""
        return None

    def history_steps(self, step_hours: float) -> int:
        """How many steps of the series, up to and including the issue time, a forecast reads."""
        return 1
