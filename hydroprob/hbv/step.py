"""The CPU and CUDA kernels are compiled from this scalar Python version of one HBV step and its adjoint.

`plain.py` states the same model readably. Every choice here is a select, never a branch, so that it works on vectors;
every constant is float32, so that it does not widen float32 arithmetic. The step comes in short stages, which a CPU
takes one by one over many runs: the whole step is one chain of operations, too long for it to overlap with the next.

`s` are the stores, `d` the drivers, `c` the coefficients in the order of `plain.Coefficients`, and `g` the gradients of
the stores after the step and of its runoff.
"""

from collections.abc import Callable
from math import exp, log
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

Values = tuple[Any, ...]

STORES, DRIVERS, COEFFICIENTS = 5, 4, 17
STRETCH = 16  # steps between the stores that a forward pass saves for the adjoint
VECTOR = 16  # runs that a CPU computes at once
ZERO, HALF, ONE, TINY = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-12)
POROUS = np.float32(1000)  # mm; see plain.py


def where(condition: Any, a: Any, b: Any) -> Any:
    return a if condition else b


def least(a: Any, b: Any) -> Any:
    return where(a < b, a, b)


def greatest(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


def positive(a: Any) -> Any:
    return greatest(a, ZERO)


def only(condition: Any, a: Any) -> Any:
    return where(condition, a, ZERO)


def inverse(c: Values, at: int) -> Any:
    return ONE / c[at]


def snow_fluxes(s: Values, d: Values, c: Values) -> Values:
    snow, water = s[0], s[1]
    warmth = d[1] - c[8]
    liquid_share = least(positive(warmth * c[9] + HALF), ONE)
    melt = least(c[10] * positive(warmth), snow)
    freeze = least(c[11] * c[10] * positive(-warmth), water)
    liquid = water + d[0] * liquid_share * c[13] + melt - freeze
    return warmth, liquid_share, melt, freeze, liquid, snow - c[16] * positive(snow - POROUS)


def snow_step(s: Values, d: Values, c: Values) -> Values:
    """The snowpack and its water after the step, and the infiltration."""
    _, liquid_share, melt, freeze, liquid, porous = snow_fluxes(s, d, c)
    infiltration = positive(liquid - c[12] * porous)
    return s[0] - melt + freeze + d[0] * (ONE - liquid_share) * c[14], liquid - infiltration, infiltration


def soil_wetness(s: Values, c: Values) -> Values:
    wetness = least(s[2] / c[0], ONE)
    return wetness, log(greatest(wetness, TINY))


def seeping_share(d: Values, c: Values, wetness: Any, log_wetness: Any) -> Any:
    return only(wetness > TINY, exp(c[1] * d[3] * log_wetness))


def soil_fluxes(s: Values, d: Values, c: Values, infiltration: Any, wetness: Any) -> Values:
    direct = positive(infiltration + s[2] - c[0])
    supply = least(wetness * inverse(c, 2), ONE)
    return direct, positive(infiltration - direct), supply, least(d[2] * c[15] * supply, s[2])


def soil_step(s: Values, d: Values, c: Values, infiltration: Any, wetness: Any, share: Any) -> Values:
    """The soil's moisture before capillary rise, the percolation, and what is left for the fast store."""
    direct, taken, _, evaporation = soil_fluxes(s, d, c, infiltration, wetness)
    moist = positive(s[2] - evaporation + (infiltration - direct - share * taken))  # against rounding
    recharge = direct + share * taken
    percolation = least(recharge + c[16] * s[3], c[6])
    return moist, percolation, recharge - percolation


def log_of_head(s: Values, c: Values, inflow: Any) -> Any:
    return log(greatest(s[3] + c[16] * inflow, TINY))


def power_of_head(c: Values, log_head: Any) -> Any:
    return exp(c[3] * log_head)


def runoff_fluxes(s: Values, c: Values, wetness: Any, moist: Any, percolation: Any, inflow: Any, power: Any) -> Values:
    head, drained = s[3] + c[16] * inflow, least(c[4] * power, ONE)
    left = positive(s[3] + inflow - drained * head)
    return head, drained, left, c[7] * (ONE - wetness), positive(c[0] - moist), s[4] + c[16] * percolation


def runoff_step(
    s: Values, d: Values, c: Values, wetness: Any, moist: Any, percolation: Any, inflow: Any, power: Any
) -> Values:
    """The soil, the fast and the slow store after the step, and its runoff."""
    head, drained, left, wanted, room, slow_head = runoff_fluxes(s, c, wetness, moist, percolation, inflow, power)
    rise = least(least(wanted, room), least(s[3], left))
    missing = (d[0] + d[1] + d[2]) * ZERO  # a select would swallow a NaN; this passes it on
    slow_flow = c[5] * slow_head + missing
    return moist + rise, left - rise, s[4] + percolation - slow_flow, drained * head + slow_flow


def runoff_adjoint(
    s: Values, c: Values, g: Values, wetness: Any, moist: Any, percolation: Any, inflow: Any, log_head: Any, power: Any
) -> tuple[Values, Values, Values]:
    """Gradients for `soil_adjoint`, of the fast and slow stores, and of coefficients 3 to 7."""
    head, drained, left, wanted, room, slow_head = runoff_fluxes(s, c, wetness, moist, percolation, inflow, power)
    fast = s[3]

    # Capillary rise is the least of four bounds; its gradient goes to the one that holds.
    g_rise = g[2] - g[3]
    g_by_soil = only(least(wanted, room) < least(fast, left), g_rise)
    g_by_store = g_rise - g_by_soil
    g_wanted, g_by_left = only(wanted <= room, g_by_soil), only(fast >= left, g_by_store)
    g_room = only(room > ZERO, g_by_soil - g_wanted)
    g_left = g[3] + g_by_left

    g_slow_flow, g_fast_flow = g[5] - g[4], g[5] - g_left
    g_unsaturated = only(drained < ONE, g_fast_flow)
    g_drained = g_unsaturated * head
    g_head = (g_fast_flow + only(head > TINY, g_unsaturated) * c[3]) * drained
    g_inflow = g_left + c[16] * g_head
    g_percolation = g[4] + c[16] * c[5] * g_slow_flow - g_inflow
    g_available = only(percolation < c[6], g_percolation)
    g_fast = g_left + g_head + (g_by_store - g_by_left) + c[16] * g_available
    g_coefficients = (
        g_drained * drained * log_head,
        g_drained * power,
        g_slow_flow * slow_head,
        g_percolation - g_available,
        g_wanted * (ONE - wetness),
    )
    return (g_inflow + g_available, g_room, g_wanted), (g_fast, g[4] + c[5] * g_slow_flow), g_coefficients


def soil_adjoint(
    s: Values, d: Values, c: Values, g: Values, infiltration: Any, wetness: Any, log_wetness: Any, share: Any,
    from_runoff: Values,
) -> tuple[Any, Any, Values, Values]:  # fmt: skip
    """Gradients of the infiltration, of the soil, of the last two drivers, and of coefficients 0, 1, 2 and 15."""
    direct, taken, supply, evaporation = soil_fluxes(s, d, c, infiltration, wetness)
    g_recharge, g_room, g_wanted = from_runoff
    g_moist = g[2] - g_room
    g_seepage = g_recharge - g_moist
    g_taken = only(direct <= infiltration, g_seepage * share)
    g_excess = only(direct > ZERO, g_seepage - g_taken)
    g_exponent = g_seepage * taken * share
    g_demand = only(evaporation < s[2], -g_moist)
    # No division waits for a gradient, which keeps the chain of dependent operations short.
    g_supply = only(supply < ONE, g_demand * d[2] * c[15]) * inverse(c, 2)
    g_wetness = g_supply - g_wanted * c[7] + g_exponent * (c[1] * d[3] / greatest(wetness, TINY))
    g_wetness = only(wetness < ONE, g_wetness) * inverse(c, 0)
    g_beta, g_pet = g_exponent * log_wetness, g_demand * supply
    g_coefficients = (g_room - g_excess - g_wetness * wetness, g_beta * d[3], -g_supply * supply, g_pet * d[2])
    return g_moist + g_taken + g_excess, g_excess + g_wetness - g_demand, (g_pet * c[15], g_beta * c[1]), g_coefficients


def snow_adjoint(
    s: Values, d: Values, c: Values, g: Values, infiltration: Any, from_soil: Any
) -> tuple[Values, Values, Values]:
    """Gradients of the snowpack and its water, of the first two drivers, and of coefficients 8 to 14."""
    warmth, liquid_share, melt, freeze, _, porous = snow_fluxes(s, d, c)
    g_infiltration = only(infiltration > ZERO, from_soil - g[1])
    g_liquid = g[1] + g_infiltration
    g_melt = g_liquid - g[0]
    g_thaw, g_frost = only(melt < s[0], g_melt), only(freeze < s[1], -g_melt)
    thaw, frost = positive(warmth), positive(-warmth)
    g_share = only(liquid_share > ZERO, only(liquid_share < ONE, d[0] * (g_liquid * c[13] - g[0] * c[14])))
    g_warmth = g_share * c[9] + c[10] * (only(warmth > ZERO, g_thaw) - only(warmth < ZERO, g_frost * c[11]))
    g_rain, g_snowfall = g_liquid * liquid_share, g[0] * (ONE - liquid_share)
    g_stores = (
        g[0] + g_melt - g_thaw - g_infiltration * c[12] * (ONE - only(s[0] > POROUS, c[16])),
        g_liquid - g_melt - g_frost,
    )
    g_coefficients = (
        -g_warmth,
        g_share * warmth,
        g_thaw * thaw + g_frost * frost * c[11],
        g_frost * frost * c[10],
        -g_infiltration * porous,
        g_rain * d[0],
        g_snowfall * d[0],
    )
    return g_stores, (g_rain * c[13] + g_snowfall * c[14], g_warmth), g_coefficients


def advance(s: Values, d: Values, c: Values) -> tuple[Values, Values]:
    """The whole step: the five stores after it and its runoff, and what passed between its stages."""
    snow, water, infiltration = snow_step(s, d, c)
    wetness, log_wetness = soil_wetness(s, c)
    share = seeping_share(d, c, wetness, log_wetness)
    moist, percolation, inflow = soil_step(s, d, c, infiltration, wetness, share)
    log_head = log_of_head(s, c, inflow)
    power = power_of_head(c, log_head)
    soil, fast, slow, runoff = runoff_step(s, d, c, wetness, moist, percolation, inflow, power)
    between = infiltration, wetness, log_wetness, share, moist, percolation, inflow, log_head, power
    return (snow, water, soil, fast, slow, runoff), between


def adjoint(s: Values, d: Values, c: Values, g: Values) -> tuple[Values, Values, Values]:
    """The gradients of the whole step's stores, drivers and coefficients. The last coefficient is a switch."""
    infiltration, wetness, log_wetness, share, moist, percolation, inflow, log_head, power = advance(s, d, c)[1]
    passed, g_below, of_runoff = runoff_adjoint(s, c, g, wetness, moist, percolation, inflow, log_head, power)
    g_infiltration, g_soil, g_drying, of_soil = soil_adjoint(
        s, d, c, g, infiltration, wetness, log_wetness, share, passed
    )
    g_above, g_weather, of_snow = snow_adjoint(s, d, c, g, infiltration, g_infiltration)
    g_stores = g_above[0], g_above[1], g_soil, g_below[0], g_below[1]
    return g_stores, g_weather + g_drying, of_soil[:3] + of_runoff + of_snow + of_soil[3:]


def compiled(jit: Callable[[Any], Any], **replacements: Any) -> Any:
    """The functions above through the compiler `jit`, by name; any of them, `log` and `exp` can be replaced."""
    scope = dict(globals())
    for name, function in globals().items():
        if isinstance(function, FunctionType) and function.__module__ == __name__ and function is not compiled:
            scope[name] = jit(FunctionType(function.__code__, scope, name))
    scope |= replacements
    return SimpleNamespace(**scope)
