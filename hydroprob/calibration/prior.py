"""This module predicts HBV's parameters from a river's climate, and refines them even with a short flow record."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from hydroprob.calibration import zones
from hydroprob.calibration.problem import Problem
from hydroprob.durations import YEAR
from hydroprob.hbv.parameters import ROUTED
from hydroprob.numerics.climate import CLIMATE_DESCRIPTORS, standard_climate

ZONES, HIDDEN = 4, 64
PULL = 0.03  # the penalty for moving from the prior with one year of flow, in NSE per squared unit of the cube
STEPS = 50
# The prior knows only daily rivers. At shorter steps the refinement takes more steps, and moving from it is cheaper.
SUB_DAILY_STEPS, SUB_DAILY_PULL = 150, 0.003
FEWEST_DAYS = 30  # of flow, for the parameters to be refined at all


class ParameterPrior(nn.Module):
    """A network that gives the parallel zones of the routed HBV, as points of `zones.zone_parameters`."""

    def __init__(self) -> None:
        super().__init__()
        columns = len(ROUTED) + 1
        self.hidden = nn.Sequential(
            nn.Linear(CLIMATE_DESCRIPTORS, HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, HIDDEN), nn.Tanh()
        )
        self.shared, self.by_zone = nn.Linear(HIDDEN, columns), nn.Linear(HIDDEN, ZONES * columns)
        nn.init.normal_(self.by_zone.bias, std=0.7)  # or the zones stay alike

    def forward(
        self, climate: Float[Tensor, "basin descriptor"], noise: Tensor | float = 0.0
    ) -> Float[Tensor, "basin zone column"]:
        """`climate` is that of `BasinStats`, and `noise` is added to it in standard deviations."""
        hidden = self.hidden(standard_climate(climate) + noise)
        return (self.shared(hidden)[:, None] + self.by_zone(hidden).unflatten(1, (ZONES, -1))).sigmoid()

    @torch.no_grad()
    def refined(
        self, problem: Problem, climate: Float[Tensor, "basin descriptor"], fitted: Bool[Tensor, "fold time"]
    ) -> Float[Tensor, "basin fold zone parameter"]:
        """Return the prior refined on each fold's steps `fitted`. A longer record lets it move further."""
        prior = self(climate)[:, None].expand(-1, len(fitted), -1, -1)
        parameters = zones.zone_parameters(problem.model, prior, problem)
        days, flow = (~problem.observed.isnan()).sum(1) * (problem.model.step_hours / 24), problem.observed
        varies = flow.nan_to_num(-torch.inf).amax(1) > flow.nan_to_num(torch.inf).amin(1)
        if (gauged := (days >= FEWEST_DAYS) & varies).any():
            some = problem.of_basins(gauged)
            steps, pull = (STEPS, PULL) if problem.model.step_hours == 24 else (SUB_DAILY_STEPS, SUB_DAILY_PULL)
            parameters[gauged] = zones.refine(some, prior[gauged], fitted, steps, pull * YEAR / days[gauged])
        return parameters
