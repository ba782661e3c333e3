"""The fused CUDA kernels use one thread per run, and keep its stores and coefficients in registers.

Runs lie on the last axis, so neighbouring threads read and write neighbouring values. Importing this needs numba-cuda.
"""

# ruff: noqa: RUF005 (numba joins tuples with +, not with *)
from importlib import import_module
from typing import Any

from hydroprob.hbv import step
from hydroprob.hbv.step import COEFFICIENTS, ONE, STORES, ZERO, Values

Array = Any

cuda: Any = import_module("numba.cuda")
_inline = cuda.jit(device=True)
_step = step.compiled(_inline)
_advance, _adjoint = _step.advance, _step.adjoint


@_inline
def _four(array: Array, row: int, run: int) -> Values:
    return array[row, run], array[row + 1, run], array[row + 2, run], array[row + 3, run]


@_inline
def _five(array: Array, row: int, run: int) -> Values:
    return _four(array, row, run) + (array[row + 4, run],)


@_inline
def _seventeen(array: Array, run: int) -> Values:
    return _four(array, 0, run) + _four(array, 4, run) + _four(array, 8, run) + _five(array, 12, run)


@_inline
def _sum_of_four(a: Values, b: Values, at: int) -> Values:
    return a[at] + b[at], a[at + 1] + b[at + 1], a[at + 2] + b[at + 2], a[at + 3] + b[at + 3]


@_inline
def _put_stores(array: Array, run: int, values: Values) -> None:
    array[0, run], array[1, run], array[2, run], array[3, run], array[4, run] = values[:5]


@_inline
def _drivers(forcing: Array, row: int, t: int) -> Values:
    return (
        forcing[row, t, 0],
        forcing[row, t, 1],
        forcing[row, t, 2],
        forcing[row, t, 3] if forcing.shape[2] > 3 else ONE,
    )


@_inline
def _one_now(values: Array, which: int, run: int, c: Values, at: int) -> Any:
    return values[cuda.popc(which & ((1 << at) - 1)), run] if which >> at & 1 else c[at]


@_inline
def _four_now(values: Array, which: int, run: int, c: Values, at: int) -> Values:
    first = _one_now(values, which, run, c, at), _one_now(values, which, run, c, at + 1)
    return first + (_one_now(values, which, run, c, at + 2), _one_now(values, which, run, c, at + 3))


@_inline
def _coefficients_now(values: Array, which: int, run: int, c: Values) -> Values:
    """With one step's `values` in the place of the coefficients `which`. The last coefficient never varies."""
    first = _four_now(values, which, run, c, 0) + _four_now(values, which, run, c, 4)
    return first + _four_now(values, which, run, c, 8) + _four_now(values, which, run, c, 12) + (c[16],)


@_inline
def _lags_in_use(taps: Array, run: int) -> int:
    used = taps.shape[0]
    while used > 1 and taps[used - 1, run] == ZERO:
        used -= 1
    return used


@cuda.jit
def forward(
    forcing: Array, rows: Array, coefficients: Array, stores: Array, taps: Array, varied: Array,
    outflow: Array, final: Array, trace: Array, which: int, keep: bool,
) -> None:  # fmt: skip
    """`outflow` has a row for each step and then for the routing's memory. It must start as what is under way.

    `varied` is [time, varying, run].
    """
    run = cuda.grid(1)
    if run >= rows.shape[0]:
        return
    row, c, current, used = rows[run], _seventeen(coefficients, run), _five(stores, 0, run), _lags_in_use(taps, run)
    for t in range(forcing.shape[1]):
        if which:
            c, slow = _coefficients_now(varied[t], which, run, c), current[4]
            for k in range(varied.shape[1]):
                slow += varied[t, k, run] * ZERO  # A select would swallow a NaN; this passes it on.
            current = current[:4] + (slow,)
        after = _advance(current, _drivers(forcing, row, t), c)[0]
        current = after[:5]
        for lag in range(used):
            outflow[t + lag, run] += taps[lag, run] * after[5]
        if keep:
            _put_stores(trace[t], run, after)
            trace[t, STORES, run] = after[5]
    _put_stores(final, run, current)


@cuda.jit
def backward(
    forcing: Array, rows: Array, coefficients: Array, stores: Array, taps: Array, varied: Array,
    g_outflow: Array, g_final: Array, g_trace: Array,
    g_forcing: Array, g_coefficients: Array, g_stores: Array, g_taps: Array, g_varied: Array,
    tape: Array, which: int, kept: bool, of_forcing: bool,
) -> None:  # fmt: skip
    """`g_coefficients` and `g_taps` must start at zero. `tape` is room for the stores before each step."""
    run = cuda.grid(1)
    if run >= rows.shape[0]:
        return
    row, c, current, used = rows[run], _seventeen(coefficients, run), _five(stores, 0, run), _lags_in_use(taps, run)
    for t in range(forcing.shape[1]):
        _put_stores(tape[t], run, current)
        if which:
            c = _coefficients_now(varied[t], which, run, c)
        after = _advance(current, _drivers(forcing, row, t), c)[0]
        current = after[:5]
        for lag in range(used):
            g_taps[lag, run] += after[5] * g_outflow[t + lag, run]

    g, total = _five(g_final, 0, run), _seventeen(g_coefficients, run)[:16]
    for t in range(forcing.shape[1] - 1, -1, -1):
        g_runoff = taps[0, run] * g_outflow[t, run]
        for lag in range(1, used):
            g_runoff += taps[lag, run] * g_outflow[t + lag, run]
        if kept:
            g = _sum_of_four(g, _five(g_trace[t], 0, run), 0) + (g[4] + g_trace[t, 4, run],)
            g_runoff += g_trace[t, STORES, run]
        if which:
            c = _coefficients_now(varied[t], which, run, c)
        g, g_drivers, g_c = _adjoint(_five(tape[t], 0, run), _drivers(forcing, row, t), c, g + (g_runoff,))
        for k in range(COEFFICIENTS - 1 if which else 0):
            if which >> k & 1:
                g_varied[t, cuda.popc(which & ((1 << k) - 1)), run] = g_c[k]
        first = _sum_of_four(total, g_c, 0) + _sum_of_four(total, g_c, 4)
        total = first + _sum_of_four(total, g_c, 8) + _sum_of_four(total, g_c, 12)
        if of_forcing:
            g_forcing[t, 0, run], g_forcing[t, 1, run], g_forcing[t, 2, run] = g_drivers[:3]
            if forcing.shape[2] > 3:
                g_forcing[t, 3, run] = g_drivers[3]
    _put_stores(g_stores, run, g)
    for k in range(COEFFICIENTS - 1):  # the last coefficient is a switch
        g_coefficients[k, run] = ZERO if which >> k & 1 else total[k]
