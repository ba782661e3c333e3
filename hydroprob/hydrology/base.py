"""This module defines the interface of every source of raw flow forecasts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float
from torch import Tensor

from hydroprob.calibration.prior import ParameterPrior
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing, over_leads
from hydroprob.method import Method, Trainer
from hydroprob.options import number_between, whole_number
from hydroprob.postprocess.base import Cases


class ModelState(NamedTuple):
    """Where a run starts: a step of the record, and the model's stores [basin, ...] just before it."""

    step: int
    stores: Tensor

    def of_basins(self, basins: slice | list[int]) -> "ModelState":
        return ModelState(self.step, self.stores[basins])


@dataclass(frozen=True)
class Run:
    """A model's run on observed weather, with no use of the gauge. Flow is in the unit of the series."""

    series: RecordTensors
    simulated: Float[Tensor, "basin time"] | None
    snowpack: Float[Tensor, "basin time"] | None = None

    def cases(
        self, lead_forcing: LeadForcing, raw: Tensor, past: Tensor | None = None, future: Tensor | None = None
    ) -> Cases:
        """With `raw` already in multiples of each basin's mean flow."""
        series, scale = self.series, self.series.stats.scale[:, None]
        simulated = None if self.simulated is None else self.simulated / scale
        axes = lead_forcing.issue, lead_forcing.lead, series.days, series.step_hours, series.basin
        return Cases(raw, series.observed / scale, *axes, simulated=simulated, past=past, future=future)


class Simulated(NamedTuple):
    """Of a run over a whole record: the flow in the series' unit, and the snowpack in mm. Each is [basin, time]."""

    flow: np.ndarray | None
    snowpack: np.ndarray | None


class Hydrology(Method, ABC):
    """A source of raw forecasts. Its state dict holds what all basins share, and `fit` returns each basin's own."""

    uses_weather: ClassVar[bool] = True  # if so, it works in mm/d; if not, in the unit of the user's discharge
    has_model: ClassVar[bool] = True  # if not, nothing drives the leads
    adopts: ClassVar[bool] = False  # whether it serves basins that training did not see
    members = 1  # raw forecasts per member of the forcing
    joint_epochs, joint_steps_per_epoch, joint_learning_rate = 0, 50, 2e-4  # of the training end to end

    def setup(self, step_hours: float, config: dict) -> None:
        """Build the parts that depend on the time step or on other groups of the training's `config`."""

    def start_from(self, prior: ParameterPrior) -> None:
        """Before `fit`: take pretrained knowledge of HBV's parameters, if it is of use."""

    @abstractmethod
    def fit(self, series: RecordTensors, trainer: Trainer) -> BasinStats:
        """The series ends with the training period, and has observations only inside it."""

    def take_as_given(self, series: RecordTensors) -> None:
        """In place of `fit`, for a forecast without training: note which inputs the record has."""

    def adopt(self, series: RecordTensors) -> BasinStats:
        """Return the stats of new basins, including `scale`, from their weather alone."""
        return BasinStats()

    def on_step(self, record: xr.Dataset, step_hours: float) -> xr.Dataset:
        """Average the record to the forecasts' time step, if this model does so automatically."""
        return record

    def prepare(self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int | None) -> None:
        """After `fit`: fit what acts between the model and the post-processor."""

    def set_end_to_end(self, epochs: int, steps_per_epoch: int, learning_rate: float | None) -> None:
        """Check and keep the keys `joint_epochs`, `joint_steps_per_epoch` and `joint_learning_rate`."""
        self.joint_epochs = whole_number("hydrology.joint_epochs", epochs, 0)
        self.joint_steps_per_epoch = whole_number("hydrology.joint_steps_per_epoch", steps_per_epoch, 1)
        if learning_rate is not None:
            self.joint_learning_rate = number_between("hydrology.joint_learning_rate", learning_rate, 0, 1)

    def begin_end_to_end(self, series: RecordTensors) -> None:
        """Turn into parameters whatever is to be trained end to end and is none yet."""

    def learned(self, stats: BasinStats, basin: Tensor) -> BasinStats:
        """Those of the basins' stats that follow from this module's parameters, with their gradients."""
        return BasinStats()

    def finish_end_to_end(self, series: RecordTensors) -> BasinStats:
        """The basins' stats that the training end to end has changed."""
        return BasinStats()

    def basin_holdout(self, series: RecordTensors) -> "tuple[Hydrology, RecordTensors] | None":
        """After `fit`: a version of this model that did not learn from some basins, and those basins, adopted."""
        return None

    @abstractmethod
    def lead_forcing(
        self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int | None
    ) -> LeadForcing:
        """For the issue times among the steps `issues`. `source` is `observed`, `climatology` or forecasts."""

    @abstractmethod
    def run(self, series: RecordTensors, start: ModelState | None = None, held_out: bool = False) -> Run:
        """From the first step, or from `start`.

        With `held_out`, each part of the training period comes from a fit that did not see it, where there is one.
        """

    def simulate(self, series: RecordTensors, start: ModelState | None = None) -> Simulated:
        """The run of any number of basins, a few at a time, without all that a forecast would need of it."""
        flows, snowpacks = [], []
        for basins in series.pieces(self.values_per_step()):
            run = self.run(series.of_basins(basins), start and start.of_basins(basins))
            flows += [] if run.simulated is None else [run.simulated.cpu().numpy()]
            snowpacks += [] if run.snowpack is None else [run.snowpack.cpu().numpy()]
        return Simulated(*(np.concatenate(each) if each else None for each in (flows, snowpacks)))

    def state_before(self, series: RecordTensors, step: int, start: ModelState | None) -> Tensor:
        """The state [basin, ...] from which `run` can start at `step`."""
        return series.observed.new_empty(len(series.ids), 0)

    @abstractmethod
    def cases(self, run: Run, lead_forcing: LeadForcing) -> Cases:
        """The raw forecasts of the forcing's issue times, in multiples of `stats.scale`, without a target."""

    def observations(self, series: RecordTensors, lead_forcing: LeadForcing) -> Float[Tensor, "basin issue lead"]:
        """Return the observed flow at each forecast's valid time."""
        return over_leads(series.observed, lead_forcing.issue, len(lead_forcing.lead))

    def lead_in_steps(self, step_hours: float) -> int:
        """How many steps before a run's start its forcing reads."""
        return 0

    def history_steps(self, step_hours: float) -> int:
        """How many steps of a run, up to and including the issue time, `cases` reads."""
        return 1

    def values_per_step(self) -> int:
        """Roughly how many numbers a run holds per basin and step."""
        return 4
