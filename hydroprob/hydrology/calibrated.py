"""HBV calibrated river by river."""

from collections.abc import Sequence

import torch

from hydroprob.calibration import zones
from hydroprob.calibration.objectives import OBJECTIVES
from hydroprob.calibration.problem import Problem, Search
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError
from hydroprob.hydrology.hbv import HBVHydrology, with_warm_up
from hydroprob.method import Trainer, build
from hydroprob.options import number_between, one_of, whole_number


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
    ) -> None:
        super().__init__()
        self.variant, self.objective = variant, one_of("hydrology.objective", objective, list(OBJECTIVES))
        self.members, self.free = whole_number("hydrology.members", members, 1), free
        self.zones = whole_number("hydrology.zones", zones, 1) if members == 1 else 1
        self.folds = whole_number("hydrology.folds", folds, 1) if members == 1 else 1
        self.steps = whole_number("hydrology.steps", steps, 1)
        self.forest = number_between("hydrology.forest", forest, 0, 1)

    def setup(self, step_hours: float, config: dict) -> None:
        super().setup(step_hours, config)
        self.search, self.seed = build(config["calibration"], Search), config["seed"]

    def problem(self, series: RecordTensors) -> Problem:
        return Problem(self.model, *with_warm_up(series), self.objective)

    def fit(self, series: RecordTensors, trainer: Trainer) -> BasinStats:
        problem, generator = self.problem(series), torch.Generator().manual_seed(self.seed)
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
            parameters = self.model.from_unit(sets[:, : self.members, None])
        else:
            starts = sets[:, torch.arange(self.folds) % sets.shape[1]]
            fitted = ~self.left_out(series, problem.observed.shape[1])
            parameters = zones.split(problem, starts, fitted, self.zones, self.steps, generator).flatten(1, 2)[:, None]
        stats = BasinStats(parameters=parameters)
        return stats | self.usual_states(series.with_stats(stats))
