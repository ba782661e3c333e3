"""This search is generalised likelihood uncertainty estimation (Benninga 2015, section 3.3.5 and appendix 9)."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.calibration.problem import Problem, Search
from hydroprob.errors import InputError, warn
from hydroprob.options import number_between, whole_number

FEW = 10


class GLUE(Search):
    """Score a Latin hypercube of `samples` sets. Those above `threshold` are behavioural.

    The result is the best set and then `draws` behavioural ones, drawn with replacement by likelihood: the
    objective's excess over the threshold. So the first few sets, however many are taken, are members of equal weight.
    """

    def __init__(self, samples: int = 50_000, threshold: float = 0.5, draws: int = 1000) -> None:
        self.samples = whole_number("calibration.samples", samples, 1)
        self.threshold = number_between("calibration.threshold", threshold, -100, 1)
        self.draws = whole_number("calibration.draws", draws, 0)

    def __call__(self, problem: Problem, generator: torch.Generator) -> Tensor:
        basins, parameters = problem.shape
        # Every basin gets the same random numbers, so that its sets do not depend on the other basins.
        unit = latin_hypercube(self.samples, parameters, generator).to(problem.forcing)
        chances = torch.rand(self.draws, generator=generator, dtype=torch.float64)
        score = problem.score(unit.expand(basins, -1, -1)).cpu()
        self._check(score, problem.objective)
        cumulative = (score.double() - self.threshold).clamp(min=0).cumsum(1)
        drawn = torch.searchsorted(cumulative, chances * cumulative[:, -1:], right=True)
        return problem.complete(unit[torch.cat([score.argmax(1, keepdim=True), drawn], dim=1).to(unit.device)])

    def _check(self, score: Float[Tensor, "basin set"], objective: str) -> None:
        behavioural, best = (score > self.threshold).sum(1), score.amax(1)

        def place(basin: Tensor) -> str:
            return f" in basin number {int(basin) + 1} of {len(score)}" if len(score) > 1 else ""

        remedy = "lower calibration.threshold, raise calibration.samples, or search fewer parameters (hydrology.free)"
        if not behavioural.all():
            raise InputError(
                f"GLUE found no behavioural parameter set{place(best.argmin())}: the best {objective} of "
                f"{self.samples} is {float(best.min()):.3f}, not above {self.threshold:g}; {remedy}"
            )
        if behavioural.min() < FEW:
            warn(
                f"GLUE found only {int(behavioural.min())} behavioural parameter sets{place(behavioural.argmin())}, "
                f"so members will repeat; {remedy}"
            )


def latin_hypercube(samples: int, parameters: int, generator: torch.Generator) -> Float[Tensor, "sample parameter"]:
    """Points of the unit cube, one in each of `samples` equal slices of every parameter."""
    slices = torch.stack([torch.randperm(samples, generator=generator) for _ in range(parameters)], dim=1)
    return (slices + torch.rand(samples, parameters, generator=generator, dtype=torch.float64)) / samples
