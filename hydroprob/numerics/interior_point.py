"""This module solves quantile regression by a predictor-corrector interior-point method.

It runs on any device, and can fit all quantile levels jointly.
"""

import torch
from jaxtyping import Float
from torch import Tensor

_MOST_STEPS = 150
_TOLERANCE = 1e-4


class _Rows:
    """The rows of all quantile levels. Each of `points` adds a row with zero loss unless two quantiles cross there."""

    def __init__(self, x: Tensor, points: Tensor | None, levels: int) -> None:
        self.x, self.cases = x.mT.contiguous(), x.shape[1]
        self.points = (
            None if points is None else points * self.cases / points.norm(dim=-1, keepdim=True).clamp(min=1e-9)
        )
        self.products = (self.x[:, None] * self.x[:, :, None]).flatten(1, 2)
        same = torch.eye(levels).to(x)
        self.rise = same.diff(dim=0, prepend=same[:1])  # each quantile minus the one below

    def predict(self, coefficients: Tensor) -> Tensor:
        fitted = coefficients @ self.x
        return fitted if self.points is None else torch.cat([fitted, self.rise @ coefficients @ self.points.mT], -1)

    def gram(self, weight: Tensor) -> Tensor:
        """The matrix of the normal equations of weighted least squares."""
        own, terms = weight[..., : self.cases], self.x.shape[1]
        gram = (own @ self.products.mT).unflatten(2, (terms, terms)).double()
        gram.diagonal(dim1=-2, dim2=-1).mul_(1 + 1e-6).add_(1e-6)
        if self.points is None:
            return gram
        points, rise = self.points.double()[:, None], self.rise.double()
        crossing = (points.mT * weight[..., None, self.cases :]) @ points
        whole = torch.einsum("kij,bkpq->bipjq", rise[:, None] * rise[..., None], crossing).contiguous()
        whole.diagonal(dim1=1, dim2=3).add_(gram.permute(0, 2, 3, 1))
        return whole.flatten(3).flatten(1, 2)

    def step(self, gram: Tensor, weighted: Tensor) -> Tensor:
        moment = (weighted[..., : self.cases] @ self.x.mT).double()
        if self.points is not None:
            moment += self.rise.T.double() @ weighted[..., self.cases :].double() @ self.points.double()
        solution = torch.linalg.solve_ex(gram, moment.reshape(gram.shape[:-1])).result
        return solution.reshape(moment.shape).float().nan_to_num_(0, 0, 0)


def solve(
    x: Float[Tensor, "batch case term"],
    y: Float[Tensor, "batch case"],
    levels: Float[Tensor, " level"],
    points: Float[Tensor, "batch point term"] | None = None,
) -> Float[Tensor, "batch level term"]:
    """Minimise the pinball loss of well-scaled rows, until the duality gap is at most 0.01 % of it.

    The residual is `over - under`, both positive. The dual of each row lies between `level - 1` and `level`, at the
    distances `room_under` and `room_over` from them. At the optimum `over * room_over` and `under * room_under` vanish.
    """
    rows, dims = _Rows(x, points, len(levels)), (2,) if points is None else (1, 2)
    extra = 0 if points is None else points.shape[1]
    level = torch.nn.functional.pad(levels[:, None].expand(len(x), -1, rows.cases), (0, extra), value=1.0)
    residual = torch.nn.functional.pad(y, (0, extra))[:, None].repeat(1, len(levels), 1)
    room_under = (1 - level).where(level < 1, 1 / (rows.cases + 2))
    room_over = 1 - room_under
    slack = residual.abs().clamp(max=1).mean(dims, keepdim=True) * 0.2 + 1e-4
    over, under = residual.clamp(min=0) + slack / room_over, slack / room_under - residual.clamp(max=0)
    coefficients = y.new_zeros(len(x), len(levels), x.shape[2])
    count = residual[0].numel() if extra else rows.cases

    def total(values: Tensor) -> Tensor:
        return values.sum(dims, keepdim=True)

    def length(rate: Tensor) -> Tensor:
        """The share of a step that keeps positive what shrinks at `rate`."""
        return 0.99 / rate.amax(dims, keepdim=True).clamp(min=0.99)

    for _ in range(_MOST_STEPS):
        dual = level - room_over
        gap = total(torch.addcmul(over * room_over, under, room_under))
        active = gap > _TOLERANCE * total(residual * dual).clamp(min=1e-3 * count)
        if not active.any():
            break
        per_over, per_under = room_over.reciprocal(), room_under.reciprocal()
        weight = torch.addcmul(over * per_over, under, per_under).reciprocal_()
        gram = rows.gram(weight)

        # The predictor aims straight at the optimum. How far it gets sets the goal of the corrector.
        d_dual = (residual - rows.predict(rows.step(gram, torch.addcmul(dual, weight, residual)))).mul_(weight)
        a, b = d_dual * per_over, d_dual * per_under
        reach = length(torch.maximum(a, -b)).minimum(length(torch.maximum(1 - a, 1 + b)))
        goal = (1 - reach).square().clamp(0.01, 0.7) * gap / (2 * count)
        goal_over = torch.addcmul(goal, a.sub_(1).mul_(over), d_dual * reach).mul_(per_over)
        goal_under = torch.addcmul(goal, b.add_(1).mul_(under), d_dual * reach).mul_(per_under)

        pull = (residual - goal_over).add_(goal_under)
        step = rows.step(gram, dual.addcmul_(weight, pull))
        moved = rows.predict(step)
        d_dual = pull.sub_(moved).mul_(weight)
        a, b = per_over.mul_(d_dual), per_under.mul_(d_dual).neg_()
        d_over, d_under = goal_over.addcmul_(over, a).sub_(over), goal_under.addcmul_(under, b).sub_(under)
        dual_share = length(torch.maximum(a, b)) * active
        share = length(torch.minimum(d_over / over, d_under / under).neg_()) * active
        room_over.addcmul_(dual_share, d_dual, value=-1)
        room_under.addcmul_(dual_share, d_dual)
        over.addcmul_(share, d_over)
        under.addcmul_(share, d_under)
        residual.addcmul_(share, moved, value=-1)
        coefficients.addcmul_(share, step)
    return coefficients
