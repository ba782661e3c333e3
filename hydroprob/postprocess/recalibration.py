"""The last step of the chain: making the quantiles as wide as errors on unseen dates say that they must be."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.distributions import Quantiles
from hydroprob.method import Method
from hydroprob.numerics.ordering import reorder
from hydroprob.postprocess.base import LEVELS

KNOTS, TERMS = 4, 8
MOST_PAIRS = 60_000
PRIOR = 1.0  # the pull toward no change, worth this many independent cases


class Recalibration(Method):
    """On square roots of flow: a linear change of the median, and on each side a factor on the spread, a change of the
    tail's weight and an added spread. These eight terms vary smoothly with the lead.

    It also keeps how errors correlate from lead to lead, which gives traces their order in time.
    """

    terms: Tensor  # [knot, term]
    lead: Tensor
    error_root: Tensor  # [lead, lead]: the Cholesky factor of the errors' correlation

    def __init__(self) -> None:
        super().__init__()
        self.declare("terms", "lead", "error_root")

    @property
    def fitted(self) -> bool:
        return len(self.lead) > 0

    def fit(
        self,
        quantiles: Float[Tensor, "case lead level"],
        observed: Float[Tensor, "case lead"],
        lead: Float[Tensor, " lead"],
        independent: float,
        adjust: str,
        narrowing: float = 1.0,
    ) -> None:
        """`independent` is about how many of the cases are; `adjust` is `all`, `spread` or `nothing`.

        `narrowing` is the size of the errors in use, as a share of those of the cases.
        """
        self.lead, self.terms = lead.clone(), lead.new_zeros(KNOTS, TERMS)
        known = observed.isfinite() & quantiles.isfinite().all(-1)
        if adjust != "nothing":
            pairs = known.nonzero()
            case, at = pairs[torch.randperm(len(pairs), generator=torch.Generator().manual_seed(0))[:MOST_PAIRS]].T
            roots, target = quantiles[case, at].sqrt(), observed[case, at].sqrt()
            self._fit_terms(roots, target, self._shares(lead)[at], independent, adjust == "all")
            self.terms[:, 2:4] += math.log(narrowing)
        probability = Quantiles(self(quantiles, lead), LEVELS).cdf(observed.nan_to_num())
        errors = torch.special.ndtri(probability.clamp(0.005, 0.995)).where(known & (observed > 0), 0).double()
        products = errors.T @ errors + 1e-3 * len(errors) * torch.eye(len(lead), device=lead.device)
        spread = products.diagonal().sqrt()
        self.error_root = torch.linalg.cholesky(products / spread / spread[:, None]).to(lead.dtype)

    def _fit_terms(self, roots: Tensor, target: Tensor, shares: Tensor, independent: float, shift: bool) -> None:
        levels, terms = roots.new_tensor(LEVELS), self.terms.clone().requires_grad_()
        free = torch.arange(TERMS, device=roots.device) >= (0 if shift else 2)
        # Weighing each case by its width makes the intervals hold their share of cases, not of the flow.
        weight = 1 / (roots[:, -3] - roots[:, 2] + 0.1 * (roots[:, -3] - roots[:, 2]).mean() + 1e-4)
        weight = weight[:, None] / (levels * (1 - levels)).sqrt() / len(levels) / len(roots)
        optimiser = torch.optim.LBFGS([terms], max_iter=40, line_search_fn="strong_wolfe")

        def loss() -> Tensor:
            optimiser.zero_grad()
            errors = target[:, None] - _changed(roots, shares @ (terms * free))
            total = (weight * errors * (levels - (errors < 0).to(levels.dtype))).sum()
            total = total + PRIOR / KNOTS / independent * terms.square().sum()
            total.backward()
            return total

        with torch.enable_grad():
            optimiser.step(loss)
        self.terms = (terms * free).detach()

    def _shares(self, lead: Tensor) -> Tensor:
        """[lead, knot]: linear in the logarithm of the lead between the knots."""
        first, last = self.lead[0].log1p(), self.lead[-1].log1p()
        position = ((lead.log1p() - first) / (last - first).clamp(min=1e-6)).clamp(0, 1) * (KNOTS - 1)
        return (1 - (position[:, None] - torch.arange(KNOTS, device=lead.device)).abs()).relu()

    def forward(self, quantiles: Float[Tensor, "*case lead level"], lead: Float[Tensor, " lead"]) -> Tensor:
        if not self.fitted:
            return quantiles
        return _changed(quantiles.sqrt(), self._shares(lead) @ self.terms).relu().square().cummax(-1).values

    def traces(
        self, forecast: Quantiles, raw: Float[Tensor, "*case lead member"], lead: Tensor, count: int, seed: int
    ) -> Float[Tensor, "*case lead trace"]:
        """Evenly spaced quantiles, ordered as the raw members plus errors that persist from lead to lead.

        This is ensemble copula coupling where the raw members hold the spread; the less they do, the more the errors
        set the order.
        """
        values = forecast.quantile((torch.arange(count, device=raw.device) + 0.5) / count)
        anomaly = raw.sqrt() - raw.sqrt().nanmean(-1, keepdim=True)
        variance = values.sqrt().var(-1, correction=0, keepdim=True)
        unexplained = torch.maximum(variance - anomaly.square().nanmean(-1, keepdim=True), 0.1 * variance).sqrt()
        generator, members = torch.Generator().manual_seed(seed), raw.shape[-1]
        root = self.error_root if self.fitted else raw.new_ones(1, 1)
        noise = root @ torch.randn(len(root), count, generator=generator).to(raw)
        rows = (lead[:, None] - self.lead).abs().argmin(1) if self.fitted else lead.long() * 0
        chosen = torch.randperm(members, generator=generator).repeat(count // members + 1)[:count].to(raw.device)
        return reorder(values, anomaly[..., chosen].nan_to_num() + unexplained * noise[rows])


def _changed(roots: Tensor, terms: Tensor) -> Tensor:
    normal, middle = torch.special.ndtri(roots.new_tensor(LEVELS)), len(LEVELS) // 2
    median, above = roots[..., middle : middle + 1], (normal > 0).to(roots.dtype)
    sides = torch.stack([1 - above, above])
    factor = (terms[..., 2:6] @ torch.cat([sides, sides * (normal.abs() - 1) / 2])).exp()
    added = (terms[..., 6:] @ (sides * normal)) * (0.1 + 0.2 * median)
    return median + 0.2 * (terms[..., :1] + terms[..., 1:2] * (median - 0.8)) + (roots - median) * factor + added
