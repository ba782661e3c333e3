"""One HBV step and its adjoint in scalar Python, from which the CPU and CUDA kernels are compiled.

`plain.py` states the same model readably. Every choice here is a select, never a branch, so that loops over runs
vectorise; every constant is float32, so that it does not widen float32 arithmetic.
"""

from collections.abc import Callable
from math import exp, log
from types import FunctionType
from typing import Any

import numpy as np

Values = tuple[Any, ...]

STORES, DRIVERS, COEFFICIENTS = 5, 4, 17
ZERO, HALF, ONE, TINY = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-12)
POROUS = np.float32(1000)  # mm; see plain.py


def least(a: Any, b: Any) -> Any:
    return a if a < b else b


def positive(a: Any) -> Any:
    return a if a > ZERO else ZERO


def only(condition: Any, a: Any) -> Any:
    return a if condition else ZERO


def snow_fluxes(stores: Values, drivers: Values, c: Values) -> Values:
    snow, water = stores[0], stores[1]
    warmth = drivers[1] - c[8]
    liquid_share = least(positive(warmth * c[9] + HALF), ONE)
    melt = least(c[10] * positive(warmth), snow)
    freeze = least(c[11] * c[10] * positive(-warmth), water)
    liquid = water + drivers[0] * liquid_share * c[13] + melt - freeze
    porous = snow - c[16] * positive(snow - POROUS)
    return warmth, liquid_share, melt, freeze, liquid, porous, positive(liquid - c[12] * porous)


def soil_fluxes(soil: Any, infiltration: Any, drivers: Values, c: Values) -> Values:
    direct = positive(infiltration + soil - c[0])
    wetness = least(soil / c[0], ONE)
    log_wetness = log(wetness if wetness > TINY else TINY)
    share = only(wetness > TINY, exp(c[1] * drivers[3] * log_wetness))
    taken = positive(infiltration - direct)
    supply = least(wetness / c[2], ONE)
    evaporation = least(drivers[2] * c[15] * supply, soil)
    moist = positive(soil - evaporation + (infiltration - direct - share * taken))  # against rounding
    return direct, wetness, log_wetness, share, taken, supply, evaporation, moist


def runoff_fluxes(stores: Values, recharge: Any, wetness: Any, moist: Any, c: Values) -> Values:
    fast, slow = stores[3], stores[4]
    percolation = least(recharge + c[16] * fast, c[6])
    head = fast + c[16] * (recharge - percolation)
    log_head = log(head if head > TINY else TINY)
    power = exp(c[3] * log_head)
    drained = least(c[4] * power, ONE)
    left = positive(fast + (recharge - percolation) - drained * head)
    rise = least(least(c[7] * (ONE - wetness), positive(c[0] - moist)), least(fast, left))
    return percolation, head, log_head, power, drained, left, rise, slow + c[16] * percolation


def advance(stores: Values, drivers: Values, c: Values) -> Values:
    """The five stores after one step, and its runoff. `c` is in the order of `plain.Coefficients`."""
    _, liquid_share, melt, freeze, liquid, _, infiltration = snow_fluxes(stores, drivers, c)
    direct, wetness, _, share, taken, _, _, moist = soil_fluxes(stores[2], infiltration, drivers, c)
    recharge = direct + share * taken
    percolation, head, _, _, drained, left, rise, slow_head = runoff_fluxes(stores, recharge, wetness, moist, c)
    missing = (drivers[0] + drivers[1] + drivers[2]) * ZERO  # a select would swallow a NaN; this passes it on
    return (
        stores[0] - melt + freeze + drivers[0] * (ONE - liquid_share) * c[14],
        liquid - infiltration,
        moist + rise,
        left - rise,
        stores[4] + percolation - c[5] * slow_head + missing,
        drained * head + c[5] * slow_head + missing,
    )


