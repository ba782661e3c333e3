"""This module calibrates HBV for each river separately."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from hydroprob import ranks
from hydroprob.calibration import bounds, zones
from hydroprob.calibration.objectives import OBJECTIVES
from hydroprob.calibration.prior import ZONES, ParameterPrior
from hydroprob.calibration.problem import Problem, Search
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.hydrology.weather_driven import with_warm_up
from hydroprob.method import Trainer, build
from hydroprob.options import number_between, one_of, whole_number

SHORT_RECORD_YEARS = 3
MOVE_GAIN = 5.0  # In training end to end, a basin's parameters learn this many times as fast as the network.


class CalibratedHBV(HBVHydrology):
    """The search's best sets are split into zones and refined, each without one fold of the training time.

    With `members`, that many of the search's sets run unrefined, as members of the raw forecast.
    """

    def __init__(
        self,
        variant: str = "routed",
        objective: str = "balanced_nse",
        zones: int = 4,
        folds: int = 4,
        steps: int = 120,
        members: int = 1,
        free: Sequence[str] | None = None,
        forest: float = 0.11,
        joint_epochs: int = 0,
        joint_steps_per_epoch: int = 50,
        joint_learning_rate: float | None = None,
    ) -> None:
        super().__init__()
        self.set_end_to_end(joint_epochs, joint_steps_per_epoch, joint_learning_rate)
        self.variant, self.objective = variant, one_of("hydrology.objective", objective, list(OBJECTIVES))
        self.members, self.free = whole_number("hydrology.members", members, 1), free
        self.zones = whole_number("hydrology.zones", zones, 1) if members == 1 else 1
        self.folds = whole_number("hydrology.folds", folds, 1) if members == 1 else 1
        self.steps = whole_number("hydrology.steps", steps, 1)
        self._priors: list[ParameterPrior] = []  # in a list, so that it is no part of the checkpoint
        self.forest = number_between("hydrology.forest", forest, 0, 1)

    def setup(self, step_hours: float, config: dict) -> None:
        self.longest_routing_days = config.get("longest_routing_days", self.longest_routing_days)
        super().setup(step_hours, config)
        self.search, self.seed = build(config["calibration"], Search), config["seed"]

    def problem(self, series: RecordTensors) -> Problem:
        ranges = bounds.ranges(self.model, series.attributes["area"])
        return Problem(self.model, *with_warm_up(series), self.objective, ranges=ranges)

    def fit(self, series: RecordTensors, trainer: Trainer) -> BasinStats:
        problem = self.problem(series)
        fitted = ~self.left_out(series, problem.observed.shape[1])
        short = (~problem.observed.isnan()).sum(1) < series.steps(SHORT_RECORD_YEARS * YEAR)
        if self.prior is None or not short.any():
            parameters = self._searched(problem, fitted)
        else:
            parameters = problem.forcing.new_empty(len(short), 1, self.folds * self.zones, len(self.model.names))
            refined = self.prior.refined(problem.of_basins(short), series.stats.climate[short], fitted)
            parameters[short] = refined.flatten(1, 2)[:, None]
            if not short.all():
                parameters[~short] = self._searched(problem.of_basins(~short), fitted)
        stats = BasinStats(parameters=parameters)
        return stats | self.usual_states(series.with_stats(stats))

    def begin_end_to_end(self, series: RecordTensors) -> None:
        parameters = series.stats.parameters
        self.moves = nn.Parameter(parameters.new_zeros(len(ranks.gather(series.basin)), *parameters.shape[1:]))

    def learned(self, stats: BasinStats, basin: Tensor) -> BasinStats:
        """The calibrated parameters, moved within their bounds. A cold zone's threshold may start beyond its own."""
        start = self.model.to_unit(stats.parameters)
        moved = (start + MOVE_GAIN * self.moves[basin]).clamp(start.clamp(max=0), start.clamp(min=1))
        return BasinStats(parameters=self.model.from_unit(moved))

    @torch.no_grad()
    def finish_end_to_end(self, series: RecordTensors) -> BasinStats:
        stats = self.learned(series.stats, series.basin)
        del self.moves
        return stats | self.usual_states(series.with_stats(stats))

    def start_from(self, prior: ParameterPrior) -> None:
        if (self.variant, self.zones, self.free) == ("routed", ZONES, None):
            self._priors = [prior]

    @property
    def prior(self) -> ParameterPrior | None:
        """What short records start from, in place of the search."""
        return self._priors[0] if self._priors else None

    def _searched(self, problem: Problem, fitted: Tensor) -> Tensor:
        generator = torch.Generator().manual_seed(self.seed)
        if self.free is not None:  # as Benninga: a first round over all parameters fixes the others
            problem.limited_to(self.free, problem.observed.new_zeros(problem.shape))  # checks the names at once
            problem = problem.limited_to(self.free, self.search(problem, generator)[:, 0])
        sets = self.search(problem, generator)
        if sets.shape[1] < self.members:
            raise InputError(
                f"hydrology.members={self.members} is more than the {sets.shape[1]} sets that the calibration gives; "
                "lower it, or choose calibration=glue"
            )
        if self.zones * self.folds == 1:
            return problem.parameters(sets[:, : self.members, None])
        starts = sets[:, torch.arange(self.folds) % sets.shape[1]]
        return zones.split(problem, starts, fitted, self.zones, self.steps, generator).flatten(1, 2)[:, None]
