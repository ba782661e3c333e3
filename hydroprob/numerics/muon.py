"""This module implements the Muon optimiser (Jordan et al. 2024), with Adam for weights that are not matrices.

It works in float32, which a processor without bfloat16 needs.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

MOMENTUM = 0.9


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with all its singular values near one, by five steps of Newton and Schulz's iteration."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = torch.addmm(
            matrix, torch.addmm(square, square, square, beta=-4.775, alpha=2.0315), matrix, beta=3.4445
        )
    return matrix


class Muon(torch.optim.AdamW):
    """Weight matrices take orthogonalised steps of the size of Adam's, and decay. All other parameters take Adam's.

    Each of `groups` is some named parameters, their learning rate and their weight decay.
    """

    def __init__(self, groups: Iterable[tuple[Iterable[tuple[str, nn.Parameter]], float, float]]) -> None:
        settings = []
        for parameters, rate, decay in groups:
            by_kind: dict[bool, list[nn.Parameter]] = {True: [], False: []}
            for name, parameter in parameters:
                by_kind[parameter.ndim == 2 and name.rpartition(".")[2].startswith("weight")].append(parameter)
            settings += [
                {"params": members, "lr": rate, "weight_decay": decay * is_matrix, "is_matrix": is_matrix}
                for is_matrix, members in by_kind.items()
                if members
            ]
        super().__init__(settings, betas=(0.9, 0.99), fused=True)

    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for matrix in group["params"] if group["is_matrix"] else ():
                if matrix.grad is not None:
                    self._step_matrix(matrix, matrix.grad, group["lr"], group["weight_decay"])
        super().step()
        return loss

    @torch.no_grad()
    def _step_matrix(self, matrix: Tensor, gradient: Tensor, rate: float, decay: float) -> None:
        # Adam's own entries stand beside the momentum, since it expects them of any state that it loads.
        state = self.state[matrix] or {"step": torch.zeros(()), "momentum": torch.zeros_like(matrix)}
        self.state[matrix] = state
        momentum = state["momentum"].lerp_(gradient, 1 - MOMENTUM)
        direction = orthogonalised(gradient.lerp(momentum, MOMENTUM))
        matrix.mul_(1 - rate * decay)
        matrix.sub_(direction, alpha=0.2 * rate * max(matrix.shape) ** 0.5)
        matrix.grad = None  # Adam now skips it.
