"""Gradient ascent from many starts, through HBV's adjoint."""

import math

import torch
from torch import Tensor

from hydroprob.calibration.problem import Problem, Search, best_first


class GradientSearch(Search):
    """Adam within the bounds, from the best `starts` of `candidates` random sets."""

    def __init__(self, starts: int = 16, steps: int = 150, learning_rate: float = 0.06, candidates: int = 128) -> None:
        self.starts, self.steps, self.learning_rate = starts, steps, learning_rate
        self.candidates = max(candidates, starts)

    def __call__(self, problem: Problem, generator: torch.Generator) -> Tensor:
        basins, parameters = problem.shape
        # Every basin gets the same draws, so that its result does not depend on which others are calibrated with it.
        unit = torch.rand(self.candidates, parameters, generator=generator).to(problem.forcing).expand(basins, -1, -1)
        unit = best_first(unit, problem.score(unit))[:, : self.starts].clone()
        best, best_score = unit.clone(), torch.full_like(unit[..., 0], -torch.inf)
        optimiser = torch.optim.Adam([unit], betas=(0.8, 0.95), maximize=True)
        for step in range(self.steps):
            score, unit.grad = problem.score_and_gradient(unit)
            best = torch.where((score > best_score)[..., None], unit, best)
            best_score = torch.maximum(score, best_score)
            optimiser.param_groups[0]["lr"] = self.learning_rate * math.cos(math.pi / 2 * step / self.steps) ** 2
            optimiser.step()
            unit.clamp_(0, 1)
        return best_first(problem.complete(best), best_score)
