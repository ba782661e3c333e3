"""This module provides a robust linear regression for each lead, which also works when some terms are missing."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from hydroprob.method import Method

RIDGES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # on standardised terms; cross-validation chooses one for each lead
ITERATIONS = 4
PATTERNS_AT_ONCE = 512
CASES_SOLVED_ALONE = 128  # With so few cases, grouping them by their missing terms saves little and waits for the GPU.


class Regression(Method):
    """Fits a robust ridge regression for each lead, and stores the moments of its terms.

    Where terms are missing, the moments give the regression on the remaining terms, and the variance it explains.
    """

    centre: Tensor  # [lead, term]
    deviation: Tensor  # [lead, term]
    moments: Tensor  # [lead, term, term], with the ridge
    products: Tensor  # [lead, term]: the products of the terms with the target

    def __init__(self) -> None:
        super().__init__()
        self.declare("centre", "deviation", "moments", "products")

    def fit(
        self,
        terms: Float[Tensor, "lead case term"],
        target: Float[Tensor, "lead case"],
        width: Float[Tensor, "lead case"],
        may_train: Bool[Tensor, "fold case"],
        fold: Int[Tensor, " case"],
    ) -> Float[Tensor, "lead case"]:
        """Fit to the cases that have all terms, and return their out-of-fold forecasts.

        The first term is the constant 1. `width` is the expected size of each case's error.
        """
        whole = terms.isfinite().all(-1) & target.isfinite() & width.isfinite()
        known = terms.where(whole[..., None], torch.nan)
        self.centre = known.nanmean(1).nan_to_num()
        self.centre[:, 0] = 0
        self.deviation = (known - self.centre[:, None]).square().nanmean(1).sqrt().nan_to_num().clamp(min=1e-4)
        x = ((known - self.centre[:, None]) / self.deviation[:, None]).nan_to_num()
        y, width = target.where(whole, 0), width.where(whole, 1)

        ridges = torch.diag_embed(x.new_tensor(RIDGES)[:, None].expand(-1, x.shape[-1])).double()
        forecasts = x.new_empty(len(RIDGES), *y.shape)
        for k, allowed in enumerate(may_train):
            moments, products = _robust_moments(x[:, allowed], y[:, allowed], width[:, allowed], whole[:, allowed])
            coefficients = torch.linalg.solve(moments + ridges[:, None], products[None, ..., None]).to(x.dtype)
            forecasts[..., fold == k] = torch.einsum("lct,rlt->rlc", x[:, fold == k], coefficients[..., 0])
        best = ((forecasts - y).abs() / width.sqrt()).sum(-1).argmin(0)
        moments, products = _robust_moments(x, y, width, whole)
        self.moments, self.products = (moments + ridges[best]).to(x.dtype), products.to(x.dtype)
        return forecasts[best, torch.arange(len(best), device=best.device)].where(whole, torch.nan)

    def forward(
        self, terms: Float[Tensor, "lead case term"], fitted_lead: Int[Tensor, " lead"]
    ) -> tuple[Float[Tensor, "lead case"], Float[Tensor, "lead case"]]:
        """Return the forecasts, and the variance of the target that the available terms explain."""
        x = (terms - self.centre[fitted_lead, None]) / self.deviation[fitted_lead, None]
        lead, present = fitted_lead[:, None].expand(x.shape[:2]).flatten(), x.isfinite().flatten(0, 1)
        if len(lead) <= CASES_SOLVED_ALONE:
            coefficients, explained = self._solved(lead, present)
            return (x.nan_to_num(0, 0, 0) * coefficients.view_as(x)).sum(-1), explained.view(x.shape[:2])
        patterns, pattern = _patterns(present)
        pairs, pair = (lead * len(patterns) + pattern).unique(return_inverse=True)
        solved = [
            self._solved(some // len(patterns), patterns[some % len(patterns)])
            for some in pairs.split(PATTERNS_AT_ONCE)
        ]
        coefficients, explained = (torch.cat(each)[pair.view(x.shape[:2])] for each in zip(*solved, strict=True))
        return (x.nan_to_num(0, 0, 0) * coefficients).sum(-1), explained

    def explained_by_first(self, count: int) -> Float[Tensor, " lead"]:
        """Return the variance that the first `count` terms explain."""
        leads, terms = (torch.arange(size, device=self.centre.device) for size in self.centre.shape)
        return self._solved(leads, (terms < count).expand(len(leads), -1))[1]

    def _solved(self, lead: Tensor, present: Bool[Tensor, "pattern term"]) -> tuple[Tensor, Tensor]:
        moments = self.moments[lead].double() * (present[:, None] & present[..., None]) + torch.diag_embed(~present)
        products = self.products[lead].double() * present
        coefficients = torch.linalg.solve_ex(moments, products).result
        return coefficients.to(self.products.dtype), (coefficients * products).sum(-1).to(self.products.dtype)


def _robust_moments(x: Tensor, y: Tensor, width: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    """Return the normal equations of an approximate median regression, by iteratively reweighted least squares."""
    errors = y
    ridge = RIDGES[1] * torch.eye(x.shape[-1], dtype=torch.float64, device=x.device)
    for _ in range(ITERATIONS):
        usual = (errors.abs() / width * counts).sum(1, keepdim=True) / counts.sum(1, keepdim=True).clamp(min=1)
        weight = counts / torch.hypot(errors, (0.5 * usual + 1e-4) * width) / width.sqrt()
        weighted = x * (weight / weight.sum(1, keepdim=True).clamp(min=1e-12))[..., None]
        moments, products = (weighted.mT @ x).double(), (weighted.mT @ y[..., None]).double()
        errors = y - (x @ torch.linalg.solve(moments + ridge, products).to(x.dtype))[..., 0]
    return moments, products[..., 0]


def _patterns(present: Bool[Tensor, "case term"]) -> tuple[Bool[Tensor, "pattern term"], Int[Tensor, " case"]]:
    """Return the distinct rows of `present`, and each case's index into them. Complete cases skip the sort."""
    gappy = ~present.all(1)
    pattern = torch.zeros_like(gappy, dtype=torch.long)
    patterns = present.new_ones(1, present.shape[1])
    if gappy.any():
        found, pattern[gappy] = present[gappy].unique(dim=0, return_inverse=True)
        patterns = torch.cat([patterns, found])
    return patterns, pattern + gappy