def adjoint(stores: Values, drivers: Values, c: Values, g: Values) -> tuple[Values, Values, Values]:
    """From the gradients `g` of what `advance` returns, those of its stores, drivers and coefficients."""
    snow, water, soil, fast, _ = stores
    precipitation, _, pet, beta_factor = drivers
    warmth, liquid_share, melt, freeze, _, porous, infiltration = snow_fluxes(stores, drivers, c)
    direct, wetness, log_wetness, share, taken, supply, evaporation, moist = soil_fluxes(soil, infiltration, drivers, c)
    recharge = direct + share * taken
    percolation, head, log_head, power, drained, left, rise, slow_head = runoff_fluxes(
        stores, recharge, wetness, moist, c
    )

    # Capillary rise is the least of four bounds; its gradient goes to the one that holds.
    g_rise = g[2] - g[3]
    wanted, room = c[7] * (ONE - wetness), positive(c[0] - moist)
    by_soil = least(wanted, room) < least(fast, left)
    g_by_soil, g_by_store = only(by_soil, g_rise), only(not by_soil, g_rise)
    g_wanted, g_room = only(wanted <= room, g_by_soil), only((wanted > room) & (rise > ZERO), g_by_soil)
    g_left = g[3] + only(fast >= left, g_by_store)
    g_moist = g[2] - g_room

    g_slow_flow, g_fast_flow = g[5] - g[4], g[5] - g_left
    g_drained = only(drained < ONE, g_fast_flow * head)
    g_head = g_fast_flow * drained * (ONE + only((drained < ONE) & (head > TINY), c[3]))
    g_inflow = g_left + c[16] * g_head
    g_percolation = g[4] + c[16] * c[5] * g_slow_flow - g_inflow
    g_available = only(percolation < c[6], g_percolation)
    g_recharge = g_inflow + g_available
    g_fast = g_left + g_head + only(fast < left, g_by_store) + c[16] * g_available

    g_seepage = g_recharge - g_moist
    g_taken = only(direct <= infiltration, g_seepage * share)
    g_excess = only(direct > ZERO, g_seepage - g_taken)
    g_exponent = g_seepage * taken * share
    g_demand = only(evaporation < soil, -g_moist)
    g_supply = only(supply < ONE, g_demand * pet * c[15]) / c[2]
    g_wetness = g_supply - g_wanted * c[7] + g_exponent * c[1] * beta_factor / (wetness if wetness > TINY else TINY)
    g_wetness = only(wetness < ONE, g_wetness) / c[0]
    g_soil = -g_demand + g_excess + g_wetness

    g_infiltration = only(infiltration > ZERO, g_moist + g_taken + g_excess - g[1])
    g_liquid = g[1] + g_infiltration
    g_melt = g_liquid - g[0]
    g_thaw, g_frost = only(melt < snow, g_melt), only(freeze < water, -g_melt)
    thaw, frost = positive(warmth), positive(-warmth)
    g_share = only((liquid_share > ZERO) & (liquid_share < ONE), precipitation * (g_liquid * c[13] - g[0] * c[14]))
    g_warmth = g_share * c[9] + c[10] * (only(warmth > ZERO, g_thaw) - only(warmth < ZERO, g_frost * c[11]))

    g_stores = (
        g[0] + g_melt - g_thaw - g_infiltration * c[12] * (ONE - only(snow > POROUS, c[16])),
        g_liquid - g_melt - g_frost,
        g_soil,
        g_fast,
        g[4] + c[5] * g_slow_flow,
    )
    g_drivers = (
        g_liquid * liquid_share * c[13] + g[0] * (ONE - liquid_share) * c[14],
        g_warmth,
        g_demand * c[15] * supply,
        g_exponent * c[1] * log_wetness,
    )
    g_coefficients = (
        g_room - g_excess - g_wetness * wetness,
        g_exponent * beta_factor * log_wetness,
        -g_supply * supply,
        g_drained * drained * log_head,
        g_drained * power,
        g_slow_flow * slow_head,
        g_percolation - g_available,
        g_wanted * (ONE - wetness),
        -g_warmth,
        g_share * warmth,
        g_thaw * thaw + g_frost * c[11] * frost,
        g_frost * c[10] * frost,
        -g_infiltration * porous,
        g_liquid * precipitation * liquid_share,
        g[0] * precipitation * (ONE - liquid_share),
        g_demand * pet * supply,
    )
    return g_stores, g_drivers, g_coefficients


def compiled(jit: Callable[[Any], Any], **replacements: Any) -> tuple[Any, Any]:
    """`advance` and `adjoint`, with all they call, through the compiler `jit`; `log` and `exp` can be replaced."""
    scope = {**globals(), **replacements}
    for function in (least, positive, only, snow_fluxes, soil_fluxes, runoff_fluxes, advance, adjoint):
        scope[function.__name__] = jit(FunctionType(function.__code__, scope, function.__name__))
    return scope["advance"], scope["adjoint"]
