"""This module solves quantile regression on a CPU, by a compiled simplex method that passes many vertices per step."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.compiling import cached


def solve(
    x: Float[Tensor, "batch case term"], y: Float[Tensor, "batch case"], levels: Float[Tensor, " level"]
) -> Float[Tensor, "batch level term"]:
    """Minimise the pinball loss of well-scaled rows."""
    # Tied cases, such as days without flow, would make the method go round in circles.
    jitter = 1e-7 * np.random.default_rng(0).standard_normal(y.shape[1])
    columns, targets, taus = x.mT.double().contiguous().numpy(), y.double().numpy() + jitter, levels.double().numpy()
    found = np.zeros((len(x), len(levels), x.shape[2]))
    with ThreadPoolExecutor(torch.get_num_threads()) as threads:
        list(threads.map(lambda row: _descend(columns[row], targets[row], taus, found[row]), range(len(x))))
    return torch.from_numpy(found).to(x.dtype)


@cached(nogil=True, fastmath=True, error_model="numpy")
def _descend(x: np.ndarray, residual: np.ndarray, levels: np.ndarray, found: np.ndarray) -> None:
    """The best fit passes through as many cases as it has terms. Swap one at a time, from the last quantile's fit.

    Row j of `edges` is the change in coefficients that lifts the fit by one at case `through[j]` and holds the others.
    """
    terms, cases = x.shape
    edges, through, coefficients = np.zeros((terms, terms)), np.empty(terms, np.int64), np.zeros(terms)
    for j in range(terms):
        edges[j, j], through[j] = 1.0, -1
    pull, lift, distance, gain = np.empty(terms), np.empty(cases), np.empty(cases), np.empty(cases)
    index = np.empty(cases, np.int64)
    for k in range(len(levels)):
        level = levels[k]
        for _ in range(100 + 100 * terms):
            for i in range(cases):
                lift[i] = level * (residual[i] > 0) + (level - 1) * (residual[i] < 0)
            for j in range(terms):
                pull[j] = _dot(x[j], lift)
            edge, sign, fall = -1, 0.0, 1e-7
            for j in range(terms):
                along = _dot(edges[j], pull)
                gained = abs(along) - (0.0 if through[j] < 0 else 1 - level if along > 0 else level)
                if gained > fall:
                    edge, sign, fall = j, (1.0 if along > 0 else -1.0), gained
            if edge < 0:
                break
            for i in range(cases):
                lift[i] = 0.0
            for j in range(terms):
                _add(lift, sign * edges[edge, j], x[j])
            ahead = 0
            for i in range(cases):
                index[ahead], distance[i], gain[i] = i, residual[i] / lift[i], abs(lift[i])
                ahead += (residual[i] * lift[i] > 0) & (gain[i] > 1e-11)
            if not ahead:
                break
            entering = _turning_point(index[:ahead], distance, gain, fall)
            _add(coefficients, sign * distance[entering], edges[edge])
            _add(residual, -distance[entering], lift)
            through[edge] = entering
            for j in range(terms):
                pull[j] = x[j, entering]
                edges[edge, j] *= sign / lift[entering]
                if through[j] >= 0:
                    residual[through[j]] = 0.0
            for j in range(terms):
                if j != edge:
                    _add(edges[j], -_dot(edges[j], pull), edges[edge])
        for j in range(terms):
            found[k, j] = coefficients[j]


@cached(nogil=True)
def _turning_point(index: np.ndarray, distance: np.ndarray, gain: np.ndarray, fall: float) -> int:
    """The case at which the loss stops falling: each one that the fit passes takes its `gain` off the `fall`."""
    count = len(index)
    while count > 1:
        pivot = index[count // 2]
        nearer = 0.0
        for i in range(count):
            nearer += gain[index[i]] * (distance[index[i]] < distance[pivot])
        if nearer < fall <= nearer + gain[pivot]:
            return pivot
        before, kept = fall <= nearer, 0
        if not before:
            fall -= nearer + gain[pivot]
        for i in range(count):
            index[kept] = case = index[i]
            kept += ((distance[case] < distance[pivot]) == before) & (case != pivot)
        count = kept
    return index[0]


@cached(nogil=True, fastmath=True)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@cached(nogil=True, fastmath=True)
def _add(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]
