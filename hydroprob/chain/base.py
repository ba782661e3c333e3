"""The interface of every source of raw flow forecasts: our HBV in its forms, or anyone's model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import torch
import xarray as xr
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.chain.series import Series, Sites
from hydroprob.method import Method, Trainer
from hydroprob.postprocess.base import Cases, PostProcessor


@dataclass(frozen=True)
class Outlook:
    """What drives the leads, and the issue times and leads for which it is at hand."""

    kind: str  # observed, climatology or file
    issue: Int[Tensor, " issue"]  # the last step of the series that is known at each issue time; sorted
    issue_time: np.ndarray
    lead: Float[Tensor, " lead"]  # in time steps
    members: int
    # For some basins and this outlook's issue times: [basin, issue, lead, member, variable].
    read: Callable[[Series, "Outlook"], Tensor]
    instantaneous: bool = False  # whether the forecasts are values at their stamps, not means over a step

    def select(self, issues: Tensor | slice) -> Self:
        on_host = issues if isinstance(issues, slice) else issues.cpu().numpy()
        return replace(self, issue=self.issue[issues], issue_time=self.issue_time[on_host])

    def thinned(self, most: int) -> Self:
        """At most `most` issue times, drawn at random so that no hour or weekday is favoured."""
        chosen = torch.randperm(len(self.issue), generator=torch.Generator().manual_seed(0))[:most].sort().values
        return self.select(chosen.to(self.issue.device))


@dataclass(frozen=True)
class Run:
    """A model's run on observed weather, with no use of the gauge. Flow is in the unit of the series."""

    series: Series
    simulated: Float[Tensor, "basin time"] | None
    snowpack: Float[Tensor, "basin time"] | None = None

    def cases(self, outlook: Outlook, raw: Tensor, past: Tensor | None = None, future: Tensor | None = None) -> Cases:
        """With `raw` already in multiples of each basin's mean flow."""
        series, scale = self.series, self.series.site["scale"][:, None]
        simulated = None if self.simulated is None else self.simulated / scale
        axes = outlook.issue, outlook.lead, series.days, series.step_hours, series.basin
        return Cases(raw, series.observed / scale, *axes, simulated=simulated, past=past, future=future)


def over_leads(values: Float[Tensor, "basin time ..."], issue: Tensor, leads: int) -> Tensor:
    """[basin, issue, lead, ...]: the `leads` steps after each issue time, NaN past the end."""
    beyond = values.new_full((len(values), leads, *values.shape[2:]), torch.nan)
    return torch.cat([values[:, 1:], beyond], dim=1).unfold(1, leads, 1).movedim(-1, 2)[:, issue]


class Hydrology(Method, ABC):
    """What it fits for all basins lies in its state dict; what it fits for each, in the sites that `fit` returns."""

    uses_weather: ClassVar[bool] = True  # if so, it works in mm/d; if not, in the unit of the user's discharge
    adopts: ClassVar[bool] = False  # whether it serves basins that training did not see
    members = 1  # raw forecasts per member of the outlook

    def setup(self, step_hours: float, config: dict) -> None:
        """Build the parts that depend on the time step or on other groups of the training's `config`."""

    @abstractmethod
    def fit(self, series: Series, trainer: Trainer) -> Sites:
        """The series ends with the training period, and has observations only inside it."""

    def adopt(self, series: Series) -> Sites:
        """Sites, `scale` included, for basins that training did not see, from their weather alone."""
        return {}

    def on_step(self, record: xr.Dataset, step_hours: float) -> xr.Dataset:
        """The record averaged to the forecasts' step, for a model that does so unasked."""
        return record

    def prepare(self, series: Series, source: str | xr.Dataset, issues: slice, leads: int | None) -> None:
        """After `fit`: fit what acts between the model and the post-processor."""

    def refine(self, series: Series, outlook: Outlook, postprocessor: PostProcessor, trainer: Trainer) -> Sites:
        """Train on together with the fitted post-processor, and return the sites that changed."""
        return {}

    def rehearsal(self, series: Series) -> "tuple[Hydrology, Series] | None":
        """After `fit`: a version of this model that did not learn from some basins, and those basins, adopted."""
        return None

    @abstractmethod
    def outlook(self, series: Series, source: str | xr.Dataset, issues: slice, leads: int | None) -> Outlook:
        """For the issue times among the steps `issues`. `source` is `observed`, `climatology` or forecasts."""

    @abstractmethod
    def run(self, series: Series, start: tuple[int, Tensor] | None = None, held_out: bool = False) -> Run:
        """From the first step, or from `start`: a step and the state before it.

        With `held_out`, each part of the training period comes from a fit that did not see it, where there is one.
        """

    def state_before(self, series: Series, step: int, start: tuple[int, Tensor] | None) -> Tensor:
        """The state [basin, ...] from which `run` can start at `step`."""
        return series.observed.new_empty(len(series.ids), 0)

    @abstractmethod
    def cases(self, run: Run, outlook: Outlook) -> Cases:
        """The raw forecasts of the outlook's issue times, in multiples of `site["scale"]`, without a target."""

    def observations(self, series: Series, outlook: Outlook) -> Float[Tensor, "basin issue lead"]:
        """What the gauge showed at each forecast's valid time."""
        return over_leads(series.observed, outlook.issue, len(outlook.lead))

    def lead_in_steps(self, step_hours: float) -> int:
        """How many steps before a run's start its forcing reads."""
        return 0

    def history_steps(self, step_hours: float) -> int:
        """How many steps of a run, up to and including the issue time, `cases` reads."""
        return 1

    def values_per_step(self) -> int:
        """Roughly how many numbers a run holds per basin and step."""
        return 4
