"""The fused CPU kernels vectorise over a block of independent runs, and share the blocks among threads.

A block works in one flat array of rows, small enough for the cache. The forward pass saves the stores at the start of
each stretch of steps. The adjoint runs each stretch again from there, keeping its frames, and then walks it backward.
The kernels release the GIL and avoid numba's own threading layer, which interferes with torch's.
"""

import hashlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from hydroprob.compiling import cached
from hydroprob.hbv import cpu_stages, lanes, step
from hydroprob.hbv.cpu_stages import (
    FIXED,
    FRAME,
    TAPS,
    adjoint,
    adjoint_with_drivers,
    advance,
    invert,
    route,
    route_back,
)
from hydroprob.hbv.lanes import LANES, fill, prefetch, repeat_fourfold, sum_fours, total
from hydroprob.hbv.step import COEFFICIENTS, STORES, STRETCH, VECTOR
from hydroprob.hbv.threads import on_threads

Array = np.ndarray

C, D, G, G_D, G_C = (each.start for each in (cpu_stages.C, cpu_stages.D, cpu_stages.G, cpu_stages.G_D, cpu_stages.G_C))
_INVERTED = sum(1 << at for at in cpu_stages.INVERTED)
_at = np.uint64  # an index that numba need not test for being negative

_inline = njit(forceinline=True, _nrt=False, error_model="numpy")  # no reference counting inside the loops


def _kernel(function: Any) -> Any:
    """Compile and cache. numba would miss edits to other files, so the cache's name holds a digest of them."""
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in (step, lanes, cpu_stages))
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:8]
    return cached(nogil=True, _nrt=False, error_model="numpy")(function)


@_inline
def _clear(work: Array, row: int, rows: int) -> None:
    for i in range(rows * LANES):
        work[_at(row * LANES + i)] = 0


@_inline
def _move(work: Array, target: int, source: int) -> None:
    for i in range(LANES):
        work[_at(target * LANES + i)] = work[_at(source * LANES + i)]


@_inline
def _load(work: Array, row: int, source: Array, start: int, n: int) -> None:
    """Copy a block's columns of `source`. Spare lanes repeat the last run."""
    for k in range(len(source)):
        for i in range(n):
            work[_at((row + k) * LANES + i)] = source[k, _at(start + i)]
        for i in range(n, LANES):
            work[_at((row + k) * LANES + i)] = source[k, _at(start + n - 1)]


@_inline
def _add(work: Array, row: int, source: Array, start: int, n: int) -> None:
    for k in range(len(source)):
        for i in range(n):
            work[_at((row + k) * LANES + i)] += source[k, _at(start + i)]


@_inline
def _store(work: Array, row: int, target: Array, start: int, n: int) -> None:
    for k in range(len(target)):
        for i in range(n):
            target[k, _at(start + i)] = work[_at((row + k) * LANES + i)]


