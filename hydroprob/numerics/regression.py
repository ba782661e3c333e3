"""This module solves many small least-squares or quantile regressions at once."""

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.numerics import interior_point, simplex

_CHUNK = 2**20  # cases times quantile levels worked on at once


def least_squares(
    x: Float[Tensor, "*batch case term"], y: Float[Tensor, "*batch case"], ridge: float = 1e-9
) -> Float[Tensor, "*batch term"]:
    """Coefficients from the cases without NaN. `ridge` is the penalty per case; it also handles collinear terms."""
    x, y, count = _complete(x, y)
    penalty = ridge * count * torch.eye(x.shape[-1]).to(x)
    return torch.linalg.solve(x.mT @ x + penalty, x.mT @ y[..., None])[..., 0].float()


@torch.no_grad()
def quantile_regression(
    x: Float[Tensor, "*batch case term"],
    y: Float[Tensor, "*batch case"],
    levels: Float[Tensor, " level"],
    ordered_at: Float[Tensor, "*batch point term"] | None = None,
) -> Float[Tensor, "*batch level term"]:
    """The coefficients with the least pinball loss, to within 0.01 %, from the cases without NaN.

    With `ordered_at`, the quantiles are fitted jointly and do not cross at these points, or between
    them (Bondell et al. 2010). To weigh a case, multiply its `x` and `y` by the weight.
    """
    batch, (cases, terms) = y.shape[:-1], x.shape[-2:]
    size = max(1, _CHUNK // (cases * len(levels)) // (1 if ordered_at is None else 8))
    points = x[..., :0, :] if ordered_at is None else ordered_at
    flat = (part.reshape(batch.numel(), *part.shape[len(batch) :]).split(size) for part in (x, y, points))
    fits = [_fit(xs, ys, at, levels.float()) for xs, ys, at in zip(*flat, strict=True)]
    return torch.cat(fits).reshape(*batch, len(levels), terms).to(x.dtype)


def _complete(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """In double precision, with zeros, which weigh nothing, for the cases with a NaN; and the number of the others."""
    known = (y + x.sum(-1)).isfinite()
    count = known.sum(-1).clamp(min=1)[..., None, None]
    return x.where(known[..., None], 0).double(), y.where(known, 0).double(), count


def _fit(x: Tensor, y: Tensor, points: Tensor, levels: Tensor) -> Tensor:
    """Whiten the terms and remove the least squares fit, so that the solvers meet no collinear or ill-scaled terms."""
    x, y, count = _complete(x, y)
    gram = x.mT @ x / count
    size = gram.diagonal(dim1=1, dim2=2).sqrt().clamp(min=1e-30)[:, None]
    variance, axes = torch.linalg.eigh(gram / size / size.mT)
    whiten = axes / size.mT * variance.where(variance > 1e-10, torch.inf).rsqrt()[:, None] * (size.mT > 1e-30)
    x = x @ whiten
    start = y[:, None] @ x / count
    rest = y[:, None] - start @ x.mT
    scale = (rest.abs().sum(-1, keepdim=True) / count).clamp(min=1e-12)
    y = (rest / scale)[:, 0]
    if x.is_cpu and not points.shape[1]:
        found = simplex.solve(x, y, levels)
    else:
        ordered_at = (points.double().nan_to_num() @ whiten).float() if points.shape[1] else None
        found = interior_point.solve(x.float(), y.float(), levels, ordered_at)
    return (start + scale * found) @ whiten.mT
