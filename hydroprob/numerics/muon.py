"""Muon (Jordan et al. 2024) in float32, which a processor without bfloat16 needs, with Adam for the other weights."""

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
    """The `matrices` take orthogonalised steps of the size of Adam's, and decay; the `others` take Adam's."""

    def __init__(
        self, matrices: Iterable[nn.Parameter], others: Iterable[nn.Parameter], learning_rate: float, decay: float
    ) -> None:
        groups = [{"params": list(matrices), "weight_decay": decay}, {"params": list(others), "weight_decay": 0.0}]
        super().__init__(groups, learning_rate, (0.9, 0.99), fused=True)

    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        group = self.param_groups[0]
        with torch.no_grad():
            for matrix in group["params"]:
                # Adam's own entries stand beside the momentum, since it expects them of any state that it loads.
                state = self.state[matrix] or {"step": torch.zeros(()), "momentum": torch.zeros_like(matrix)}
                self.state[matrix] = state
                momentum = state["momentum"].lerp_(matrix.grad, 1 - MOMENTUM)
                direction = orthogonalised(matrix.grad.lerp(momentum, MOMENTUM))
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.sub_(direction, alpha=0.2 * group["lr"] * max(matrix.shape) ** 0.5)
                matrix.grad = None  # so Adam passes it by
        super().step()
        return loss
