"""The fused CPU kernels: blocks of independent runs in the innermost loop, threads over blocks.

Each block works in one flat array at constant offsets, which lets the compiler prove that its rows do not overlap.
The kernels release the GIL and do without numba's own threading layer, which upsets torch's.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from hydroprob.hbv import fastmath, step
from hydroprob.hbv.step import COEFFICIENTS, DRIVERS, STORES
from hydroprob.hbv.threads import on_threads

Array = np.ndarray

LANES, GROUP = 64, 16
# Rows of a block's work array.
S, RUNOFF, D, C = 0, STORES, STORES + 1, STORES + 1 + DRIVERS
G_S = C + COEFFICIENTS
G_RUNOFF, G_D, G_C = G_S + RUNOFF, G_S + D, G_S + C
ROWS = G_C + COEFFICIENTS

_inline = njit(forceinline=True, _nrt=False, **fastmath.OPTIONS)  # no reference counting inside the loops
_allocating = njit(forceinline=True, _nrt=True, **fastmath.OPTIONS)
_advance, _adjoint = step.compiled(_inline, log=fastmath.log, exp=fastmath.exp)


def _kernel(function: Any) -> Any:
    """Compile and cache. numba would miss edits to the step, so the cache's name holds a digest of it."""
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in (step, fastmath))
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
    return njit(nogil=True, cache=True, _nrt=True, **fastmath.OPTIONS)(function)


@_inline
def _four(work: Array, row: int, i: int) -> step.Values:
    at = row * LANES + i
    return work[at], work[at + LANES], work[at + 2 * LANES], work[at + 3 * LANES]


@_inline
def _inputs(work: Array, i: int) -> tuple[step.Values, step.Values, step.Values]:
    first = _four(work, C, i) + _four(work, C + 4, i) + _four(work, C + 8, i) + _four(work, C + 12, i)
    return _four(work, S, i) + _four(work, S + 4, i)[:1], _four(work, D, i), first + _four(work, C + 16, i)[:1]


@_inline
def _put_four(work: Array, row: int, i: int, values: step.Values) -> None:
    at = row * LANES + i
    work[at], work[at + LANES], work[at + 2 * LANES], work[at + 3 * LANES] = values


@_inline
def _add_four(work: Array, row: int, i: int, values: step.Values) -> None:
    a, b, c, d = _four(work, row, i)
    _put_four(work, row, i, (a + values[0], b + values[1], c + values[2], d + values[3]))


@_inline
def _load(work: Array, row: int, source: Array, start: int, n: int) -> None:
    """Copy a block's columns of `source`. Spare lanes repeat the last run."""
    for k in range(source.shape[0]):
        for i in range(LANES):
            work[(row + k) * LANES + i] = source[k, start + min(i, n - 1)]


@_inline
def _store(work: Array, row: int, target: Array, start: int, n: int) -> None:
    for k in range(target.shape[0]):
        for i in range(n):
            target[k, np.uint64(start + i)] = work[(row + k) * LANES + i]


@_allocating
def _begin(coefficients: Array, stores: Array, start: int, n: int) -> Array:
    work = np.zeros(ROWS * LANES, stores.dtype)
    work[(D + 3) * LANES : (D + 4) * LANES] = 1
    _load(work, S, stores, start, n)
    _load(work, C, coefficients, start, n)
    return work


