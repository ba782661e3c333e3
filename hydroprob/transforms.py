"""These transforms bring flows closer to a normal distribution. They are fitted per basin."""

import math
from abc import ABC, abstractmethod

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.special import ndtr, ndtri

from hydroprob.errors import InputError
from hydroprob.method import Method

__all__ = ["BoxCox", "Log", "LogSinh", "NormalQuantile", "SquareRoot", "Transform", "make"]

_SHIFT = 0.01  # of the mean flow: keeps the logarithm of a dry river finite
_LARGEST_EXPONENT = 30.0
_POOLED_VALUES = 200_000


class Transform(Method, ABC):
    """The base class of increasing maps from flow to a space in which the errors have a more uniform size.

    Call `fit` first. Negative flow is treated as zero in both directions, and NaN stays NaN.

    The argument `basin` [basin] gives, for each row of the input, the index of the fitted basin to use. By default the
    rows are those of the fit. The index -1 selects a fit to all basins together, which is also used for a basin that
    had no values.
    """

    fitted: Tensor  # [basin + 1, parameter]

    def __init__(self) -> None:
        super().__init__()
        self.declare("fitted")

    @torch.no_grad()
    def fit(self, values: Float[Tensor, "basin n"]) -> "Transform":
        """Fit to the flows `values` [basin, n], in any unit, for each basin and for all together. Return self."""
        values = values.clamp(min=0).where(values.isfinite(), torch.nan)
        present = values[values.isfinite()]
        if not len(present):
            raise InputError("a transform needs at least one flow to be fitted to; choose a period with observations")
        pooled = self._fit(present[None, :: len(present) // _POOLED_VALUES + 1].double())
        own = torch.cat([self._fit(rows.double()) for rows in values.split(64)])
        self.fitted = torch.cat([own.where(values.isfinite().any(1, keepdim=True), pooled), pooled]).to(values.dtype)
        return self

    def forward(
        self, x: Float[Tensor, "basin *rest"], basin: Int[Tensor, " basin"] | None = None
    ) -> Float[Tensor, "basin *rest"]:
        """Transform the flows `x` [basin, ...], given in the unit of the fit, to unitless values of that shape."""
        z = self._forward(x.reshape(len(x), -1).nan_to_num().clamp(min=0), self._rows(x, basin))
        return z.reshape(x.shape).masked_fill(x.isnan(), torch.nan)

    def inverse(
        self, z: Float[Tensor, "basin *rest"], basin: Int[Tensor, " basin"] | None = None
    ) -> Float[Tensor, "basin *rest"]:
        """Transform the values `z` [basin, ...] back to flows of that shape, in the unit of the fit."""
        x = self._inverse(z.reshape(len(z), -1).nan_to_num(), self._rows(z, basin))
        return x.clamp(min=0).reshape(z.shape).masked_fill(z.isnan(), torch.nan)

    def _rows(self, like: Tensor, basin: Tensor | None) -> Tensor:
        return (self.fitted[:-1].expand(len(like), -1) if basin is None else self.fitted[basin]).to(like.dtype)

    def _fit(self, values: Tensor) -> Tensor:
        """One row of parameters per row of `values`. The first is the mean flow, unless a subclass needs none."""
        mean = values.nanmean(1, keepdim=True)
        return mean.where(mean > 0, 1.0)

    @abstractmethod
    def _forward(self, x: Tensor, fitted: Tensor) -> Tensor: ...

    @abstractmethod
    def _inverse(self, z: Tensor, fitted: Tensor) -> Tensor: ...


class SquareRoot(Transform):
    """The square-root transform `sqrt(x / mean)`, where `mean` is the basin's mean flow."""

    def _forward(self, x: Tensor, fitted: Tensor) -> Tensor:
        return (x / fitted).clamp(min=1e-12).sqrt() * (x > 0)  # the clamp keeps the slope at zero finite

    def _inverse(self, z: Tensor, fitted: Tensor) -> Tensor:
        return z.clamp(min=0).square() * fitted


class Log(Transform):
    """The logarithmic transform `log(x / mean + 0.01)`, where `mean` is the basin's mean flow."""

    def _forward(self, x: Tensor, fitted: Tensor) -> Tensor:
        return (x / fitted + _SHIFT).log()

    def _inverse(self, z: Tensor, fitted: Tensor) -> Tensor:
        return (z.clamp(max=_LARGEST_EXPONENT).exp() - _SHIFT) * fitted


class BoxCox(Transform):
    """The Box-Cox transform `((x / mean + 0.01)^power - 1) / power`, where `mean` is the basin's mean flow.

    `power` is fitted by maximum likelihood, from 0.01 to 1.
    """

    def _fit(self, values: Tensor) -> Tensor:
        mean = super()._fit(values)
        logs = (_thinned(values) / mean + _SHIFT).log()[:, None]
        power = torch.linspace(0.01, 1, 100).to(values)[:, None]
        best = _most_likely((power * logs).expm1() / power, (power - 1) * logs)
        return torch.cat([mean, power[best]], dim=1)

    def _forward(self, x: Tensor, fitted: Tensor) -> Tensor:
        mean, power = fitted.split(1, dim=1)
        return (power * (x / mean + _SHIFT).log()).expm1() / power

    def _inverse(self, z: Tensor, fitted: Tensor) -> Tensor:
        mean, power = fitted.split(1, dim=1)
        logs = (power * z).clamp(min=-0.999).log1p() / power
        return (logs.clamp(max=_LARGEST_EXPONENT).exp() - _SHIFT) * mean


class LogSinh(Transform):
    """The log-sinh transform `log(sinh(b (x / mean + a))) / b`, where `mean` is the basin's mean flow.

    It is logarithmic at low flows and linear in floods. `a` and `b` are fitted by maximum likelihood.
    """

    def _fit(self, values: Tensor) -> Tensor:
        mean = super()._fit(values)
        grid = torch.cartesian_prod(torch.logspace(-2, 0, 9), torch.logspace(-1, 0.5, 10)).to(values)
        a, b = grid.split(1, dim=1)
        angle = b * ((_thinned(values) / mean)[:, None] + a)
        return torch.cat([mean, grid[_most_likely(_log_sinh(angle) / b, -angle.tanh().log())]], dim=1)

    def _forward(self, x: Tensor, fitted: Tensor) -> Tensor:
        mean, a, b = fitted.split(1, dim=1)
        return _log_sinh(b * (x / mean + a)) / b

    def _inverse(self, z: Tensor, fitted: Tensor) -> Tensor:
        mean, a, b = fitted.split(1, dim=1)
        angle = (b * z).clamp(max=15).exp().asinh() + (b * z - 15).clamp(min=0)
        return (angle / b - a) * mean


class NormalQuantile(Transform):
    """The normal quantile transform, with Weibull plotting positions and linear interpolation between 257 knots.

    Beyond the sample it extrapolates linearly, with the slope of the sample's outer part. A value that occurs many
    times, such as zero flow, maps to the middle of its ranks, and all of those ranks map back to it.
    """

    def _fit(self, values: Tensor) -> Tensor:
        count = values.isfinite().sum(1, keepdim=True).clamp(min=2).to(values)
        z = ndtri(count / (count + 1)) * torch.linspace(-1, 1, 257).to(values)
        x = sample_quantiles(values, (ndtr(z) * (count + 1) - 1) / (count - 1))
        least = (x[:, -1:] - x[:, :1]).maximum(1e-3 * super()._fit(values)) / (2 * z[:, -1:])
        outer = z[:, 48:49] - z[:, :1]
        low, high = (x[:, 48:49] - x[:, :1]) / outer, (x[:, -1:] - x[:, -49:-48]) / outer
        low, high = low.where(low > 1e-4 * least, least), high.where(high > 1e-4 * least, least)
        return torch.cat([x[:, :1] - low, x, x[:, -1:] + high, z[:, :1] - 1, z, z[:, -1:] + 1], dim=1)

    def _forward(self, x: Tensor, fitted: Tensor) -> Tensor:
        flows, normal = (half.contiguous() for half in fitted.chunk(2, dim=1))
        first = torch.searchsorted(flows, flows)
        last = torch.searchsorted(flows, flows, right=True) - 1
        middle = ndtri((ndtr(normal.gather(1, first)) * (first > 1) + ndtr(normal.gather(1, last))) / 2)
        at = torch.searchsorted(flows, x.detach().contiguous()).clamp(max=flows.shape[1] - 1)
        tied = (flows.gather(1, at) == x) & (last > first).gather(1, at)
        return middle.gather(1, at).where(tied, interpolate(x, flows, normal))

    def _inverse(self, z: Tensor, fitted: Tensor) -> Tensor:
        flows, normal = fitted.chunk(2, dim=1)
        return interpolate(z, normal, flows)


_BY_NAME: dict[str, type[Transform]] = {
    "nqt": NormalQuantile,
    "log": Log,
    "box_cox": BoxCox,
    "log_sinh": LogSinh,
    "sqrt": SquareRoot,
}


def make(name: str) -> Transform:
    """Return an unfitted transform. `name` is `nqt`, `log`, `box_cox`, `log_sinh` or `sqrt`."""
    if not isinstance(name, str) or name not in _BY_NAME:
        raise InputError(f"there is no transform={name}; choose from {', '.join(_BY_NAME)}")
    return _BY_NAME[name]()


def interpolate(x: Tensor, knots: Tensor, values: Tensor) -> Tensor:
    """Linear interpolation of `x[..., n]` between sorted `knots[..., k]`; the outer pieces extrapolate."""
    upper = torch.searchsorted(knots.contiguous(), x.detach().contiguous()).clamp(1, knots.shape[-1] - 1)
    start, width = knots.gather(-1, upper - 1), knots.diff().gather(-1, upper - 1)
    share = (x - start) / width.where(width > 0, torch.inf)
    return torch.lerp(values.gather(-1, upper - 1), values.gather(-1, upper), share)


def sample_quantiles(values: Tensor, levels: Tensor) -> Tensor:
    """Quantiles of each row, without its NaN."""
    ordered = values.sort(dim=1).values.nan_to_num()
    last = (values.isfinite().sum(1, keepdim=True) - 1).clamp(min=0)
    position = levels.clamp(0, 1) * last
    below = position.long()
    return torch.lerp(ordered.gather(1, below), ordered.gather(1, (below + 1).minimum(last)), position - below)


def _thinned(values: Tensor) -> Tensor:
    return sample_quantiles(values, ((torch.arange(512) + 0.5) / 512).to(values))


def _most_likely(transformed: Tensor, log_slope: Tensor) -> Tensor:
    """Which candidate, along dimension 1, makes the sample most likely to be normal."""
    return (log_slope.mean(2) - transformed.std(2).clamp(min=1e-12).log()).argmax(1)


def _log_sinh(angle: Tensor) -> Tensor:
    return angle + (-(-2 * angle).expm1()).log() - math.log(2)
