"""This module does Morris screening with the trajectories of Campolongo et al. (2007).

It also gives gradient sensitivities at the same points.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.calibration.problem import Problem
from hydroprob.errors import InputError
from hydroprob.options import number_between, whole_number


class Sensitivity(NamedTuple):
    """Each is [basin, parameter]: a change in the objective per width of the screened range."""

    mu_star: Tensor  # the mean size of the elementary effects
    mu: Tensor  # their mean
    sigma: Tensor  # their standard deviation, which non-linearity and interactions raise
    gradient: Tensor  # the mean size of the derivative


class Morris:
    """Screens the share `width` of each parameter's range, with `trajectories` chosen from `candidates`."""

    def __init__(self, trajectories: int = 20, candidates: int = 1000, levels: int = 10, width: float = 0.2) -> None:
        self.trajectories = whole_number("morris.trajectories", trajectories, 2)
        self.candidates = max(whole_number("morris.candidates", candidates, 1), trajectories)
        self.levels = whole_number("morris.levels", levels, 2)
        self.width = number_between("morris.width", width, 0.001, 1)
        if levels % 2:
            raise InputError(f"morris.levels={levels} must be even, so that every level is visited equally often")
        if self.candidates > 5000:
            raise InputError("morris.candidates and morris.trajectories may be at most 5000; 1000 and 20 are usual")

    def __call__(
        self, problem: Problem, centre: Float[Tensor, "basin parameter"], generator: torch.Generator
    ) -> Sensitivity:
        """Sensitivities around `centre`, in the unit cube. A range that would cross a bound is moved inside it."""
        drawn = draw_trajectories(self.candidates, problem.shape[1], self.levels, generator)
        points = drawn[most_spread(drawn, self.trajectories)].to(centre)
        lower = (centre - self.width / 2).clamp(0, 1 - self.width)
        score, slope = problem.score_and_gradient(lower[:, None] + self.width * points.flatten(0, 1))
        effects = elementary_effects(points, score.unflatten(1, points.shape[:2]))
        return Sensitivity(effects.abs().mean(1), effects.mean(1), effects.std(1), self.width * slope.abs().mean(1))


def draw_trajectories(
    count: int, parameters: int, levels: int, generator: torch.Generator
) -> Float[Tensor, "count parameter+1 parameter"]:
    """Paths on a grid in the unit cube. Each moves every parameter once, by half the grid, in a random order."""
    start = torch.randint(levels, (count, 1, parameters), generator=generator)
    turn = torch.rand(count, 1, parameters, generator=generator).argsort(dim=2)
    moved = torch.arange(parameters + 1)[:, None] > turn
    return (start + moved * (levels // 2)) % levels / (levels - 1)


def most_spread(trajectories: Float[Tensor, "count point parameter"], keep: int) -> Tensor:
    """Which `keep` trajectories lie far apart, by Campolongo's sum of squared distances.

    Trying every choice is out of reach. So a set is grown from each trajectory, and the best is improved by swaps.
    """
    count, points = trajectories.shape[:2]
    if keep >= count:
        return torch.arange(count)
    every = trajectories.flatten(0, 1)
    rows = [torch.cdist(some, every).view(-1, points, count, points).sum((1, 3)) for some in every.split(4 * points)]
    squares = torch.cat(rows).double().square().triu(1)
    squares = squares + squares.T

    chosen, gain, total = torch.eye(count, dtype=torch.bool), squares.clone(), squares.new_zeros(count)
    for _ in range(keep - 1):
        added, best = gain.masked_fill(chosen, -1).max(1)
        chosen.scatter_(1, best[:, None], True)
        gain, total = gain + squares[best], total + added

    kept = chosen[total.argmax()].nonzero()[:, 0]
    while True:
        to_kept = squares[kept].sum(0)
        swaps = (to_kept - squares[kept] - to_kept[kept, None]).index_fill(1, kept, 0)
        if swaps.max() <= 1e-9 * total.max():
            return kept
        place, other = divmod(int(swaps.argmax()), count)
        kept[place] = other


def elementary_effects(
    points: Float[Tensor, "trajectory point parameter"], values: Float[Tensor, "*batch trajectory point"]
) -> Float[Tensor, "*batch trajectory parameter"]:
    moves = points.diff(dim=1)
    turn = moves.abs().argmax(1)
    return values.diff().gather(-1, turn.expand(*values.shape[:-1], -1)) / moves.sum(1)


def sensitive(mu_star: Float[Tensor, "*batch parameter"], share: float) -> Tensor:
    """Marks the fewest parameters that together hold `share` of the summed effects."""
    ordered, order = mu_star.sort(dim=-1, descending=True, stable=True)
    needed = (ordered.cumsum(-1) - ordered < share * ordered.sum(-1, keepdim=True)) & (ordered > 0)
    return needed.scatter(-1, order, needed)