@_inline
def _store_sums(work: Array, row: int, target: Array, start: int, n: int, shift: int) -> None:
    """Like `_store`, for a target whose columns each sum `1 << shift` runs: 1, 4 or 16. It overwrites the rows."""
    if 1 << shift == VECTOR:
        for first in range(0, n, VECTOR):
            for k in range(len(target)):
                target[k, _at((start + first) // VECTOR)] = total(work, (row + k) * LANES + first)
        return
    for k in range(len(target) if shift else 0):
        for first in range(0, n, VECTOR):
            sum_fours(work, (row + k) * LANES + first // 4, (row + k) * LANES + first)
    _store(work, row, target, start >> shift, n >> shift)


@_inline
def _load_repeated(work: Array, row: int, source: Array, start: int, n: int, shift: int) -> None:
    """Like `_load`, for a source whose columns each serve `1 << shift` runs."""
    if 1 << shift == VECTOR:
        for first in range(0, n, VECTOR):
            for k in range(len(source)):
                fill(work, (row + k) * LANES + first, source[k, _at((start + first) // VECTOR)])
        return
    _load(work, row, source, start >> shift, n >> shift)
    for k in range(len(source) if shift else 0):
        for first in range(LANES - VECTOR, -1, -VECTOR):
            repeat_fourfold(work, (row + k) * LANES + first, (row + k) * LANES + first // 4)


@_inline
def _shift(rows: Array, columns: int) -> int:
    return 0 if columns == len(rows) else 2 if 4 * columns == len(rows) else 4


@_inline
def _shared_in_vectors(rows: Array) -> bool:
    """Whether each vector of lanes has one row of forcing, which can then be broadcast."""
    shared = True
    for i in range(len(rows)):
        shared &= rows[i] == rows[i // VECTOR * VECTOR]
    return shared


@_inline
def _load_drivers(work: Array, frame: int, forcing: Array, rows: Array, shared: bool, t: int) -> None:
    at = (frame + D) * LANES
    if shared:
        for first in range(0, len(rows), VECTOR):
            now = forcing[_at(rows[_at(first)]), _at(t)]
            for k in range(len(now)):
                fill(work, at + k * LANES + first, now[k])
    else:
        for k in range(forcing.shape[2]):
            for i in range(len(rows)):
                work[_at(at + k * LANES + i)] = forcing[_at(rows[i]), _at(t), k]


@_inline
def _expect_drivers(forcing: Array, rows: Array, t: int) -> None:
    """Prefetch the stretch from step `t` on. The CPU does not predict reads that go backward or span many rows."""
    for first in range(0, len(rows), 4):
        if first == 0 or rows[_at(first)] != rows[_at(first - 4)]:
            prefetch(forcing, (rows[_at(first)] * forcing.shape[1] + t) * forcing.shape[2])


@_inline
def _start_frames(work: Array, frame: int, count: int) -> None:
    """Without a fourth driver, the factor on beta is one."""
    for each in range(count):
        for i in range(LANES):
            work[_at((frame + each * FRAME + D + 3) * LANES + i)] = 1


@_inline
def _load_varied(work: Array, row: int, varied: Array, start: int, n: int, begin: int, length: int) -> None:
    """Copy a stretch of the varying coefficients: one row for each of them and each step."""
    for k in range(len(varied)):
        for i in range(LANES):
            values = varied[k, _at(start + min(i, n - 1))]
            for t in range(length):
                work[_at((row + k * STRETCH + t) * LANES + i)] = values[_at(begin + t)]


@_inline
def _store_varied(work: Array, row: int, g_varied: Array, start: int, n: int, begin: int, length: int) -> None:
    for k in range(len(g_varied)):
        for i in range(n):
            values = g_varied[k, _at(start + i)]
            for t in range(length):
                values[_at(begin + t)] = work[_at((row + k * STRETCH + t) * LANES + i)]


@_inline
def _vary(work: Array, row: int, which: int, width: int) -> None:
    """Put one step's values, which start in `row`, in the place of the coefficients `which`."""
    for at in range(COEFFICIENTS):
        if which >> at & 1:
            _move(work, C + at, row)
            row += STRETCH
    if which & _INVERTED:
        invert(work, width, (C,))


@_inline
def _pass_on_nan(work: Array, row: int, count: int, frame: int) -> None:
    """Pass any NaN among the step's values on to the slow store, because a select would hide it."""
    for k in range(count):
        for i in range(LANES):
            value = work[_at((row + k * STRETCH) * LANES + i)]
            work[_at((frame + STORES - 1) * LANES + i)] += value - value


@_inline
def _take_gradients(work: Array, row: int, which: int) -> None:
    """The gradients of the coefficients `which` belong to this step alone. They replace its values."""
    for at in range(COEFFICIENTS):
        if which >> at & 1:
            _move(work, row, G_C + at)
            _clear(work, G_C + at, 1)
            row += STRETCH


@_inline
def _taps_in_use(work: Array, weights: int, lags: int) -> int:
    """How many of a block's routing weights are not zero throughout."""
    for lag in range(lags - 1, 0, -1):
        for i in range(LANES):
            if work[_at((weights + lag) * LANES + i)] != 0:
                return lag + 1
    return 1


@_kernel
def _forward(
    which: int, forcing: Array, rows: Array, coefficients: Array, state: Array, taps: Array, varied: Array,
    flow: Array, final: Array, trace: Array, marks: Array, work: Array, first: int, stop: int,
) -> None:  # fmt: skip
    steps, lags, frame = forcing.shape[1], len(taps), FIXED
    runoff = frame + FRAME
    values = runoff + STRETCH
    weights = values + len(varied) * STRETCH
    due = weights + lags + TAPS  # what will reach the outlet in each step from the start of the stretch
    pool = _shift(rows, flow.shape[1])
    _start_frames(work, frame, 1)
    for start in range(first, stop, LANES):
        n = min(LANES, stop - start)
        width, own = -(-n // VECTOR) * VECTOR, rows[start : start + n]
        _load(work, C, coefficients, start, n)
        invert(work, width, (C,))
        _load(work, frame, state[:STORES], start, n)
        _load(work, weights, taps, start, n)
        _load(work, due, state[STORES:], start, n)
        shared, used = _shared_in_vectors(own), _taps_in_use(work, weights, lags)
        for begin in range(0, steps, STRETCH):
            length = min(STRETCH, steps - begin)
            if len(marks):
                _store(work, frame, marks[begin // STRETCH], start, n)
            _expect_drivers(forcing, own, begin + STRETCH)
            _clear(work, due + lags - 1, length)
            _clear(work, runoff + length, STRETCH - length)
            _load_varied(work, values, varied, start, n, begin, length)
            for t in range(length):
                if which:
                    _vary(work, values + t, which, width)
                    _pass_on_nan(work, values + t, len(varied), frame)
                if not pool:
                    prefetch(flow, (begin + t) * len(rows) + start)
                _load_drivers(work, frame, forcing, own, shared, begin + t)
                advance(work, width, (0, frame, frame, runoff + t))
                if len(trace):
                    _store(work, frame, trace[begin + t, :STORES], start, n)
                    _store(work, runoff + t, trace[begin + t, STORES:], start, n)
            for lag in range(0, used, TAPS):
                route(work, width, (runoff, weights + lag, due + lag))
            _store_sums(work, due, flow[begin : begin + length], start, n, pool)
            for lag in range(lags - 1):
                _move(work, due + lag, due + length + lag)
        _store(work, frame, final[:STORES], start, n)
        _store(work, due, final[STORES:], start, n)


@_kernel
def _backward(
    which: int, forcing: Array, rows: Array, coefficients: Array, state: Array, taps: Array, varied: Array,
    marks: Array, g_flow: Array, g_final: Array, g_trace: Array,
    g_forcing: Array, g_coefficients: Array, g_state: Array, g_taps: Array, g_varied: Array,
    work: Array, first: int, stop: int,
) -> None:  # fmt: skip
    steps, lags, frames = forcing.shape[1], len(taps), FIXED
    runoff = frames + FRAME * (STRETCH + 1)
    g_runoff, values = runoff + STRETCH, runoff + 2 * STRETCH
    weights = values + len(varied) * STRETCH
    g_weights = weights + lags + TAPS
    g_due = g_weights + lags + TAPS
    pool, group = _shift(rows, g_flow.shape[1]), _shift(rows, g_forcing.shape[2])
    _start_frames(work, frames, STRETCH)
    for start in range(first, stop, LANES):
        n = min(LANES, stop - start)
        width, own = -(-n // VECTOR) * VECTOR, rows[start : start + n]
        _clear(work, G, FIXED - G)
        _clear(work, g_weights, g_due - g_weights + STRETCH + lags + TAPS)
        _load(work, C, coefficients, start, n)
        invert(work, width, (C,))
        _load(work, weights, taps, start, n)
        _load(work, G, g_final[:STORES], start, n)
        _load(work, g_due, g_final[STORES:], start, n)
        shared, used = _shared_in_vectors(own), _taps_in_use(work, weights, lags)
        for stretch in range(len(marks) - 1, -1, -1):
            begin = stretch * STRETCH
            length = min(STRETCH, steps - begin)
            for lag in range(lags - 2, -1, -1):
                _move(work, g_due + length + lag, g_due + lag)
            _load_repeated(work, g_due, g_flow[begin : begin + length], start, n, pool)
            _load(work, frames, marks[stretch], start, n)
            _load_varied(work, values, varied, start, n, begin, length)
            for t in range(length):
                frame = frames + t * FRAME
                if which:
                    _vary(work, values + t, which, width)
                _load_drivers(work, frame, forcing, own, shared, begin + t)
                advance(work, width, (0, frame, frame + FRAME, runoff + t))
            _clear(work, runoff + length, 2 * STRETCH - length)
            for lag in range(0, used, TAPS):
                route_back(work, width, (runoff, weights + lag, g_due + lag, g_runoff, g_weights + lag))
            _expect_drivers(forcing, own, begin - STRETCH)
            for t in range(length - 1, -1, -1):
                frame = frames + t * FRAME
                if not pool:
                    prefetch(g_flow, (begin + t - STRETCH) * len(rows) + start)
                elif t < n >> pool:
                    prefetch(g_flow, ((start >> pool) + t) * steps + begin - 2 * STRETCH)
                prefetch(marks, ((stretch - 1) * STORES + t % STORES) * len(rows) + start)
                if len(g_trace):
                    _add(work, G, g_trace[begin + t, :STORES], start, n)
                    _add(work, g_runoff + t, g_trace[begin + t, STORES:], start, n)
                if which:
                    _vary(work, values + t, which, width)
                if len(g_forcing):
                    adjoint_with_drivers(work, width, (0, frame, g_runoff + t))
                    _store_sums(work, G_D, g_forcing[begin + t], start, n, group)
                else:
                    adjoint(work, width, (0, frame, g_runoff + t))
                if which:
                    _take_gradients(work, values + t, which)
            _store_varied(work, values, g_varied, start, n, begin, length)
        _store(work, G, g_state[:STORES], start, n)
        _store(work, g_due, g_state[STORES:], start, n)
        _store(work, G_C, g_coefficients, start, n)
        _store(work, g_weights, g_taps, start, n)


def _work_array(rows: int, like: Array) -> Array:
    """Zeros that start at a line of the cache."""
    room = np.zeros((rows + 1) * LANES, like.dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :]


def _spans(runs: int, threads: int) -> list[tuple[int, int]]:
    """Split the work into few shares, as each waits for Python. They shrink so the threads finish together."""
    edges, whole = [0], runs - runs % (LANES * threads)
    while edges[-1] < whole:
        share = LANES * max(1, 2 * (whole - edges[-1]) // (3 * LANES * threads))
        edges += [edges[-1] + share * (1 + each) for each in range(threads)]
    last = VECTOR * max(1, -(-(runs - whole) // (VECTOR * threads)))
    return list(pairwise([*edges[:-1], *range(whole, runs, last), runs]))


def _over_blocks(kernel: Callable[..., None], frames: int, which: int, tensors: tuple[Tensor, ...]) -> None:
    arrays = [tensor.detach().numpy() for tensor in tensors]
    steps, runs, lags = arrays[0].shape[1], len(arrays[1]), len(arrays[4])
    threads = torch.get_num_threads() if runs * steps > 50_000 else 1
    spans = iter(_spans(runs, threads))

    def work() -> None:
        own = _work_array(FIXED + FRAME * frames + 3 * (lags + TAPS + STRETCH) + len(arrays[5]) * STRETCH, arrays[0])
        for first, stop in spans:
            kernel(which, *arrays, own, first, stop)

    on_threads(work, threads if runs > VECTOR else 1)


def forward(which: int, *tensors: Tensor) -> None:
    _over_blocks(_forward, 1, which, tensors)


def backward(which: int, *tensors: Tensor) -> None:
    _over_blocks(_backward, STRETCH + 1, which, tensors)
