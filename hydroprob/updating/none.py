"""This method does no updating, so forecasts start from the run on observed weather."""

from torch import Tensor

from hydroprob.hbv import HBV, Simulation
from hydroprob.updating.base import Updater


class OpenLoop(Updater):
    changes_state = False

    def forward(
        self, model: HBV, forcing: Tensor, parameters: Tensor, simulation: Simulation,
        observed: Tensor, issue: Tensor, days: Tensor, basin: Tensor,
    ) -> Tensor:  # fmt: skip
        return simulation.state_after(issue)
