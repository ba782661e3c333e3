"""This module runs HBV for any number of leads, and returns only the flow."""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob import budgets
from hydroprob.forcing import weather as lead_weather
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.hbv import HBVHydrology, HBVRun


def flow_ahead(
    hydrology: HBVHydrology, run: HBVRun, known: LeadForcing, known_leads: int, leads: int,
    summary: Callable[[Tensor, slice], Tensor] = lambda flow, issues: flow,
) -> Float[Tensor, "basin issue ..."]:  # fmt: skip
    """The flow [basin, issue, lead, member] in mm/d at the issue times of `known`, from the state after any updating.

    The first `known_leads` have the weather of `known`, and the others that of the training years. To bound the
    memory, `summary` is applied to the flow of a few issue times at a time.
    """
    series = run.series
    years = lead_weather.of_record(series, "climatology", slice(None), leads).select(known.issue)
    members = max(years.members, known.members if known_leads else 1)
    size = max(1, budgets.on(known.issue.device, budgets.LEAD_VALUES) // (20 * len(series.ids) * members * leads))
    parts, member = [], torch.arange(members, device=known.issue.device)
    for issues in (slice(at, at + size) for at in range(0, len(known.issue), size)):
        weather = years.read(series, years.select(issues))[:, :, :, member % years.members]
        if known_leads:
            first = known.read(series, known.select(issues))[:, :, :known_leads]
            weather[:, :, :known_leads] = first[:, :, :, member % first.shape[3]]
        parts.append(summary(_flow(hydrology, run, known.issue[issues], weather), issues))
    return torch.cat(parts, dim=1)


def _flow(hydrology: HBVHydrology, run: HBVRun, issue: Tensor, weather: Tensor) -> Tensor:
    series = run.series
    usable = weather.isfinite().all(4).all(2) & series.weather_is_whole[:, issue, None]
    inputs = hydrology.model_inputs_ahead(run, weather.nan_to_num().transpose(2, 3), issue)
    parameters = series.stats.parameters.flatten(1, 2)[:, None, None]
    flow = hydrology.model.mean_flow(inputs.forcing, parameters, hydrology.state_at_issue(run, issue), inputs.varying)
    return flow.where(usable[..., None], torch.nan).mT * (24 / series.step_hours)
