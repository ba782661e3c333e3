"""This module defines the interface that every post-processor implements."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from hydroprob.distributions import Distribution
from hydroprob.method import Method, Trainer
from hydroprob.nn.cases import DRIVERS as DRIVERS
from hydroprob.nn.cases import LEVELS as LEVELS
from hydroprob.nn.cases import Cases as Cases
from hydroprob.nn.cases import named as named


class PostProcessor(Method, ABC):
    """The base class of methods that turn raw flow forecasts into predictive distributions.

    A subclass implements `fit` and `forward`. Both receive `Cases`, whose flows are in multiples of each basin's mean
    flow. A subclass may also set these attributes:

    - `needs_ensemble`: it must be fitted on raw forecasts with at least two members.
    - `takes_members`: it receives an ensemble as a whole, and not member by member, even if it was fitted on single
      runs.
    - `returns_members`: it returns an `Ensemble`. Its spread is then not calibrated, unless `calibrate=true`.
    - `sharded`: several processes can fit it together, each with its own basins.
    - `narrowing`: the size of its errors on new dates, divided by the size of the errors of `held_out`.
    - `learns_silences`: it widens its forecasts by itself when the latest observations are missing.
    """

    needs_ensemble: ClassVar[bool] = False
    takes_members: ClassVar[bool] = False
    returns_members: ClassVar[bool] = False
    sharded: ClassVar[bool] = False
    narrowing = 1.0
    learns_silences = False
    _learns_from_series = False  # If so, `fit` needs only enough cases for their targets to cover the record.

    @abstractmethod
    def fit(self, cases: Cases, trainer: Trainer) -> None:
        """Fit the method in place to the observed flows `cases.target` `[basin, issue, lead]`.

        The target is NaN wherever it may not be used. A method that learns by gradient descent calls `trainer` with its
        task.
        """

    @abstractmethod
    def forward(self, cases: Cases) -> Distribution:
        """Return the predictive distribution of each case, with the batch shape `[basin, issue, lead]`.

        Its flows are in multiples of the basin's mean flow, like those of `cases`.
        """

    def held_out(self, cases: Cases) -> Distribution:
        """Return forecasts for `cases` of the training period, with errors like those on new dates.

        The shape and the unit are those of `forward`, which is the default. A method that can overfit overrides this,
        for example with cross-validated forecasts.
        """
        return self(cases)

    def joint_network(self) -> Any:
        """Return the part that can be trained end to end with the hydrological model, or None.

        That part needs the methods `begin_end_to_end(cases)` and `end_to_end_losses(cases)`. The second returns each
        case's loss and its quantiles.
        """
        return None

    def history_steps(self, step_hours: float) -> int:
        """Return how many time steps a forecast reads, up to and including the issue time.

        `step_hours` is the length of one step, in hours.
        """
        return 1
