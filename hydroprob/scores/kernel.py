"""This CPU kernel computes the two sums of the ensemble CRPS for many small ensembles.

A sorting network makes the same comparisons whatever the data, so it sorts many cases at once in vector registers.
"""

import inspect
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from hydroprob.compiling import cached

LANES = 64


@cache
def sorting_network(size: int) -> np.ndarray:
    """The pairs that Batcher's odd-even merge sort compares, in order."""
    pairs = []
    for run in (1 << power for power in range((size - 1).bit_length())):
        for gap in (run >> power for power in range(run.bit_length())):
            for start in range(gap % run, size - gap, 2 * gap):
                firsts = range(start, min(start + gap, size - gap))
                pairs += [(it, it + gap) for it in firsts if it // (2 * run) == (it + gap) // (2 * run)]
    return np.array(pairs, dtype=np.uint32).reshape(-1, 2)


@cached(nogil=True)
@inspect.unwrap  # numba cannot compile the wrapper that a run-time type checker adds
def _fill(observed: np.ndarray, members: np.ndarray, network: np.ndarray, sums: np.ndarray) -> None:
    cases, size = members.shape
    errors = np.zeros((size, LANES), members.dtype)
    distance, spread = np.empty(LANES), np.empty(LANES)
    for start in range(0, cases, LANES):
        used = min(LANES, cases - start)
        for lane in range(used):
            row, flow = members[start + lane], observed[start + lane]
            for member in range(size):
                errors[member, lane] = row[member] - flow
        distance[:] = spread[:] = 0
        for member in range(size):
            for lane in range(LANES):
                distance[lane] += abs(errors[member, lane])
        for pair in range(len(network)):
            low, high = errors[network[pair, 0]], errors[network[pair, 1]]
            for lane in range(LANES):
                first, second = low[lane], high[lane]
                # Without the zero, LLVM stores through a mask, which is several times as slow on AMD's processors.
                low[lane], high[lane] = min(first, second) + np.float32(0), max(first, second)
        for member in range(size):
            weight = 2.0 * member + 1 - size
            for lane in range(LANES):
                spread[lane] += weight * errors[member, lane]
        for lane in range(used):
            sums[start + lane, 0], sums[start + lane, 1] = distance[lane], spread[lane]


def crps_sums(observed: np.ndarray, members: np.ndarray, threads: int) -> np.ndarray:
    """[case, 2]: the members' summed distance to the observation, NaN if any is missing, and between their pairs."""
    sums, network = np.empty((len(members), 2)), sorting_network(members.shape[1])
    shares = zip(*(np.array_split(it, threads) for it in (observed, members, sums)), strict=True)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda share: _fill(share[0], share[1], network, share[2]), shares))
    return sums
