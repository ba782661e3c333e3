"""This module splits a calibrated basin into parallel zones, which differ in temperature and in their parameters."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from hydroprob import budgets
from hydroprob.calibration import curves
from hydroprob.calibration.gradient import ascend
from hydroprob.calibration.objectives import OBJECTIVES
from hydroprob.calibration.problem import Problem
from hydroprob.hbv import HBV

WIDEST_SPREAD = 4.0  # the standard deviation of the zones' temperatures, in degC
VARIANCE_PENALTY = 0.02  # the penalty on the variance of the zones' parameters
JITTER = 0.15
HELD_OUT_EVERY = 10  # At every so many steps, a recorded refinement is scored on the days that it leaves out.


def cooled(model: HBV, parameters: Float[Tensor, "*batch zone parameter"], cooling: Tensor) -> Tensor:
    """To HBV, a zone that is colder by `cooling` [..., zone] is one whose threshold temperature is that much higher."""
    column = torch.arange(len(model.names), device=parameters.device) == model.names.index("threshold_temperature")
    return parameters + cooling[..., None] * column


def normal_scores(count: int, like: Tensor) -> Tensor:
    return torch.special.ndtri((torch.arange(count, dtype=like.dtype, device=like.device) + 0.5) / count)


def zone_parameters(
    model: HBV, unit: Float[Tensor, "*batch zone column"], problem: Problem | None = None
) -> Float[Tensor, "*batch zone parameter"]:
    """From the unit cube, within the bounds of the `problem`'s basins or else of the model.

    The cube's one further column, averaged over the zones, is the spread of their temperatures.
    """
    cooling = WIDEST_SPREAD * unit[..., -1].mean(-1, keepdim=True) * normal_scores(unit.shape[-2], unit)
    return cooled(model, (problem.parameters if problem else model.from_unit)(unit[..., :-1]), cooling)


def split(
    problem: Problem,
    starts: Float[Tensor, "basin fold parameter"],
    fitted: Bool[Tensor, "fold time"],
    zones: int,
    steps: int,
    generator: torch.Generator,
) -> Float[Tensor, "basin fold zone parameter"]:
    """Parameters whose zones' mean flow fits the steps `fitted`, by gradient ascent from `starts` in the unit cube."""
    jitter = JITTER * (zones > 1) * torch.randn(starts.shape[1], zones, starts.shape[2], generator=generator).to(starts)
    first = torch.nn.functional.pad((starts[:, :, None] + jitter).clamp(0, 1), (0, 1), value=0.3)
    return refine(problem, first, fitted, steps)


def refine(
    problem: Problem,
    first: Float[Tensor, "basin fold zone column"],
    fitted: Bool[Tensor, "fold time"],
    steps: int,
    pull: Float[Tensor, " basin"] | None = None,
) -> Float[Tensor, "basin fold zone parameter"]:
    """Gradient ascent from the points `first` of `zone_parameters`. `pull` penalises the distance from them."""
    model, (basins, folds, zones, _) = problem.model, first.shape
    fixed = torch.full_like(first[:, 0, 0, :-1], torch.nan) if problem.fixed is None else problem.fixed
    fixed = torch.nn.functional.pad(fixed, (0, 1), value=torch.nan)[:, None, None]

    def parameters(unit: Tensor, some: slice) -> Tensor:
        return zone_parameters(model, torch.where(fixed[some].isnan(), unit, fixed[some]), problem.of_basins(some))

    def simulate(unit: Tensor, some: slice) -> Float[Tensor, "basin fold time"]:
        return model.mean_flow(problem.forcing[some, None, None], parameters(unit, some))

    def penalty(unit: Tensor, some: slice) -> Tensor:
        if pull is None:
            return VARIANCE_PENALTY * unit[..., :-1].var(2, correction=int(zones > 1)).sum(-1)
        return pull[some, None] * (unit - first[some]).square().mean(2).sum(-1)

    at_once = budgets.on(first.device, budgets.CALIBRATION_STEPS)
    size = max(1, at_once // (fitted.numel() * zones) // 8 * 8, 128 // folds // zones)
    result = []
    for some in (slice(at, at + size) for at in range(0, basins, size)):
        observed = problem.observed[some, None].where(fitted, torch.nan)
        # A fold that leaves out most of a short record is fitted to all of it.
        enough = 2 * (~observed.isnan()).sum(2, keepdim=True) > (~problem.observed[some, None].isnan()).sum(2, True)
        observed = observed.where(enough, problem.observed[some, None]).flatten(0, 1)

        def score_and_gradient(unit: Tensor, some: slice = some, observed: Tensor = observed) -> tuple[Tensor, Tensor]:
            with torch.enable_grad():
                unit = unit.detach().unflatten(2, (zones, -1)).requires_grad_()
                flow = simulate(unit, some).flatten(0, 1).contiguous()
                score = OBJECTIVES[problem.objective](observed, flow[:, None]).view(-1, folds) - penalty(unit, some)
                return score.detach(), torch.autograd.grad(score.sum(), unit)[0].flatten(2).nan_to_num(0, 0, 0)

        def watch(step: int, best: Tensor, score: Tensor, some: slice = some, observed: Tensor = observed) -> None:
            curves.note("refinement/objective", step, score.mean(1))
            if curves.is_recording() and folds > 1 and (step % HELD_OUT_EVERY == 0 or step == steps - 1):
                flow = simulate(best.unflatten(2, (zones, -1)), some)
                is_left_out = observed.view_as(flow).isnan()
                # Each day is simulated by the fold that leaves it out.
                held_out = flow.where(is_left_out, torch.nan).nanmean(1, keepdim=True)
                truth = problem.observed[some].where(is_left_out.any(1), torch.nan)
                objective = OBJECTIVES[problem.objective](truth, held_out.nan_to_num())
                curves.note("refinement/held_out_objective", step, objective[:, 0])

        best, _ = ascend(score_and_gradient, first[some].flatten(2), steps, 0.04, watch)
        result.append(parameters(best.unflatten(2, (zones, -1)), some))
    return torch.cat(result)
