"""This module defines the interface of the state updaters, and the window of recent steps that an update uses."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob import budgets
from hydroprob.hbv import HBV, Simulation
from hydroprob.method import Method
from hydroprob.options import whole_number

SNOW, SOIL, FAST, SLOW, IN_TRANSIT = 0, 2, 3, 4, 5  # places in HBV's state; the last is where the routing starts


class Updater(Method, ABC):
    """The base class of methods that correct HBV's state with observed flow.

    A subclass defines `forward`, and also `history_steps` if it reads earlier steps. The methods share these arguments:

    - `model` is the HBV, and `parameters` [basin, set, parameter] are its parameter sets.
    - `forcing` is as for HBV: [basin, time, 3], or [basin, set, time, 3 or 4].
    - `simulation` is the run without updating (the open loop), with the batch shape [basin, set].
    - `observed` is the flow in mm per step, with NaN where it cannot be used. It is [basin, time], or
      [basin, set, time] if the sets are parts of a basin that each have their own flow.
    """

    changes_state = True  # False only where `forward` returns the open loop's own state; it may then be skipped

    def fit(
        self,
        model: HBV,
        forcing: Tensor,
        parameters: Float[Tensor, "basin set parameter"],
        simulation: Simulation,
        observed: Tensor,
    ) -> None:
        """Fit the updater to the steps that have an observation. By default there is nothing to fit."""

    @abstractmethod
    def forward(
        self,
        model: HBV,
        forcing: Tensor,
        parameters: Float[Tensor, "basin set parameter"],
        simulation: Simulation,
        observed: Tensor,
        issue: Int[Tensor, " issue"],
        days: Float[Tensor, " time"],
        basin: Int[Tensor, " basin"],
    ) -> Float[Tensor, "basin set issue state"]:
        """Return the updated state [basin, set, issue, state] in mm, at the end of each step in `issue`.

        `issue` [issue] holds indices on the time axis, and `days` [time] the time of each step in days since 1970.
        `basin` [basin] is each basin's position in the fit, or -1 for a new basin.
        """

    def history_steps(self, step_hours: float) -> int:
        """Return how many steps of `step_hours` an update reads, up to and including the issue time."""
        return 1


def by_set(observed: Tensor) -> Float[Tensor, "basin #set time"]:
    return observed if observed.ndim == 3 else observed[:, None]


@dataclass(frozen=True)
class UpdateWindow:
    """The last steps up to some issue times, oldest first, and the open loop's state before them."""

    model: HBV
    parameters: Float[Tensor, "basin set 1 parameter"]
    basin: Int[Tensor, " basin"]
    state: Float[Tensor, "basin set issue state"]
    forcing: Float[Tensor, "basin #set issue step driver"]
    observed: Float[Tensor, "basin #set issue step"]
    inside: Tensor  # [issue, step]: false for the steps that a record is too short to hold

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Each step's forcing [..., 1, driver], observation [...] and `inside` [issue, 1]."""
        return zip(self.forcing.split(1, dim=3), self.observed.unbind(3), self.inside.split(1, dim=1), strict=True)


class Windowed(Updater, ABC):
    """Starts afresh from the open loop `steps` steps before each issue time.

    So all issue times run as one batch, and none depends on another or on where the record starts.
    """

    runs = 1  # of HBV, per issue time and parameter set

    def __init__(self, steps: int) -> None:
        super().__init__()
        self.steps = whole_number("updating.steps", steps, 1)

    @abstractmethod
    def assimilate(self, window: UpdateWindow) -> Float[Tensor, "basin set issue state"]:
        """The state at the end of the window."""

    def history_steps(self, step_hours: float) -> int:
        return self.steps + 1

    def forward(
        self, model: HBV, forcing: Tensor, parameters: Tensor, simulation: Simulation,
        observed: Tensor, issue: Tensor, days: Tensor, basin: Tensor,
    ) -> Tensor:  # fmt: skip
        forcing = forcing if forcing.ndim == 4 else forcing[:, None]
        states = simulation.state_after(issue)
        before = simulation.state_after((issue - self.steps).clamp(min=0))
        steps = issue[:, None] + torch.arange(1 - self.steps, 1, device=issue.device)
        inside, steps = steps > 0, steps.clamp(min=0)
        observed = by_set(observed)
        observed = observed.clamp(min=0).where(observed.isfinite(), torch.nan).to(states.dtype)

        result = torch.empty_like(states)
        for basins, issues in self._pieces(states):
            seen = observed[basins][:, :, steps[issues]].where(inside[issues], torch.nan)
            weather = forcing[basins][:, :, steps[issues]]
            start = before[basins, :, issues]
            window = UpdateWindow(
                model, parameters[basins, :, None], basin[basins], start, weather, seen, inside[issues]
            )
            gauged = seen.isfinite().any(3, keepdim=True)
            result[basins, :, issues] = self.assimilate(window).where(gauged, states[basins, :, issues])
        return result

    def _pieces(self, states: Tensor) -> list[tuple[slice, slice]]:
        basins, sets, issues, size = states.shape
        at_once = max(1, budgets.on(states.device, budgets.UPDATER_VALUES) // (sets * self.runs * size))
        together = max(1, at_once // max(1, issues))
        return [
            (slice(basin, basin + together), slice(first, first + at_once))
            for basin in range(0, basins, together)
            for first in range(0, issues, at_once)
        ]
