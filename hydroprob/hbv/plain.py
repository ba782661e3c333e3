"""This is HBV in plain torch. It defines the model, is the reference for the kernels, and runs on any device.

Numbers in comments are the equations of Benninga (2015), appendix 1. Depths are in mm, rates in mm per step.
"""

from typing import NamedTuple

import torch
from torch import Tensor

TINY = 1e-12
POROUS = 1000  # mm of snow that hold water. A glacier's pack grows for ever, and would in time hold all its melt.


class Coefficients(NamedTuple):
    """The parameters as a step uses them."""

    field_capacity: Tensor
    beta: Tensor
    evaporation_limit: Tensor
    alpha: Tensor
    fast_rate: Tensor
    slow_rate: Tensor
    percolation: Tensor
    capillary_rise: Tensor
    threshold_temperature: Tensor
    rain_per_degree: Tensor  # 1 / TTI
    melt_rate: Tensor
    refreezing: Tensor
    water_holding: Tensor
    rain_factor: Tensor
    snow_factor: Tensor
    pet_factor: Tensor
    immediate: Tensor  # 0 as published; 1 in the routed variant, where a step's recharge can run off at once


def _least(a: Tensor, b: Tensor) -> Tensor:
    """The minimum. At a tie the gradient goes to `b`, the store that sets the limit."""
    return torch.where(a < b, a, b)


def _not_below_zero(store: Tensor) -> Tensor:
    """Only rounding can take a store below zero, so the gradient passes."""
    return store + (-store).relu().detach()


def step(stores: tuple[Tensor, ...], drivers: Tensor, c: Coefficients) -> tuple[tuple[Tensor, ...], dict[str, Tensor]]:
    """The stores after one step, and its fluxes. `drivers` is [..., (P, T, PET and optionally a factor on beta)]."""
    snow, water, soil, fast, slow = stores
    precipitation, temperature, pet, *beta_factor = drivers.unbind(-1)
    beta = c.beta * beta_factor[0] if beta_factor else c.beta
    one = torch.ones_like(soil)

    warmth = temperature - c.threshold_temperature
    liquid_share = _least((warmth * c.rain_per_degree + 0.5).relu(), one)  # A1.1
    rain = precipitation * liquid_share * c.rain_factor
    snowfall = precipitation * (1 - liquid_share) * c.snow_factor
    melt = _least(c.melt_rate * warmth.relu(), snow)  # A1.2
    refreezing = _least(c.refreezing * c.melt_rate * (-warmth).relu(), water)  # A1.3
    liquid = water + rain + melt - refreezing
    porous = snow - c.immediate * (snow - POROUS).relu()
    infiltration = (liquid - c.water_holding * porous).relu()  # A1.4

    direct = (infiltration + soil - c.field_capacity).relu()  # A1.5
    wetness = _least(soil / c.field_capacity, one)
    evaporation = _least(pet * c.pet_factor * _least(wetness / c.evaporation_limit, one), soil)  # A1.7
    soaking = (infiltration - direct) * (infiltration >= direct)  # `clamp`'s gradient at a tie depends on the version
    seepage = (wetness > TINY) * wetness.clamp(min=TINY) ** beta * soaking  # A1.8
    moist = _not_below_zero(soil - evaporation + (infiltration - direct - seepage))

    percolation = _least(direct + seepage + c.immediate * fast, c.percolation)
    inflow = direct + seepage - percolation
    head = fast + c.immediate * inflow
    fast_runoff = head * _least(c.fast_rate * head.clamp(min=TINY) ** c.alpha, one)  # A1.10, at most the store
    slow_runoff = c.slow_rate * (slow + c.immediate * percolation)  # A1.11
    left = _not_below_zero(fast + inflow - fast_runoff)
    wanted = _least((c.field_capacity - moist).relu(), c.capillary_rise * (1 - wetness))  # A1.9, at most the room
    rise = _least(wanted, _least(fast, left))  # A1.16

    missing = (precipitation + temperature + pet) * 0
    after = (
        snow - melt + refreezing + snowfall,  # A1.13
        liquid - infiltration,  # A1.14
        moist + rise,  # A1.17
        left - rise,  # A1.15
        slow + percolation - slow_runoff + missing,  # A1.18
    )
    fluxes = {
        "rain": rain,
        "snowfall": snowfall,
        "melt": melt,
        "refreezing": refreezing,
        "infiltration": infiltration,
        "direct_runoff": direct,
        "seepage": seepage,
        "evaporation": evaporation,
        "percolation": percolation,
        "capillary_rise": rise,
        "fast_runoff": fast_runoff,
        "slow_runoff": slow_runoff + missing,
    }
    return after, fluxes


def summed(flow: Tensor, pool: int) -> Tensor:
    """The sums of each `pool` neighbouring columns."""
    return flow if pool == 1 else flow.unflatten(1, (-1, pool)).sum(2)


def positions(which: int) -> list[int]:
    """The positions among the `Coefficients` of those that vary. They are the bits that are set in `which`."""
    return [at for at in range(len(Coefficients._fields)) if which >> at & 1]


def run(
    forcing: Tensor, rows: Tensor, coefficients: Tensor, state: Tensor, taps: Tensor,
    keep: bool, alike: int = 1, pool: int = 1, varied: Tensor | None = None, which: int = 0,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """The same as `ops.run`."""
    c, current = Coefficients(*coefficients), tuple(state[:5])
    names = [Coefficients._fields[at] for at in positions(which)]
    by_step = () if varied is None else varied.unbind(2)
    runoff, trace = [], []
    for at, drivers in enumerate(forcing.unbind(1)):
        if names:
            c = c._replace(**dict(zip(names, by_step[at], strict=True)))
            current = (*current[:4], current[4] + 0 * by_step[at].detach().sum(0))  # A NaN value gives NaN flow.
        current, fluxes = step(current, drivers[rows], c)
        runoff.append(fluxes["fast_runoff"] + fluxes["slow_runoff"])
        if keep:
            trace.append(torch.stack([*current, runoff[-1]]))
    unrouted, lags = torch.stack(runoff), len(taps)
    delayed = (torch.nn.functional.pad(tap * unrouted, (0, 0, lag, lags - 1 - lag)) for lag, tap in enumerate(taps))
    outflow = sum(delayed, torch.nn.functional.pad(state[5:], (0, 0, 0, len(runoff))))
    flow, under_way = outflow.split([len(runoff), lags - 1])
    kept = torch.stack(trace) if keep else state.new_empty(0, 6, len(rows))
    return summed(flow, pool), torch.cat([torch.stack(current), under_way]), kept
