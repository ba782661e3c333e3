"""This search is differential evolution with global and local neighbourhoods (Das et al. 2009).

Its settings are those of Benninga (2015).
"""

import torch
from torch import Tensor

from hydroprob.calibration import curves
from hydroprob.calibration.problem import Problem, Search, best_first
from hydroprob.errors import InputError


class DEGL(Search):
    """Each generation of every basin is one batch. The weight of the global donor evolves with each member."""

    def __init__(
        self, evaluations: int = 50_000, population: int = 128, scale: float = 0.8, crossover: float = 0.9
    ) -> None:
        if population < 4:
            raise InputError(f"calibration.population={population} is too small; DEGL needs at least 4")
        self.evaluations, self.population, self.scale, self.crossover = evaluations, population, scale, crossover

    def __call__(self, problem: Problem, generator: torch.Generator) -> Tensor:
        (basins, parameters), size, device = problem.shape, self.population, problem.forcing.device
        radius = max(1, round((size / 10 - 1) / 2))

        def uniform(*shape: int) -> Tensor:
            return torch.rand(shape, generator=generator).to(problem.forcing)

        def two_of(others: Tensor) -> Tensor:
            return others.gather(1, uniform(*others.shape).topk(2).indices).T

        members = torch.arange(size, device=device)[:, None]
        offsets = torch.arange(-radius, radius + 1, device=device)
        ring, everyone = (members + offsets) % size, (members + members.T[:, 1:]) % size
        # The last column is the weight.
        x = torch.cat([uniform(size, parameters), 0.05 + 0.9 * uniform(size, 1)], dim=1).repeat(basins, 1, 1)
        score = problem.score(x[..., :-1])
        for generation in range(self.evaluations // size - 1):
            best_near = x.take_along_dim(((members.T + score[:, ring].argmax(2) - radius) % size)[..., None], dim=1)
            best = x.take_along_dim(score.argmax(1)[:, None, None], dim=1)
            (p, q), (r, s) = two_of(ring[:, offsets != 0]), two_of(everyone)
            near = x + self.scale * (best_near - x + x[:, p] - x[:, q])
            far = x + self.scale * (best - x + x[:, r] - x[:, s])
            weight = far[..., -1:].clamp(0.05, 0.95)
            donor = torch.lerp(near, far, weight)[..., :-1]

            draw = uniform(size, parameters)
            crossed = (draw < self.crossover) | (draw == draw.amin(1, keepdim=True))
            trial = torch.where(crossed, donor, x[..., :-1])
            trial = torch.where(trial == trial.clamp(0, 1), trial, (trial.clamp(0, 1) + x[..., :-1]) / 2)
            trial_score = problem.score(trial)
            x = torch.where((trial_score >= score)[..., None], torch.cat([trial, weight], dim=2), x)
            score = torch.maximum(trial_score, score)
            curves.note("search/objective", generation, score.amax(1))
        return best_first(problem.complete(x[..., :-1]), score)
