"""The stages of a step on the rows of a block's work array, where each row holds one quantity of `LANES` runs.

A frame is the rows of one step. The `fixed` rows hold the coefficients and, for the adjoint, the gradients.
"""

from hydroprob.hbv import lanes, step
from hydroprob.hbv.lanes import Rows, lanewise
from hydroprob.hbv.step import COEFFICIENTS, DRIVERS, STORES

# A frame: the stores before the step, the runoff of the step before, the drivers, and what the stages hand on.
S, RUNOFF, D = range(STORES), STORES, range(STORES + 1, STORES + 1 + DRIVERS)
INFILTRATION, WETNESS, LOG_WETNESS, SHARE, MOIST, PERCOLATION, INFLOW, LOG_HEAD, POWER, FRAME = range(
    D.stop, D.stop + 10
)

C = range(COEFFICIENTS)
G = range(C.stop, C.stop + STORES + 1)  # of the stores and the runoff
G_D = range(G.stop, G.stop + DRIVERS)
G_C = range(G_D.stop, G_D.stop + COEFFICIENTS)
HANDED_BACK = range(G_C.stop, G_C.stop + 3)
FIXED = HANDED_BACK.stop

TAPS = 6  # of the routing are applied at once

_step = step.compiled(
    lambda function: function, where=lanes.where, positive=lanes.positive, log=lanes.log, exp=lanes.exp
)


def _snow(fixed: Rows, now: Rows, after: Rows) -> None:
    after[0], after[1], now[INFILTRATION] = _step.snow_step(now[S], now[D], fixed[C])


def _wetness(fixed: Rows, now: Rows, _: Rows) -> None:
    now[WETNESS], now[LOG_WETNESS] = _step.soil_wetness(now[S], fixed[C])


def _share(fixed: Rows, now: Rows, _: Rows) -> None:
    now[SHARE] = _step.seeping_share(now[D], fixed[C], now[WETNESS], now[LOG_WETNESS])


def _soil(fixed: Rows, now: Rows, _: Rows) -> None:
    given = now[INFILTRATION], now[WETNESS], now[SHARE]
    now[MOIST], now[PERCOLATION], now[INFLOW] = _step.soil_step(now[S], now[D], fixed[C], *given)


def _head(fixed: Rows, now: Rows, _: Rows) -> None:
    now[LOG_HEAD] = _step.log_of_head(now[S], fixed[C], now[INFLOW])


def _power(fixed: Rows, now: Rows, _: Rows) -> None:
    now[POWER] = _step.power_of_head(fixed[C], now[LOG_HEAD])


def _runoff(fixed: Rows, now: Rows, after: Rows) -> None:
    given = now[WETNESS], now[MOIST], now[PERCOLATION], now[INFLOW], now[POWER]
    after[2], after[3], after[4], after[RUNOFF] = _step.runoff_step(now[S], now[D], fixed[C], *given)


def _runoff_back(fixed: Rows, now: Rows) -> None:
    given = now[WETNESS], now[MOIST], now[PERCOLATION], now[INFLOW], now[LOG_HEAD], now[POWER]
    fixed[HANDED_BACK], fixed[G[3:5]], g_coefficients = _step.runoff_adjoint(now[S], fixed[C], fixed[G], *given)
    fixed.add(G_C[3:8], g_coefficients)


def _soil_back(fixed: Rows, now: Rows) -> None:
    given = now[INFILTRATION], now[WETNESS], now[LOG_WETNESS], now[SHARE], fixed[HANDED_BACK]
    results = _step.soil_adjoint(now[S], now[D], fixed[C], fixed[G], *given)
    fixed[HANDED_BACK[0]], fixed[G[2]], fixed[G_D[2:]], g_coefficients = results
    fixed.add(G_C[:3], g_coefficients[:3])
    fixed.add(G_C[15], g_coefficients[3])


def _snow_back(fixed: Rows, now: Rows) -> None:
    given = now[INFILTRATION], fixed[HANDED_BACK[0]]
    fixed[G[:2]], fixed[G_D[:2]], g_coefficients = _step.snow_adjoint(now[S], now[D], fixed[C], fixed[G], *given)
    fixed.add(G_C[8:15], g_coefficients)


def _spread(frame: Rows, weights: Rows, due: Rows) -> None:
    """Add the runoff in a frame to what is `due` at the outlet in the coming steps."""
    runoff = frame[RUNOFF]
    for lag in range(TAPS):
        due.add(lag, weights[lag] * runoff)


def _spread_back(fixed: Rows, frame: Rows, weights: Rows, g_weights: Rows, g_due: Rows) -> None:
    runoff, total = frame[RUNOFF], fixed[G[RUNOFF]]
    for lag in range(TAPS):
        arriving = g_due[lag]
        total = total + weights[lag] * arriving
        g_weights.add(lag, runoff * arriving)
    fixed[G[RUNOFF]] = total


advance = lanewise(_wetness, _snow, _share, _soil, _head, _power, _runoff)  # `after` may be `now`
adjoint = lanewise(_runoff_back, _soil_back, _snow_back, count=8)
route, route_back = lanewise(_spread), lanewise(_spread_back)
