"""This module runs the recurrent layers at any time step, on days of 24 hours that end at the issue time's hour."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from hydroprob import budgets
from hydroprob.nn.cases import DRIVERS, Cases, layout_of, named
from hydroprob.nn.recurrent.features import Start
from hydroprob.nn.recurrent.network import BLOCK, HISTORY, Memory, RecurrentLayers
from hydroprob.nn.series import trailing_mean
from hydroprob.numerics.constants import constant

WINDOWS_AT_ONCE = 64
_ROOTS = ("precipitation", "runoff", "water_input")  # These drivers are the square roots of fluxes.
_STORES = ("snow_cover", "deep_snow", "soil_moisture", "slow_flow")  # These are read at the end of the day.


class DailyForecast(NamedTuple):
    """What the recurrent layers give at some leads."""

    roots: Float[Tensor, "basin issue lead level"]  # of the quantiles
    hidden: Float[Tensor, "basin issue lead width"]


def remember(layers: RecurrentLayers, cases: Cases, code: Float[Tensor, "basin code"]) -> Memory:
    """Return the memory [basin, issue, ...] at each issue time.

    The layers run once for each block of the calendar and each time of day that has an issue time.
    """
    assert cases.climate is not None
    per_day = cases.steps_per_day
    drivers, simulated, observed = _trailing_days(cases)
    day = (cases.days[cases.issue] * (24 / (per_day * cases.step_hours)) + 1e-6).floor().long()
    into_block = day % BLOCK
    firsts = cases.issue - into_block * per_day
    if layout_of(cases).is_one_block:
        firsts, block = firsts[:1], torch.zeros_like(firsts)
    else:
        firsts, block = firsts.unique(return_inverse=True)
    steps = firsts[:, None] + per_day * torch.arange(BLOCK - HISTORY, BLOCK, device=firsts.device)
    is_before_record, steps = steps < per_day - 1, steps.clamp(min=per_day - 1).clamp(max=len(cases.days) - 1)
    observed = observed[:, steps].masked_fill(is_before_record, torch.nan)
    windows = [each.flatten(0, 1) for each in (drivers[:, steps], simulated[:, steps], observed)]
    of_basin = [each.repeat_interleave(len(firsts), dim=0) for each in (cases.climate, code)]
    size = budgets.on(steps.device, WINDOWS_AT_ONCE)
    pieces = zip(*(each.split(size) for each in (*windows, *of_basin)), strict=True)
    memories = [layers.remember(*piece) for piece in pieces]

    def at_issues(parts: tuple[Tensor, ...]) -> Tensor:
        return torch.cat(parts).unflatten(0, (-1, len(firsts)))[:, block, into_block]

    starts = zip(*(each.start for each in memories), strict=True)
    return Memory(at_issues(tuple(each.context for each in memories)), Start(*map(at_issues, starts)))


def forecast(
    layers: RecurrentLayers,
    memory: Memory,
    cases: Cases,
    uncertainty: Float[Tensor, "basin issue step"],
    chosen: Tensor,
) -> DailyForecast:
    """Return the forecast for the leads at the positions `chosen`. The leads must be consecutive steps.

    At sub-daily steps, each lead reads its own day only up to itself, so later weather never changes it. The correction
    to the raw forecast changes linearly from that of the previous day to that of the lead's own day, which it reaches
    in the middle of the day.
    """
    assert cases.future is not None
    assert cases.climate is not None
    per_day, raw, future = cases.steps_per_day, cases.raw[..., 0], cases.future[..., 0, :]
    if per_day == 1:
        roots, hidden = layers(memory, future.nan_to_num(), raw.nan_to_num(), cases.climate, uncertainty)
        is_whole = len(chosen) == raw.shape[2]
        return DailyForecast(roots, hidden) if is_whole else DailyForecast(roots[:, :, chosen], hidden[:, :, chosen])
    whole_days = (raw.shape[2] - 1) // per_day
    steps = torch.cat([per_day * torch.arange(1, whole_days + 1, device=raw.device) - 1, chosen])
    daily_raw, drivers = _days_so_far(cases, steps)
    day = steps // per_day
    roots, hidden = layers(memory, drivers, daily_raw, cases.climate, uncertainty[:, :, steps], day, whole_days)
    own = whole_days + torch.arange(len(chosen), device=raw.device)
    before = torch.where(chosen < per_day, own, chosen // per_day - 1)
    share = (2 * (chosen % per_day + 1) / per_day).clamp(max=1)[:, None]
    added, hidden = (
        torch.lerp(each[:, :, before], each[:, :, whole_days:], share)
        for each in (roots - daily_raw.relu().sqrt()[..., None], hidden)
    )
    return DailyForecast(raw[:, :, chosen, None].nan_to_num().relu().sqrt() + added, hidden)


def _columns(names: tuple[str, ...], like: Tensor) -> Tensor:
    return constant([name in names for name in DRIVERS], like, torch.bool)


def _as_fluxes(drivers: Tensor) -> Tensor:
    """The drivers on scales on which they can be averaged."""
    fluxes, melt = drivers.square().where(_columns(_ROOTS, drivers), drivers), DRIVERS.index("melt")
    fluxes[..., melt] = drivers[..., melt].sinh()
    return fluxes


def _as_drivers(means: Tensor, last: Tensor) -> Tensor:
    """The drivers of a day, from the means of its fluxes and the drivers of its `last` step."""
    drivers, melt = means.relu().sqrt().where(_columns(_ROOTS, means), means), DRIVERS.index("melt")
    drivers[..., melt] = means[..., melt].asinh()
    return last.where(_columns(_STORES, means), drivers)


def _trailing_days(cases: Cases) -> tuple[Tensor, Tensor, Tensor]:
    """The drivers, the simulation and the observations over the day that ends with each step."""
    assert cases.past is not None
    assert cases.simulated is not None
    per_day, past = cases.steps_per_day, cases.past.nan_to_num()
    if per_day == 1:
        return past, cases.simulated, cases.observed

    def mean_of_known(series: Tensor) -> Tensor:
        """It is missing where the last step is."""
        count = trailing_mean(series.isfinite().to(series.dtype), per_day)
        return trailing_mean(series.nan_to_num(), per_day) / count.clamp(min=1e-3) + 0 * series

    simulated = mean_of_known(cases.simulated)
    observed = (simulated + mean_of_known(cases.observed - cases.simulated)).relu()
    return _as_drivers(trailing_mean(_as_fluxes(past).mT, per_day).mT, past), simulated, observed


def _days_so_far(cases: Cases, steps: Tensor) -> tuple[Tensor, Tensor]:
    """The raw forecast and the drivers of the days of the leads `steps`, as far as they are known at those leads.

    For the rest of its day no more rain falls, the flow stays, and the other weather is that of 24 hours before.
    """
    assert cases.past is not None
    assert cases.future is not None
    per_day, future = cases.steps_per_day, cases.future[..., 0, :].nan_to_num()
    last_day = cases.past[:, (cases.issue[:, None] + torch.arange(1 - per_day, 1, device=steps.device)).clamp(min=0)]
    fluxes = _as_fluxes(torch.cat([last_day.nan_to_num(), future], dim=2))
    values = torch.cat([fluxes, pad(cases.raw.nan_to_num(), (0, 0, per_day, 0))], dim=-1)
    totals, now = values.cumsum(2) / per_day, steps + per_day
    rest = 1 - (steps[:, None] % per_day + 1) / per_day
    so_far = totals[:, :, now] - totals[:, :, now // per_day * per_day - 1]
    staying, trailing = so_far + rest * values[:, :, now], totals[:, :, now, :-1] - totals[:, :, steps, :-1]
    means = so_far[..., :-1] + rest * _columns(("water_input",), rest) * named(trailing, "melt").relu()
    means = trailing.where(_columns(("temperature", "pet", "melt"), rest), means)
    means = staying[..., :-1].where(_columns(("runoff",), rest), means)
    return staying[..., -1], _as_drivers(means, future[:, :, steps])
