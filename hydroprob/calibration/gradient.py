"""This search runs gradient ascent from many starting points, using HBV's adjoint."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from hydroprob.calibration import curves
from hydroprob.calibration.problem import Problem, Search, best_first
from hydroprob.options import number_between, whole_number


def ascend(
    score_and_gradient: Callable[[Tensor], tuple[Tensor, Tensor]], start: Tensor, steps: int, learning_rate: float,
    watch: Callable[[int, Tensor, Tensor], None] = lambda step, best, score: None,
) -> tuple[Tensor, Tensor]:  # fmt: skip
    """Adam within the unit cube, from each point of `start` [..., parameter]. Gives the best points and scores.

    `watch` is called at each step, with its number and the best points and scores so far.
    """
    unit = start.clone()
    best, best_score = start, torch.full_like(unit[..., 0], -torch.inf)
    optimiser = torch.optim.Adam([unit], betas=(0.8, 0.95), maximize=True)
    for step in range(steps):
        score, unit.grad = score_and_gradient(unit)
        best = torch.where((score > best_score)[..., None], unit, best)
        best_score = torch.fmax(score, best_score)
        watch(step, best, best_score)
        optimiser.param_groups[0]["lr"] = learning_rate * math.cos(math.pi / 2 * step / steps) ** 2
        optimiser.step()
        unit.clamp_(0, 1)
    return best, best_score


def _note_best(step: int, best: Tensor, score: Tensor) -> None:
    curves.note("search/objective", step, score.amax(1))


class GradientSearch(Search):
    """Runs `steps` steps of gradient ascent from the best `starts` of `candidates` random parameter sets."""

    def __init__(self, starts: int = 16, steps: int = 100, learning_rate: float = 0.06, candidates: int = 128) -> None:
        self.starts = whole_number("calibration.starts", starts, 1)
        self.steps = whole_number("calibration.steps", steps, 1)
        self.learning_rate = number_between("calibration.learning_rate", learning_rate, 0, 1)
        self.candidates = max(whole_number("calibration.candidates", candidates, 1), starts)

    def __call__(self, problem: Problem, generator: torch.Generator) -> Tensor:
        basins, parameters = problem.shape
        # Every basin gets the same draws, so that its result does not depend on which others are calibrated with it.
        unit = torch.rand(self.candidates, parameters, generator=generator).to(problem.forcing).expand(basins, -1, -1)
        starts = best_first(unit, problem.score(unit))[:, : self.starts]
        best, score = ascend(problem.score_and_gradient, starts, self.steps, self.learning_rate, _note_best)
        return best_first(problem.complete(best), score)