@_inline
def _shared_in_groups(rows: Array) -> bool:
    """Whether each group of lanes has one row of forcing, which can then be broadcast."""
    shared = True
    for i in range(len(rows)):
        shared &= rows[i] == rows[i // GROUP * GROUP]
    return shared


@_inline
def _load_drivers(work: Array, forcing: Array, rows: Array, shared: bool, t: int) -> None:
    for k in range(forcing.shape[2]):
        if shared:
            for group in range(LANES // GROUP):
                value = forcing[np.uint64(rows[min(group * GROUP, len(rows) - 1)]), t, k]
                for i in range(GROUP):
                    work[(D + k) * LANES + group * GROUP + i] = value
        else:
            for i in range(len(rows)):
                work[(D + k) * LANES + i] = forcing[np.uint64(rows[i]), t, k]


@_inline
def _step_forward(work: Array, width: int) -> None:
    for i in range(width):
        stores, drivers, coefficients = _inputs(work, i)
        after = _advance(stores, drivers, coefficients)
        _put_four(work, S, i, after[:4])
        work[(S + 4) * LANES + i], work[RUNOFF * LANES + i] = after[4:]


@_inline
def _step_back(work: Array, width: int) -> None:
    for i in range(width):
        stores, drivers, coefficients = _inputs(work, i)
        g = _four(work, G_S, i) + _four(work, G_S + 4, i)[:2]
        g_stores, g_drivers, g_coefficients = _adjoint(stores, drivers, coefficients, g)
        _put_four(work, G_S, i, g_stores[:4])
        work[(G_S + 4) * LANES + i] = g_stores[4]
        _put_four(work, G_D, i, g_drivers)
        _add_four(work, G_C, i, g_coefficients[:4])
        _add_four(work, G_C + 4, i, g_coefficients[4:8])
        _add_four(work, G_C + 8, i, g_coefficients[8:12])
        _add_four(work, G_C + 12, i, g_coefficients[12:])


@_allocating
def _block_taps(taps: Array, start: int, n: int) -> tuple[Array, int]:
    """A block's routing weights, and how many of them are not zero throughout."""
    own = np.empty(len(taps) * LANES, taps.dtype)
    _load(own, 0, taps, start, n)
    used = 1
    for at in range(len(own)):
        if own[at] != 0:
            used = at // LANES + 1
    return own, used


@_kernel
def _forward(
    forcing: Array, rows: Array, coefficients: Array, stores: Array, taps: Array,
    outflow: Array, final: Array, trace: Array, start: int, n: int,
) -> None:  # fmt: skip
    steps, lags, width = forcing.shape[1], len(taps), min(-(-n // GROUP) * GROUP, LANES)
    rows = rows[start : start + n]
    shared = _shared_in_groups(rows)
    work = _begin(coefficients, stores, start, n)
    weights, used = _block_taps(taps, start, n)
    ring = np.zeros(lags * LANES, stores.dtype)  # what will reach the outlet in each of the coming steps
    for t in range(steps + lags - 1):
        if t < steps:
            _load_drivers(work, forcing, rows, shared, t)
            _step_forward(work, width)
            if len(trace):
                _store(work, S, trace[t], start, n)
            slot = t % lags
            for k in range(used):
                for i in range(LANES):
                    ring[np.uint64(slot * LANES + i)] += weights[k * LANES + i] * work[RUNOFF * LANES + i]
                slot = slot + 1 if slot + 1 < lags else 0
        due = t % lags * LANES
        for i in range(n):
            outflow[t, np.uint64(start + i)] = ring[np.uint64(due + i)]
        for i in range(LANES):
            ring[np.uint64(due + i)] = 0
    _store(work, S, final, start, n)


@_kernel
def _backward(
    forcing: Array, rows: Array, coefficients: Array, stores: Array, taps: Array,
    g_outflow: Array, g_final: Array, g_trace: Array,
    g_forcing: Array, g_coefficients: Array, g_stores: Array, g_taps: Array, start: int, n: int,
) -> None:  # fmt: skip
    steps, lags, width = forcing.shape[1], len(taps), min(-(-n // GROUP) * GROUP, LANES)
    rows = rows[start : start + n]
    shared = _shared_in_groups(rows)
    work = _begin(coefficients, stores, start, n)
    weights, used = _block_taps(taps, start, n)
    g_weights = np.zeros(lags * LANES, stores.dtype)

    # Run forward again, keeping the stores before each step and the runoff of the step before.
    tape = np.empty((steps + 1, (STORES + 1) * LANES), stores.dtype)
    for t in range(steps + 1):
        for at in range((STORES + 1) * LANES):
            tape[t, at] = work[at]
        if t < steps:
            _load_drivers(work, forcing, rows, shared, t)
            _step_forward(work, width)

    _load(work, G_S, g_final, start, n)
    for t in range(steps - 1, -1, -1):
        for i in range(LANES):
            work[G_RUNOFF * LANES + i] = 0
        for k in range(used):
            for i in range(n):
                arriving = g_outflow[t + k, np.uint64(start + i)]
                work[G_RUNOFF * LANES + i] += weights[k * LANES + i] * arriving
                g_weights[k * LANES + i] += tape[t + 1, RUNOFF * LANES + i] * arriving
        if len(g_trace):
            for k in range(STORES + 1):
                for i in range(n):
                    work[(G_S + k) * LANES + i] += g_trace[t, k, np.uint64(start + i)]
        for at in range(STORES * LANES):
            work[at] = tape[t, at]
        _load_drivers(work, forcing, rows, shared, t)
        _step_back(work, width)
        if len(g_forcing):
            _store(work, G_D, g_forcing[t], start, n)
    _store(work, G_S, g_stores, start, n)
    _store(work, G_C, g_coefficients, start, n)
    _store(g_weights, 0, g_taps, start, n)


def _over_blocks(kernel: Callable[..., None], tensors: tuple[Tensor, ...]) -> None:
    arrays = [tensor.detach().numpy() for tensor in tensors]
    steps, runs = arrays[0].shape[1], len(arrays[1])
    threads = torch.get_num_threads() if runs * steps > 50_000 else 1
    size = min(LANES, GROUP * max(1, -(-runs // (GROUP * threads))))
    starts = iter(range(0, runs, size))

    def work() -> None:
        for start in starts:
            kernel(*arrays, start, min(size, runs - start))

    on_threads(work, threads if runs > size else 1)


def forward(*tensors: Tensor) -> None:
    _over_blocks(_forward, tensors)


def backward(*tensors: Tensor) -> None:
    _over_blocks(_backward, tensors)
