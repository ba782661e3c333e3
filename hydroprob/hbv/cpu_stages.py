"""These functions run the stages of a step on a block's work array. Each row holds one quantity of `LANES` runs.

A frame is the rows of one step. The `fixed` rows hold the coefficients and, for the adjoint, the gradients.
"""

from functools import partial

from hydroprob.hbv import lanes, step
from hydroprob.hbv.lanes import Rows, lanewise
from hydroprob.hbv.step import COEFFICIENTS, DRIVERS, STORES, STRETCH

# A frame: the stores before the step, the drivers, and what the stages hand on.
S, D = range(STORES), range(STORES, STORES + DRIVERS)
INFILTRATION, WETNESS, LOG_WETNESS, SHARE, MOIST, PERCOLATION, INFLOW, LOG_HEAD, POWER, FRAME = range(
    D.stop, D.stop + 10
)

INVERTED = 0, 2  # the coefficients whose inverses follow the last
C = range(COEFFICIENTS + len(INVERTED))
G = range(C.stop, C.stop + STORES)
G_D = range(G.stop, G.stop + DRIVERS)
G_C = range(G_D.stop, G_D.stop + COEFFICIENTS)
HANDED_BACK = range(G_C.stop, G_C.stop + 3)
FIXED = HANDED_BACK.stop

TAPS = 6  # of the routing are applied at once

_step = step.compiled(
    lambda function: function,
    where=lanes.where,
    positive=lanes.positive,
    log=lanes.log,
    exp=lanes.exp,
    inverse=lambda c, at: c[COEFFICIENTS + INVERTED.index(at)],
)


def _invert(fixed: Rows) -> None:
    fixed[C[COEFFICIENTS:]] = [1 / fixed[at] for at in INVERTED]


def _snow(fixed: Rows, now: Rows, after: Rows, _: Rows) -> None:
    after[0], after[1], now[INFILTRATION] = _step.snow_step(now[S], now[D], fixed[C])


def _wetness(fixed: Rows, now: Rows, *_: Rows) -> None:
    now[WETNESS], now[LOG_WETNESS] = _step.soil_wetness(now[S], fixed[C])


def _share(fixed: Rows, now: Rows, *_: Rows) -> None:
    now[SHARE] = _step.seeping_share(now[D], fixed[C], now[WETNESS], now[LOG_WETNESS])


def _soil(fixed: Rows, now: Rows, *_: Rows) -> None:
    given = now[INFILTRATION], now[WETNESS], now[SHARE]
    now[MOIST], now[PERCOLATION], now[INFLOW] = _step.soil_step(now[S], now[D], fixed[C], *given)


def _head(fixed: Rows, now: Rows, *_: Rows) -> None:
    now[LOG_HEAD] = _step.log_of_head(now[S], fixed[C], now[INFLOW])


def _power(fixed: Rows, now: Rows, *_: Rows) -> None:
    now[POWER] = _step.power_of_head(fixed[C], now[LOG_HEAD])


def _runoff(fixed: Rows, now: Rows, after: Rows, runoff: Rows) -> None:
    given = now[WETNESS], now[MOIST], now[PERCOLATION], now[INFLOW], now[POWER]
    after[2], after[3], after[4], runoff[0] = _step.runoff_step(now[S], now[D], fixed[C], *given)


def _runoff_back(fixed: Rows, now: Rows, g_runoff: Rows) -> None:
    given = now[WETNESS], now[MOIST], now[PERCOLATION], now[INFLOW], now[LOG_HEAD], now[POWER]
    g = (*fixed[G], g_runoff[0])
    fixed[HANDED_BACK], fixed[G[3:5]], g_coefficients = _step.runoff_adjoint(now[S], fixed[C], g, *given)
    fixed.add(G_C[3:8], g_coefficients)


def _soil_back(fixed: Rows, now: Rows, _: Rows, drivers: bool) -> None:
    given = now[INFILTRATION], now[WETNESS], now[LOG_WETNESS], now[SHARE], fixed[HANDED_BACK]
    results = _step.soil_adjoint(now[S], now[D], fixed[C], fixed[G], *given)
    fixed[HANDED_BACK[0]], fixed[G[2]], g_drivers, g_coefficients = results
    if drivers:
        fixed[G_D[2:]] = g_drivers
    fixed.add(G_C[:3], g_coefficients[:3])
    fixed.add(G_C[15], g_coefficients[3])


def _snow_back(fixed: Rows, now: Rows, _: Rows, drivers: bool) -> None:
    given = now[INFILTRATION], fixed[HANDED_BACK[0]]
    fixed[G[:2]], g_drivers, g_coefficients = _step.snow_adjoint(now[S], now[D], fixed[C], fixed[G], *given)
    if drivers:
        fixed[G_D[:2]] = g_drivers
    fixed.add(G_C[8:15], g_coefficients)


def _spread(runoff: Rows, weights: Rows, due: Rows) -> None:
    """Add a stretch's runoff to what is `due` at the outlet in each step from its start."""
    taps = weights[range(TAPS)]
    for t in range(STRETCH + TAPS - 1):
        due[t] = sum((tap * runoff[t - lag] for lag, tap in enumerate(taps) if 0 <= t - lag < STRETCH), due[t])


def _spread_to_runoff(_: Rows, weights: Rows, g_due: Rows, g_runoff: Rows, __: Rows) -> None:
    taps = weights[range(TAPS)]
    for t in range(STRETCH):
        g_runoff[t] = sum((tap * g_due[t + lag] for lag, tap in enumerate(taps)), g_runoff[t])


def _spread_to_weights(runoff: Rows, _: Rows, g_due: Rows, __: Rows, g_weights: Rows) -> None:
    totals = g_weights[range(TAPS)]
    for t in range(STRETCH):
        totals = [total + runoff[t] * g_due[t + lag] for lag, total in enumerate(totals)]
    g_weights[range(TAPS)] = totals


invert = lanewise(_invert)
advance = lanewise(_wetness, _snow, _share, _soil, _head, _power, _runoff)  # `after` may be `now`
adjoint, adjoint_with_drivers = (
    lanewise(_runoff_back, partial(_soil_back, drivers=drivers), partial(_snow_back, drivers=drivers), count=8)
    for drivers in (False, True)
)
route, route_back = lanewise(_spread, count=8), lanewise(_spread_to_runoff, _spread_to_weights, count=8)
