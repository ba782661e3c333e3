"""This module defines the problem that a calibration solves, and the interface of the searches."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob import budgets
from hydroprob.calibration.objectives import OBJECTIVES
from hydroprob.errors import InputError
from hydroprob.hbv import HBV


@dataclass(frozen=True)
class Problem:
    """A calibration problem: to maximise an objective for each basin. Candidates are points of the unit cube.

    - `model` is the HBV, and `forcing` [basin, time, 3] is its input. Runs start with empty stores, so the forcing must
      include a warm-up period.
    - `observed` [basin, time] is the flow in mm per step, with NaN at steps that are not to be fitted.
    - `objective` is `nse`, `kge`, `log_nse`, `root_nse`, `balanced_nse` or `y`.
    - `fixed` [basin, parameter] holds the unit-cube values of the fixed parameters, and NaN for the free ones.
    - `ranges` [basin, parameter] is the fraction of each parameter's range that the cube spans.
    """

    model: HBV
    forcing: Float[Tensor, "basin time 3"]
    observed: Float[Tensor, "basin time"]  # mm per step; NaN where it is not to be fitted
    objective: str = "nse"
    fixed: Float[Tensor, "basin parameter"] | None = None  # unit values that are held; NaN for those searched
    ranges: Float[Tensor, "basin parameter"] | None = None  # the share of each parameter's range that the cube spans

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise InputError(f"there is no objective {self.objective!r}; choose from {', '.join(OBJECTIVES)}")

    @property
    def shape(self) -> tuple[int, int]:
        """The number of basins and the number of parameters."""
        return len(self.forcing), len(self.model.names)

    def of_basins(self, basins: Tensor | slice) -> Self:
        """Return the problem for the basins at the positions `basins`."""
        fixed = None if self.fixed is None else self.fixed[basins]
        ranges = None if self.ranges is None else self.ranges[basins]
        return replace(self, forcing=self.forcing[basins], observed=self.observed[basins], fixed=fixed, ranges=ranges)

    def parameters(self, unit: Float[Tensor, "basin *set parameter"]) -> Float[Tensor, "basin *set parameter"]:
        """Map candidates `unit` [basin, ..., parameter] to HBV's parameters, within each basin's own bounds."""
        if self.ranges is not None:
            unit = unit * self.ranges.view(len(unit), *[1] * (unit.ndim - 2), -1)
        return self.model.from_unit(unit)

    def limited_to(self, names: Sequence[str], others: Float[Tensor, "basin parameter"]) -> Self:
        """Return the problem in which only the parameters `names` are free.

        The rest are fixed at `others` [basin, parameter], which are values in the unit cube.
        """
        if unknown := sorted(set(names) - set(self.model.names)):
            raise InputError(f"HBV has no parameter {unknown[0]!r}; choose from {', '.join(self.model.names)}")
        free = torch.tensor([name in names for name in self.model.names], device=others.device)
        return replace(self, fixed=others.masked_fill(free, torch.nan))

    def complete(self, unit: Float[Tensor, "basin set parameter"]) -> Float[Tensor, "basin set parameter"]:
        """Return the candidates `unit` [basin, set, parameter] with the fixed parameters filled in."""
        return unit if self.fixed is None else torch.where(self.fixed[:, None].isnan(), unit, self.fixed[:, None])

    def score(self, unit: Float[Tensor, "basin set parameter"]) -> Float[Tensor, "basin set"]:
        """Return the objective [basin, set] of the candidates `unit` [basin, set, parameter]. Higher is better."""
        result = unit.new_empty(unit.shape[:2])
        for basins, sets in self._pieces(unit.shape[1]):
            result[basins, sets] = self._score(unit[basins, sets], basins)
        return result

    def score_and_gradient(self, unit: Float[Tensor, "basin set parameter"]) -> tuple[Tensor, Tensor]:
        """Return the objective [basin, set] of `unit`, and its gradient [basin, set, parameter] in the unit cube."""
        result, gradient = unit.new_empty(unit.shape[:2]), torch.empty_like(unit)
        for basins, sets in self._pieces(unit.shape[1]):
            with torch.enable_grad():
                piece = unit[basins, sets].detach().requires_grad_()
                score = self._score(piece, basins)
                gradient[basins, sets] = torch.autograd.grad(score.sum(), piece)[0]
            result[basins, sets] = score.detach()
        return result, gradient.nan_to_num(0, 0, 0)

    def _score(self, unit: Tensor, basins: slice) -> Tensor:
        some = self.of_basins(basins)
        flow, _ = self.model(some.forcing[:, None], some.parameters(some.complete(unit)))
        score = OBJECTIVES[self.objective](self.observed[basins], flow)
        return score.nan_to_num(-torch.inf, neginf=-torch.inf)

    def _pieces(self, sets: int) -> list[tuple[slice, slice]]:
        at_once = budgets.on(self.forcing.device, budgets.CALIBRATION_STEPS)
        runs = max(1, at_once // self.forcing.shape[1] // 128) * 128
        basins = max(1, runs // sets)
        return [
            (slice(basin, basin + basins), slice(first, first + runs))
            for basin in range(0, len(self.forcing), basins)
            for first in range(0, sets, runs)
        ]


class Search(ABC):
    """The base class of calibration methods. To add one, write a subclass and a config in conf/calibration."""

    @abstractmethod
    def __call__(self, problem: Problem, generator: torch.Generator) -> Float[Tensor, "basin set parameter"]:
        """Solve `problem`, and return parameter sets [basin, set, parameter] in the unit cube, the best first.

        Random numbers come from `generator`, which is on the CPU.
        """


def best_first(unit: Float[Tensor, "basin set parameter"], score: Float[Tensor, "basin set"]) -> Tensor:
    return unit.take_along_dim(score.argsort(dim=1, descending=True, stable=True)[..., None], dim=1)
